"""The [instruments] tables, and the commands that need no connection."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import faslab
from tests.served import SMALL, UV

SOCKET = "TCPIP0::127.0.0.1::1::SOCKET"  # no test here connects to anything
GRBL = {"port": 10, "driver": "grbl", "address": "absent"}
ZABER = GRBL | {"driver": "zaber", "microstep": "1 um"}
SCPI = {"driver": "scpi", "address": SOCKET}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"vna": {"driver": "pnax", "address": SOCKET}}, "choose from pna, zna"),
        ({"vna": {"driver": "pna"}}, "needs an address"),
        ({"vna": {"driver": "pna", "adress": SOCKET}}, "nearest known one is 'address'"),
        ({"vna": {"driver": "nanovna", "address": "absent", "ports": 4}}, "at most 2 ports"),
        ({"stages": [GRBL | {"port": 3}]}, "port 3 does not move"),
        ({"stages": [GRBL, GRBL]}, "port 10 is named twice"),
        ({"stages": [GRBL, GRBL | {"port": 11}]}, "same controller"),
        ({"stages": [ZABER, ZABER | {"port": 11, "device": [2, 1]}]}, "same controller"),
        ({"stages": [GRBL | {"driver": "zaber"}]}, "needs its microstep"),
        ({"switch": SCPI | {"vna_port_1": {"port one": [1]}}}, "not an antenna"),
        ({"switch": SCPI | {"vna_port_1": {"port 1": ["1);*RST"]}}}, "not a setting"),
        (
            {"vna": {"driver": "pna", "address": SOCKET}, "receiver": {"driver": "switched"}},
            "emulated switch cannot feed a real VNA",
        ),
    ],
)
def test_a_mistake_is_named(tables, words):
    with pytest.raises(faslab.InputError, match=rf"instruments.*{words}"):
        faslab.example_setup({"instruments": tables})


def test_only_stages_ride_on_stages():
    with pytest.raises(faslab.InputError, match="kind 'pixel'"):
        faslab.example_setup({"actuator": {"kind": "pixel"}, "instruments.stages": [GRBL]})


def test_a_dry_run_connects_to_nothing_and_counts_the_scan():
    real = {"stages": [GRBL], "switch": SCPI | {"settling_time": "10 ms"}}
    plan = faslab.dry_run(faslab.example_setup(SMALL | {"instruments": real})).document()
    assert plan["times_s"]["refine"] == pytest.approx(12 * (0.010 + 150 * 1e-4))
    way_s = plan["times_s"]["travel"] + plan["times_s"]["settling"]
    assert plan["duration_s"] == pytest.approx(plan["times_s"]["total"] + way_s)


def test_the_switched_receiver_is_as_accurate_as_its_bound():
    setup = faslab.example_setup(SMALL | {"instruments.receiver.driver": "switched"})
    run = faslab.run(setup, trials=20)
    assert 0.7 < run.summary.great_circle_rmse_deg / run.summary.great_circle_crb_deg < 1.35
    np.testing.assert_allclose(run.trials[0].frame.estimate.uv, [UV], atol=0.01)


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("def acquire(s, n, t): return [[0j] * t]\n duration_s = max", 3, "samples of shape (1,"),
        ("def acquire(s, n, t): return 1 / 0\n duration_s = max", 3, "ZeroDivisionError"),
        ("pass", 2, "lacks acquire, duration_s"),
        ("import absent_library", 2, "Cannot load the driver"),
    ],
)
def test_a_users_driver_cannot_cause_a_traceback(cli, setup_file, body, status, words):
    source = f"class Radio:\n def __init__(s, *a, **k): pass\n {body}\n"
    setup_file.with_name("radio.py").write_text(source.replace("max", "lambda s, n, t: 0.0"))
    outcome = cli("run", setup_file, "--set", "instruments.receiver.driver=radio.py:Radio")
    assert outcome.status == status
    assert words in outcome.stderr


def test_serve_replaces_no_file_of_the_users(cli, setup_file):
    before = setup_file.read_bytes()
    assert cli("serve", setup_file, "--write", setup_file).status == 2
    assert setup_file.read_bytes() == before


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_serve_writes_a_setup_once_it_listens_and_ends_cleanly(cli, setup_file):
    bench = setup_file.parent / "elsewhere" / "bench.toml"
    command = [sys.executable, "-m", "faslab", "serve", setup_file, "--write", bench, "--json"]
    command += ["--set", "instruments.log=wire.jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert b"127.0.0.1" in server.stdout.readline()
            assert cli("check", bench, "--json").json["ok"]
        finally:
            server.send_signal(signal.SIGTERM)
    assert server.returncode == 0
    assert setup_file.with_name("wire.jsonl").exists()
