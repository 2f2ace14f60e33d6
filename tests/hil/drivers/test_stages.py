"""One suite for every stage driver, and then what only one can meet."""

import json
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import serial

from emulator.virtual.server import HAS_TERMINALS
from emulator.virtual.stages.zaber import DEVICE_FACTS
from fas import MotionProfile
from faslab.bench.real_instruments import RealInstruments
from hil import InstrumentError
from hil.drivers.stages.grbl_settings import GrblSettings
from hil.drivers.stages.zaber import checksum
from tests.served import LATE, impatient, served_bench

PROFILE, SLOW = MotionProfile(0.2, 1.0), MotionProfile(0.002, 1.0)
TARGET_M = np.array([0.25, 0.3])
every_driver = pytest.mark.parametrize("name", ["grbl", "grblhal", "fluidnc", "zaber"])


@contextmanager
def opened(name, faults=(), before=b"", log=None, **settings):
    """The stage of port 10, and its true actuator."""
    listed = [{"instrument": "stage", "port": 10} | fault for fault in faults]
    with served_bench({"emulator.faults": listed}, stages=name, **settings) as served:
        setup = impatient(served.setup) if faults else served.setup
        setup = setup.with_values({"instruments.log": str(log)} if log else {})
        table = setup.instruments.stages[0]
        if before:
            with serial.serial_for_url(table.address, timeout=5) as port:
                port.write(before)
                port.read_until(b"ok\r\n" * before.count(b"\n"))
        with RealInstruments(setup) as instruments:
            yield instruments.stage(table), served.world.actuators[9]


def go(stage, target_m, profile=PROFILE):
    stage.driver.go(stage.mount.to_machine_m(target_m), profile)


def wait_until(stage, reached):
    for _ in range(2000):
        if reached(status := stage.status()):
            return status
        time.sleep(0.005)
    raise AssertionError(f"it stayed at {status}")


def arrive(stage, target_m):
    return wait_until(
        stage, lambda s: not s.moving and np.allclose(s.position_m, target_m, 0, 1e-5)
    )


def stop(stage):
    stage.driver.brake()
    stage.driver.confirm_stopped()


@every_driver
@pytest.mark.parametrize("tcp", [False, True])
def test_runs_straight_to_a_target_and_on_to_a_further_one(name, tcp):
    with opened(name, tcp=tcp) as (stage, actuator):
        start_m, seen_m = stage.status().position_m, []
        np.testing.assert_allclose(start_m, actuator.true_m, atol=stage.tolerance_m)
        go(stage, (start_m + TARGET_M) / 2)
        go(stage, TARGET_M)
        wait_until(stage, lambda s: seen_m.append(s.position_m) or s.position_m[0] > 0.2499)
        arrive(stage, TARGET_M)
        np.testing.assert_allclose(actuator.true_m, TARGET_M, atol=1e-5)
    dx, dy = (TARGET_M - start_m) / np.linalg.norm(TARGET_M - start_m)
    assert np.abs((seen_m - start_m) @ (-dy, dx)).max() < 1e-4


@every_driver
def test_stopping_keeps_the_position_and_forgets_the_target(name):
    with opened(name) as (stage, actuator):
        go(stage, TARGET_M, SLOW)
        wait_until(stage, lambda status: status.moving)
        stop(stage)
        status = stage.status()
        assert status.referenced
        assert not status.moving
        assert not actuator.is_moving
        assert actuator.true_m[0] < 0.2
        np.testing.assert_allclose(status.position_m, actuator.true_m, atol=stage.tolerance_m)
        go(stage, TARGET_M)
        arrive(stage, TARGET_M)


@every_driver
def test_after_power_on_it_must_be_homed(name):
    with opened(name, cold=True) as (stage, actuator):
        assert not stage.status().referenced
        with pytest.raises(InstrumentError, match=r"(because it|is not homed).*`faslab home`"):
            stage.driver.go(np.zeros(2), PROFILE)
        stage.driver.home(PROFILE)
        assert stage.status().referenced
        go(stage, TARGET_M)
        arrive(stage, TARGET_M)
        np.testing.assert_allclose(actuator.true_m, TARGET_M, atol=1e-5)


@every_driver
@pytest.mark.parametrize(
    ("kind", "words"), [("limit", "limit s"), ("reset", r"restarted|lost its reference")]
)
def test_an_alarm_becomes_words_and_a_remedy(name, kind, words):
    with opened(name, [{"kind": kind}]) as (stage, actuator):
        go(stage, TARGET_M)
        with pytest.raises(InstrumentError, match=rf"port 10 .*({words}).*`faslab home`"):
            arrive(stage, TARGET_M)
        stop(stage)
        assert not actuator.is_moving
        assert not stage.status().referenced


@every_driver
def test_a_target_beyond_its_travel_is_explained(name):
    beyond_m = np.array([-0.1, 0.1])
    with opened(name) as (stage, actuator):
        assert stage.overtravel_m(beyond_m) == pytest.approx(0.09, abs=1e-3)
        with pytest.raises(InstrumentError, match=r"(soft limits|out of range).*Check its origin"):
            go(stage, beyond_m)
        stop(stage)
        assert not actuator.is_moving


@every_driver
@pytest.mark.parametrize("kind", ["late", "cut", "garbled"])
def test_a_spoilt_report_never_answers_the_next_query(name, kind):
    fault = {"kind": kind, "on": "get pos" if name == "zaber" else "?", "after": 4} | LATE
    with opened(name, [fault]) as (stage, actuator):
        for x_m in np.linspace(0.1, 0.2, 6):
            actuator.place(np.array([x_m, 0.1]))
            assert stage.status().position_m[0] == pytest.approx(x_m, abs=1e-5)


