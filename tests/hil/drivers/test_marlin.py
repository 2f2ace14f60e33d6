"""A 3-D printer as a stage: what is never touched, and what its stop cannot promise."""

import numpy as np
import pytest

import fas
import hil
from emulator.virtual.faults import FaultRule
from fas.arrays import lengths
from hil import InstrumentError
from tests.hil.motion.test_stopping import move, zigzag
from tests.hil.virtual_time import PROFILE, Rig


def restart(rig):
    rig.controllers[0].power_cycle()
    rig.sleep(2.0)


@pytest.mark.parametrize("realtime_position", [True, False])
def test_it_homes_and_moves_without_z_the_extruder_or_a_heater(realtime_position):
    with Rig("marlin", 2) as rig:
        for printer in rig.controllers:
            printer.realtime_position = realtime_position
        restart(rig)
        rig.connect()
        assert [stage.status().referenced for stage in rig.mounted] == [False, True]
        rig.stages.take_over(home_when_needed=True)
        rig.connect()  # the homing outlasts the program
        move(rig)
        np.testing.assert_allclose(rig.world.layout_m, zigzag().target_m, atol=1e-5)
        rig.stages.stop()
        assert [printer.touched for printer in rig.controllers] == [set(), set()]


@pytest.mark.parametrize("command", [b"G28", b"G28 X Y", b"G1 X1"])
def test_plainer_commands_would_move_z(command):
    with Rig("marlin", 1) as rig:
        rig.controllers[0].connect(lambda reply: None)(command + b"\n")
        rig.sleep(0.1)
        assert rig.controllers[0].touched == {"Z"}


def test_a_build_that_reports_only_its_target_is_not_believed_to_have_arrived():
    with Rig("marlin", 1) as rig:
        rig.controllers[0].realtime_position = False
        [stage] = rig.mounted
        target_m = stage.status().position_m + 0.1
        stage.driver.go(stage.mount.to_machine_m(target_m), fas.MotionProfile(0.02, 1.0))
        assert not stage.status().moving
        np.testing.assert_allclose(rig.world.layout_m[4], target_m, atol=1e-5)


@pytest.mark.parametrize("realtime_position", [True, False])
def test_a_stop_in_mid_move_calls_for_homing_but_one_at_rest_does_not(realtime_position):
    with Rig("marlin", 2) as rig:
        rig.controllers[0].realtime_position = realtime_position
        rig.stages.stop()
        rig.stages.reset()
        rig.at(rig.now_s() + 0.3, rig.stages.stop)
        with pytest.raises(hil.StoppedError):
            move(rig)
        with pytest.raises(InstrumentError, match="port 5 is not homed"):
            rig.stages.reset()
        rig.connect()
        assert not rig.mounted[0].status().referenced
        rig.stages.take_over(home_when_needed=True)
        np.testing.assert_allclose(rig.world.layout_m, zigzag().start_m, atol=1e-5)


def test_a_move_that_the_stop_overtook_in_its_queue_is_stopped_too():
    with Rig("marlin", 1) as rig:
        [stage], start_m = rig.mounted, rig.world.layout_m[4]
        stage.driver.go(stage.mount.to_machine_m(start_m), PROFILE)
        rig.controllers[0]._busy_until_s = rig.now_s() + 0.2
        rig.at(rig.now_s() + 0.1, stage.driver.brake)
        stage.driver.go(stage.mount.to_machine_m(start_m + 0.1), PROFILE)
        stage.driver.confirm_stopped()
        rig.sleep(5.0)
        assert lengths(rig.world.layout_m[4] - start_m) < 0.005


def test_a_stop_during_homing_shuts_it_down_until_it_is_restarted():
    with Rig("marlin", 1) as rig:
        start_m = rig.world.layout_m[4]
        rig.at(rig.now_s() + 0.4, rig.stages.stop)
        with pytest.raises(hil.StoppedError):
            rig.stages.take_over(home=[5])
        assert 0.01 < lengths(rig.world.layout_m[4] - start_m) < 0.12
        with pytest.raises(InstrumentError, match="did not answer"):
            rig.stages.reset()
        restart(rig)
        with pytest.raises(InstrumentError, match="not homed"):
            rig.stages.reset()


def test_after_a_restart_that_went_unheard_the_firmware_itself_refuses_a_move():
    with Rig("marlin", 1) as rig:
        [stage], start_m = rig.mounted, rig.world.layout_m
        stage.driver.go(stage.mount.to_machine_m(start_m[4]), PROFILE)
        restart(rig)
        stage.driver._link._port.read(1)
        with pytest.raises(InstrumentError, match=r"did not confirm a move.* restarted"):
            stage.driver.go(np.array([0.1, 0.1]), PROFILE)
        rig.sleep(2.0)
        np.testing.assert_allclose(rig.world.layout_m, start_m, atol=1e-5)
        assert not stage.status().referenced


@pytest.mark.parametrize(
    ("kind", "words"), [("limit", "hit a limit switch"), ("stall", "stalled"), ("reset", "homing")]
)
def test_a_fault_in_mid_move_becomes_words_and_calls_for_homing(kind, words):
    with Rig("marlin", 2) as rig:
        rig.faults[0].arm(FaultRule(kind))
        with pytest.raises(InstrumentError, match=rf"port 5 .*{words}.*`faslab home`"):
            move(rig)
        assert not rig.mounted[0].status().referenced


def test_a_target_that_it_would_quietly_change_is_not_sent():
    with Rig("marlin", 1) as rig, pytest.raises(InstrumentError, match="beyond its soft limits"):
        rig.mounted[0].driver.go(np.array([-0.001, 0.1]), PROFILE)


@pytest.mark.parametrize(
    ("build", "words"),
    [({"emergency_parser": False}, "EMERGENCY_PARSER"), ({"settings": ["M665 L250"]}, "delta")],
)
def test_an_unsafe_build_is_refused(build, words):
    with Rig("marlin", 1) as rig:
        vars(rig.controllers[0]).update(build)
        with pytest.raises(InstrumentError, match=words):
            rig.connect()
