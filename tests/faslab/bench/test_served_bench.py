"""Whole frames over pyvisa and pyserial, against the emulator behind `faslab serve`."""

import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import serial
import tomli_w

import faslab
from emulator.virtual.faults import FaultInjector
from emulator.virtual.wire import line_splitter
from fas.geometry import pair_distances
from hil.instruments import Sweep, Terminal
from tests.served import LATE, SMALL, UV, impatient, running, served_bench

GUIDE = Path(__file__).parents[3] / "docs" / "bench.md"


def written(setup, folder):
    path = folder / "bench.toml"
    path.write_text(tomli_w.dumps(setup.document), encoding="utf-8")
    return path


def found_uv(frame):
    return [(source["u"], source["v"]) for source in frame["sources"]]


def assert_true(frame):
    [source] = frame["sources"]
    error = np.subtract(found_uv(frame)[0], UV)
    assert error @ np.linalg.solve(source["covariance_uv"], error) < 25
    assert frame["moved"]


def assert_at_rest(served):
    assert not any(actuator.is_moving for actuator in served.world.actuators.values())
    assert pair_distances(served.world.layout_m).min() > served.setup.array.min_spacing_m - 1e-4


@pytest.mark.parametrize(
    "drivers",
    [
        {"vna": "pna", "switch": "scpi", "stages": "grbl"},
        {"vna": "znb", "switch": "minicircuits", "stages": "zaber"},
        {"vna": "copper_mountain", "stages": "grblhal", "tcp": True},
        {"vna": "nanovna", "stages": "zaber", "cold": True},
        {"vna": "nanovna_v2", "stages": "marlin"},
        {"vna": "librevna", "stages": "fluidnc"},
    ],
    ids=lambda drivers: "-".join(map(str, drivers.values())),
)
def test_a_frame_over_the_wire_agrees_with_the_emulator(cli, tmp_path, drivers):
    in_process = faslab.run(faslab.example_setup(SMALL)).summary
    with served_bench(**drivers) as served:
        path, standby_m = written(served.setup, tmp_path), served.world.layout_m
        report = cli("check", path, "--json").json
        assert report["ok"]
        assert len(report["instruments"]) == 6
        np.testing.assert_array_equal(served.world.layout_m, standby_m)
        run = cli("run", path, "--json").json
        np.testing.assert_allclose(served.world.layout_m, standby_m, atol=1e-5)
    assert_true(run["frames"][0])
    assert run["summary"]["crb_deg"] == pytest.approx(in_process.crb_deg, rel=0.15)
    assert run["frames"][0]["times_s"]["seed"] > 9 * 150 * 1e-4  # a sweep for each port


def test_acquisitions_are_saved_for_estimate_and_exchanges_are_logged(cli, tmp_path):
    with served_bench() as served:
        run = cli("run", written(served.setup, tmp_path), "--out", tmp_path, "--json").json
    looks = [tmp_path / "frames" / f"frame-0001-{state}.npz" for state in ("seed", "refine")]
    again = cli("estimate", *looks, "--sources", 1, "--json").json
    np.testing.assert_allclose(found_uv(again["frames"][0]), found_uv(run["frames"][0]), atol=1e-6)
    log = [json.loads(line) for line in (tmp_path / "exchanges.jsonl").read_text().splitlines()]
    assert {"VNA", "switch", "stage of port 12"} <= {entry["instrument"] for entry in log}


def test_a_second_run_replaces_no_saved_frame(cli, setup_file, tmp_path):
    command = ["run", setup_file, "--out", tmp_path, "--save-frames", "npz"]
    command += ["--set", "frame.coherence_time=50 ms"]
    cli(*command)
    first = (tmp_path / "frames" / "frame-0001-seed.npz").read_bytes()
    assert "numbered from 2" in cli(*command, "--seed", 1).stderr
    assert (tmp_path / "frames" / "frame-0001-seed.npz").read_bytes() == first
    assert (tmp_path / "frames" / "frame-0002-seed.npz").read_bytes() != first


def test_grbl_settings_that_invite_trouble_are_pointed_out(caplog):
    with served_bench() as served:
        with serial.serial_for_url(served.setup.instruments.stages[0].address, timeout=9) as port:
            port.write(b"$20=0\n$22=0\n$1=25\n$110=600\n")
            port.read_until(b"ok\r\n" * 4)
        *_, doubtful, sound, _ = faslab.check(served.setup).instruments
        with faslab.open_bench(served.setup):
            assert "port 10 cannot home" in caplog.text
    assert not sound.warnings
    for words in ("$1=255", "held to 10 mm/s", "taken on trust"):
        assert words in " ".join(doubtful.warnings)


def test_two_sources_are_heard_by_a_virtual_radio():
    sources = [{"u": 0.4, "v": 0.3}, {"u": -0.2, "v": 0.1}]
    with served_bench({"scene.sources": sources, "frame.sources": 2}) as served:
        summary = faslab.run(served.setup).summary
    assert summary.rmse_deg < 4 * summary.crb_deg


@pytest.mark.parametrize("real", ["stages", "switch", "vna", "first stage"])
def test_each_instrument_is_real_or_emulated_on_its_own(real):
    with served_bench() as served:
        tables = served.setup.document["instruments"]
        kept = {key: tables[key] for key in ("speed_up", real) if key in tables}
        kept |= {"stages": tables["stages"][:1]} if real == "first stage" else {}
        [frame] = faslab.run(served.setup.with_values({"instruments": kept})).document()["frames"]
    assert_true(frame)


