"""A bench has one owner, and its stages stop with that owner."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import faslab
import hil
from hil.drivers.ownership import canonical_address
from tests.served import SMALL, served_bench

OWNER = """
import sys, faslab
with faslab.open_bench(faslab.load_setup(sys.argv[1])):
    print("open", flush=True)
    sys.stdin.read()
"""
SLOW = {"actuator.speed": "2 mm/s"}


def await_motion(served, move):
    while not any(actuator.is_moving for actuator in served.world.actuators.values()):
        assert not move.done(), move.exception()
        time.sleep(0.01)


def test_a_second_process_is_refused_until_the_first_is_killed(cli, tmp_path):
    path, log = tmp_path / "bench.toml", tmp_path / "second.jsonl"
    with served_bench(tcp=True) as served:
        served.save(path)
        command = [sys.executable, "-c", OWNER, path]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
            assert owner.stdout.readline().strip() == b"open"
            for words in (["run"], ["home"], ["check"], ["calibrate", "--out", tmp_path / "cal"]):
                outcome = cli(*words, path, "--set", f"instruments.log={log}")
                assert outcome.status == 3
                assert f"is in use by process {owner.pid} " in outcome.stderr
            assert not log.read_text()  # not one byte was sent
            owner.kill()
        assert cli("check", path, "--json").json["ok"]


def test_one_shared_instrument_is_enough_however_its_address_is_written():
    with served_bench() as served:
        vna = served.instruments["vna"]["pna"]
        respelt = vna | {"address": vna["address"].replace("TCPIP0::127.0.0.1", "TCPIP::localhost")}
        others = served.instruments["vna"]["zna"]
        with faslab.open_bench(served.setup):
            [refused, *_], [sound, *_] = (
                faslab.check(faslab.example_setup({"instruments.vna": table})).instruments
                for table in (respelt, others)
            )
    assert f"in use by process {os.getpid()} " in refused.fault
    assert sound.fault is None


def test_a_driver_without_an_address_has_one_owner_too(setup_file):
    source = "class Switch:\n def __init__(s, connection): pass\n def connect(s, a, b): pass\n"
    setup_file.with_name("own.py").write_text(source)
    setup = faslab.load_setup(setup_file, {"instruments.switch.driver": "own.py:Switch"})
    with faslab.open_bench(setup):
        assert "in use by process" in faslab.check(setup).faults[0]
    assert not faslab.check(setup).faults


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("socket://127.0.0.1:4001", "TCPIP0::localhost::4001::SOCKET", True),
        ("127.0.0.1:4001", "rfc2217://127.0.0.1:4001?timeout=1", True),
        ("socket://127.0.0.1:4001", "socket://127.0.0.1:4002", False),
        ("GPIB0::16::INSTR", "gpib::16::instr", True),
        ("GPIB0::16::INSTR", "GPIB1::16::INSTR", False),
        ("ASRL/dev/ttyUSB0::INSTR", "/dev/../dev/ttyUSB0", True),
        ("COM12", r"\\.\com12", True),
    ],
)
def test_spellings_of_an_address(first, second, same):
    assert (canonical_address(first) == canonical_address(second)) == same


@pytest.mark.parametrize("stages", ["grbl", "zaber"])
def test_another_thread_stops_a_move_over_the_wire_and_the_stop_holds(stages):
    with served_bench(SLOW, stages=stages) as served, ThreadPoolExecutor(4) as threads:
        setup, plan = served.setup, faslab.design(served.setup).plan
        with faslab.open_bench(setup) as bench:
            move = threads.submit(hil.move, bench.stages, setup.constraints(), plan)
            await_motion(served, move)
            for stop in [threads.submit(bench.stages.stop) for _ in range(3)]:
                stop.result()
            stopped_m = served.world.layout_m
            assert isinstance(move.exception(), hil.StoppedError)
            with pytest.raises(hil.StoppedError):
                hil.move(bench.stages, setup.constraints(), plan)
            for index, position_m in bench.stages.reset().items():
                np.testing.assert_allclose(position_m, stopped_m[index], atol=1e-5)


def test_closing_the_bench_stops_another_threads_move_for_good():
    with served_bench(SLOW) as served, ThreadPoolExecutor(1) as threads:
        setup, plan = served.setup, faslab.design(served.setup).plan
        with faslab.open_bench(setup) as bench:
            move = threads.submit(hil.move, bench.stages, setup.constraints(), plan)
            await_motion(served, move)
        assert not any(actuator.is_moving for actuator in served.world.actuators.values())
        assert isinstance(move.exception(), hil.InstrumentError)
        with pytest.raises(hil.InstrumentError, match="bench is closed"):
            bench.stages.reset()


def test_an_emulated_bench_has_no_owner():
    setup = faslab.example_setup(SMALL)
    with faslab.open_bench(setup) as first, faslab.open_bench(setup) as second:
        first.stages.stop()
        assert not second.stages.is_stopped
