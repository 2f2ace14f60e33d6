"""Firmwares that answer as GRBL does, and differ from it where that matters."""

import numpy as np
import pytest

from emulator.virtual.stages.fluidnc import VirtualFluidNc
from emulator.virtual.stages.gcode import GrblError
from emulator.virtual.stages.grbl import VirtualGrbl
from emulator.virtual.stages.grbl_hal import VirtualGrblHal
from hil import InstrumentError
from tests.hil.virtual_time import PROFILE, Rig


class HalPosingAsGrbl(VirtualGrblHal):
    _BANNER = "Grbl 1.1f ['$' for help]"
    _COMPATIBILITY_LEVEL = 1


class HalThatHidesItsHoming(HalPosingAsGrbl):
    _COMPATIBILITY_LEVEL = 10


class HalThatRefusesToTell(HalPosingAsGrbl):
    def _information(self, command):
        if command == "#":
            raise GrblError(7)
        return super()._information(command)


class GrblWithoutInitialLock(VirtualGrbl):
    _BUILD = ("[VER:1.1h.20190830:]", "[OPT:VL,15,128]")
    _locks_at_power_on = False


@pytest.mark.parametrize(
    "firmware",
    [
        VirtualGrblHal,
        HalPosingAsGrbl,
        HalThatHidesItsHoming,
        HalThatRefusesToTell,
        GrblWithoutInitialLock,
    ],
)
def test_a_board_that_is_idle_from_power_on_is_not_moved_until_it_is_homed(firmware):
    with Rig("grbl", 1, firmware) as rig:
        rig.controllers[0].power_cycle()
        rig.sleep(2.0)
        rig.connect()
        [stage], start_m = rig.mounted, rig.world.layout_m
        assert not stage.status().referenced
        with pytest.raises(InstrumentError, match="not homed"):
            stage.driver.go(np.array([-0.01, -0.01]), PROFILE)
        rig.sleep(2.0)
        np.testing.assert_array_equal(rig.world.layout_m, start_m)

        rig.stages.take_over(home_when_needed=True)
        rig.stages.stop()
        [position_m] = rig.stages.reset().values()
        np.testing.assert_allclose([position_m, rig.world.layout_m[4]], start_m[[4, 4]], atol=1e-5)
        assert ("grblHAL" in stage.driver.describe()["identity"]) == issubclass(
            firmware, VirtualGrblHal
        )

        rig.stages.stop()
        rig.controllers[0].power_cycle()
        rig.sleep(2.0)
        with pytest.raises(InstrumentError, match="not homed"):
            rig.stages.reset()


def test_fluidnc_is_not_taken_for_grbl():
    with Rig("grbl", 1, VirtualFluidNc) as rig:
        start_m = rig.world.layout_m
        with pytest.raises(InstrumentError, match="runs FluidNC"):
            rig.stages.take_over(home=[5])
        np.testing.assert_array_equal(rig.world.layout_m, start_m)


@pytest.mark.parametrize("kind", ["grbl", "grblhal", "fluidnc"])
def test_the_travel_ends_where_the_firmware_would_raise_an_alarm(kind):
    with Rig(kind, 1) as rig:
        [stage] = rig.mounted
        for corner_m in stage.driver.travel_m:
            stage.driver.go(corner_m, PROFILE)
            rig.sleep(5.0)
            np.testing.assert_allclose(stage.driver.status().position_m, corner_m, atol=1e-5)
        assert stage.overtravel_m(stage.mount.origin_m) == pytest.approx(1e-3)


def test_grbl_is_not_taken_for_fluidnc():
    with (
        Rig("fluidnc", 1, VirtualGrbl) as rig,
        pytest.raises(InstrumentError, match="not run Fluid"),
    ):
        rig.stages.take_over()


@pytest.mark.parametrize("must_home", ["true", "false"])
def test_fluidnc_is_homed_after_power_on_and_its_z_stays(must_home):
    with Rig("fluidnc", 1) as rig:
        [board], start_m = rig.controllers, rig.world.layout_m
        board.config["start/must_home"] = must_home
        board.power_cycle()
        rig.sleep(2.0)
        rig.connect()
        assert not rig.mounted[0].status().referenced
        rig.stages.take_over(home_when_needed=True)
        np.testing.assert_allclose(rig.world.layout_m, start_m, atol=1e-5)
        assert board._z_mm == 0
        assert rig.mounted[0].driver.describe()["identity"] == "FluidNC v4.0.4 (esp32-virtual)"


def test_fluidnc_that_waits_for_z_to_home_says_so():
    with Rig("fluidnc", 1) as rig:
        rig.controllers[0].unhomed.add(2)
        with pytest.raises(InstrumentError, match="another axis must be waiting to home"):
            rig.stages.take_over(home=[5])


def test_fluidncs_travel_runs_away_from_wherever_its_config_puts_home():
    with Rig("fluidnc", 1) as rig:
        rig.controllers[0].config |= {
            "axes/x/homing/positive_direction": "false",
            "axes/x/homing/mpos_mm": "5.000",
            "axes/x/max_travel_mm": "300.000",
            "axes/y/homing/mpos_mm": "180.000",
            "axes/y/max_travel_mm": "200.000",
        }
        np.testing.assert_allclose(1e3 * rig.mounted[0].driver.travel_m, [[5, -20], [305, 180]])


@pytest.mark.parametrize("macro", ["after_homing", "after_reset"])
def test_fluidnc_with_a_macro_that_could_move_it_is_refused(macro):
    with Rig("fluidnc", 1) as rig:
        rig.controllers[0].config[f"macros/{macro}"] = "G0 Z10"
        with pytest.raises(InstrumentError, match=f"macro {macro}, 'G0 Z10'"):
            rig.stages.take_over(home=[5])