def test_the_served_vna_sees_what_the_one_in_process_sees():
    quiet = {"emulator.preset": "realistic", "emulator.vna_noise_db": "none"}

    def readings(setup):
        with faslab.open_bench(setup) as bench:
            bench.switch.connect(Terminal.port(1), Terminal.port(11))
            antennas = bench.vna.measure(Sweep(3.4e9, 3.6e9, 3)).s
            bench.operator.fit_standard(Terminal.port(1), "short")
            return antennas, bench.vna.measure(Sweep(3.4e9, 3.6e9, 3)).s

    with served_bench(quiet) as served:
        over_the_wire = readings(served.setup)
    np.testing.assert_allclose(over_the_wire, readings(faslab.example_setup(SMALL | quiet)))
    assert np.abs(over_the_wire[0] - over_the_wire[1]).max() > 0.1


@pytest.mark.parametrize("stages", ["grbl", "zaber"])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"kind": "reset"}, "restarted|lost its reference"),
        ({"kind": "limit"}, "limit s"),
        ({"kind": "stall"}, "stalled"),
        ({"kind": "lost_steps", "distance": "10 mm"}, "lost steps"),
        ({"kind": "garbled", "on": "X"}, "did not confirm a move"),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else "",
)
def test_a_fault_of_a_stage_ends_in_words_with_all_at_rest(cli, tmp_path, stages, fault, words):
    if "on" in fault and stages == "zaber":
        fault = fault | {"on": "move"}
    with served_bench(
        {"emulator.faults": [{"instrument": "stage", "port": 11} | fault]}, stages=stages
    ) as served:
        path = written(impatient(served.setup), tmp_path)
        outcome = cli("run", path, "--json")
        assert (outcome.status, outcome.stdout) == (3, "")
        assert re.search(rf"Error: The stage of port 1\d .*({words})", outcome.stderr)
        assert not any(actuator.is_moving for actuator in served.world.actuators.values())
        if fault["kind"] in ("reset", "lost_steps"):
            assert cli("home", path).status == 0
            standby_m = served.setup.constraints().standby_m
            np.testing.assert_allclose(served.world.layout_m, standby_m, atol=1e-5)


def test_a_run_rides_out_passing_faults_of_every_link():
    faults = [
        {"instrument": "vna", "kind": "late", "on": "DATA?", "after": 14} | LATE,
        {"instrument": "vna", "kind": "cut", "on": "DATA?", "after": 25},
        {"instrument": "switch", "kind": "garbled", "on": "CLOS?", "after": 20},
        {"instrument": "stage", "port": 11, "kind": "dropped", "on": "get pos", "after": 30}
        | {"delay": "0.1 s"},
    ]
    with served_bench({"emulator.faults": faults}, stages="zaber") as served:
        assert_true(faslab.run(impatient(served.setup)).document()["frames"][0])


def test_check_reports_every_instrument_though_one_is_dead(cli, tmp_path):
    dead = {"instrument": "switch", "kind": "garbled", "times": "always"}
    with served_bench({"emulator.faults": [dead]}, cold=True) as served:
        narrow = served.setup.with_values({"instruments.stages[1].origin": ["100 mm", "100 mm"]})
        outcome = cli("check", written(narrow, tmp_path), "--json")
    assert outcome.status == 3
    faults = [finding["fault"] for finding in json.loads(outcome.stdout)["instruments"]]
    assert [bool(fault) for fault in faults] == [False, True, False, False, False, False]
    for words in ("Error: The switch at", "port 12 is not homed", "short of its port's reach"):
        assert words in outcome.stderr


def test_unhomed_stages_are_not_homed_unasked():
    with served_bench(stages="zaber", cold=True) as served:
        standby_m = served.world.layout_m
        with pytest.raises(faslab.InstrumentError, match="not homed"):
            faslab.run(served.setup.with_values({"instruments.home_when_needed": False}))
        np.testing.assert_allclose(served.world.layout_m, standby_m)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGQUIT"])
def test_ctrl_c_or_kill_stops_every_stage(tmp_path, ending):
    with served_bench({"actuator.speed": "5 mm/s"}, speed_up=1) as served:
        command = [sys.executable, "-m", "faslab", "run", written(served.setup, tmp_path)]
        command += ["--set", "instruments.receiver.driver=emulated"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as client:
            while not any(actuator.is_moving for actuator in served.world.actuators.values()):
                assert client.poll() is None, client.stderr.read()
                time.sleep(0.02)
            client.send_signal(signal.Signals[ending])
            assert client.communicate(timeout=60)[1] == "Interrupted.\n"
        assert client.returncode == 130
        assert_at_rest(served)


def test_the_guides_radio_plugs_in(tmp_path):
    class CaptureServer:
        def connect(self, send):
            def capture(ports, snapshots):
                samples = yield from served.world.acquisition(ports, snapshots)
                send(samples.astype(np.complex64).tobytes())

            def request(line):
                assert line.endswith("3500000000.0 20")
                served.world.env.process(capture(*map(int, line.split()[:2])))

            return line_splitter(request)

    [example] = re.findall(r"```py\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "radio.py").write_text(example, encoding="utf-8")
    with faslab.serve(faslab.example_setup(SMALL), faslab.ServeSettings(speed_up=10)) as served:
        url = served._bench.server.on_serial(CaptureServer(), FaultInjector(), terminal=False)
        radio = {"driver": "radio.py:Radio", "address": url.removeprefix("socket://")}
        path = written(served.setup, tmp_path)
        setup = faslab.load_setup(
            path, {"instruments.receiver": radio | {"options": {"gain_db": 20}}}
        )
        with running(served):
            assert_true(faslab.run(setup).document()["frames"][0])