@every_driver
def test_an_unconfirmed_move_is_not_sent_again(name, tmp_path):
    word, log = "move" if name == "zaber" else "G1", tmp_path / "log.jsonl"
    with opened(name, [{"kind": "cut", "on": word}], log=log) as (stage, actuator):
        with pytest.raises(InstrumentError, match="did not confirm a move"):
            go(stage, TARGET_M, SLOW)
        stop(stage)
        assert not actuator.is_moving
    entries = [json.loads(line) for line in log.read_text().splitlines()]
    assert sum(entry["event"] == "sent" and word in entry["text"] for entry in entries) == 1
    assert [entry["time"] for entry in entries] == sorted(entry["time"] for entry in entries)


@every_driver
@pytest.mark.skipif(not HAS_TERMINALS, reason="only a terminal can be locked")
def test_a_port_that_another_program_holds_is_refused(name):
    with served_bench(stages=name) as served:
        setup = served.setup.with_values({"instruments.stages[1].retries": 0})
        table = setup.instruments.stages[0]
        with (
            serial.serial_for_url(table.address, exclusive=True),
            RealInstruments(setup) as instruments,
            pytest.raises(InstrumentError, match="another program has it open"),
        ):
            instruments.stage(table)


def test_grbl_may_report_work_positions_in_inches():
    with opened("grbl", before=b"$10=0\n$13=1\n") as (stage, actuator):
        stage.status()
        stage.driver._command("G92 X5 Y-7")
        go(stage, TARGET_M)
        arrive(stage, TARGET_M)
        np.testing.assert_allclose(actuator.true_m, TARGET_M, atol=1e-5)


def test_half_a_move_left_in_grbls_buffer_is_never_completed():
    with opened("grbl", [{"kind": "late", "on": "never"}]) as (stage, actuator):
        start_m = actuator.true_m
        stage.driver._link.write(b"G0 X-10")
        np.testing.assert_allclose(stage.status().position_m, start_m, atol=1e-5)
        assert not actuator.is_moving


def test_grbl_failing_to_home_with_alarm_then_ok_then_banner():
    with (
        opened("grbl", [{"kind": "limit"}]) as (stage, _),
        pytest.raises(InstrumentError, match=r"clear of its home switch \(ALARM:8\).*\$5"),
    ):
        stage.driver.home(PROFILE)


@pytest.mark.parametrize(
    ("homing", "options", "corners_mm"),
    [
        (["$22=1", "$23=3"], "V", [[-200, -300], [0, 0]]),
        (["$22=1", "$23=1"], "VZ", [[0, -300], [200, 0]]),
        (["$22=9", "$23=2"], "V", [[-200, 0], [0, 300]]),
        (["$22=1", "$23=1", "$21=1", "$27=2"], "V", [[-198, -300], [0, -2]]),
        (["$22=1", "$23=1", "$21=1", "$27=2"], "VZ", [[0, -300], [200, 0]]),
        (["$22=0"], "V", [[-np.inf, -np.inf], [np.inf, np.inf]]),
    ],
)
def test_grbls_travel_depends_on_where_homing_puts_its_zero(homing, options, corners_mm):
    listed = [f"${n}=200" for n in (100, 101, 110, 111, 120, 121, 130)] + ["$131=300", "$13=0"]
    settings = GrblSettings.read(listed + homing, ["[VER:1.1h:]", f"[OPT:{options},15,128]"])
    np.testing.assert_allclose(1e3 * settings.travel_m, corners_mm)


def test_a_braking_zaber_is_not_halted_dead_by_a_second_stop():
    gentle = MotionProfile(0.05, 0.02)
    with opened("zaber", speed_up=2) as (stage, actuator):
        start_m = actuator.true_m
        go(stage, start_m + np.array([0.2, 0.0]), gentle)
        cruising_m = wait_until(stage, lambda s: s.position_m[0] > start_m[0] + 0.01).position_m
        stop(stage)
    assert actuator.true_m[0] > cruising_m[0] + 0.009  # it brakes over as much as it sped up


@pytest.mark.parametrize("kind", ["cut", "garbled"])
def test_a_zabers_spoilt_reply_to_something_else_costs_no_retry(kind):
    with opened("zaber", [{"kind": kind, "on": "stop", "times": 2}]) as (stage, _):
        stage.driver._connection = replace(stage.driver._connection, retries=0)
        stop(stage)
        assert stage.status().referenced


def test_a_zaber_is_stopped_though_its_link_was_down():
    with opened("zaber") as (stage, actuator):
        go(stage, TARGET_M, SLOW)
        stage.driver._chain.link.close()
        stop(stage)
        assert not actuator.is_moving


@pytest.mark.parametrize("version", ["6.32", "7.9", "7.25"])
def test_an_old_zaber_is_paced_by_settings_which_are_put_back(monkeypatch, tmp_path, version):
    monkeypatch.setitem(DEVICE_FACTS, "version", version)
    with opened("zaber", log=tmp_path / "log") as (stage, _):
        found = stage.driver._get("maxspeed")
        go(stage, TARGET_M)
        arrive(stage, TARGET_M)
        stage.driver.close()
        np.testing.assert_array_equal(stage.driver._get("maxspeed"), found)
    assert ("set maxspeed" in (tmp_path / "log").read_text()) == (version != "7.25")


def test_the_zaber_checksum_is_the_vendors():
    assert checksum("1 1 09 get pos") == "23"
