"""An XY stage on Marlin 2, such as a 3-D printer. No command names a heater, the extruder or Z."""

import re
from contextlib import suppress

import numpy as np

from fas import MotionProfile
from fas.arrays import Real, lengths
from hil.drivers.links.link import Connection, garbled
from hil.drivers.stages.brake import Brake
from hil.drivers.stages.grbl_codes import REHOME
from hil.drivers.stages.marlin_link import HaltedError, MarlinLink
from hil.drivers.stages.marlin_settings import MarlinSettings
from hil.errors import InstrumentError
from hil.instruments import StageStatus

HOMED_LINE = 1_900_000_000
"""Lines count on from here while it is homed. Marlin does not say whether it is, but it keeps the
count from one program to the next, and forgets it in a restart."""

_UNHOMED_LINE = 1000  # far enough from the zero of a restart
_NUMBER = r"-?[0-9]{1,6}\.[0-9]{1,6}"
_POSITION = re.compile(rf"X: ?({_NUMBER}) Y: ?({_NUMBER}) .*Count .*")
_QUICK_STOP = b"\nM410\n"
_QUICK_STOPS_S = 4.0  # each keeps it busy for a second, and there may be several
_HOMING_S = 120.0
_MODES = (
    "G21",
    "G90",
    "M220 S100",  # no override of the speed
    "M420 S0",  # bed levelling would move Z along with X and Y
    "M84 S0",  # or else it releases its motors after a while
)


class MarlinStage:
    """Moves in the printer's own coordinates, and saves no setting.

    Its only stop is dead, with no braking, so a stop in mid-move calls for homing.
    """

    brake_is_thread_safe = True

    def __init__(self, connection: Connection) -> None:
        self._link = MarlinLink(connection)
        self._brake = Brake(lambda: self._link.write_if_open(_QUICK_STOP))
        self._target_m: Real | None = None  # until it is seen to stand there
        self._seen_m: Real = np.zeros(2)
        self._travel_s = 0.0  # ample for the moves that it has been given
        self._modes_are_set = False
        with self._link.closed_on_error():
            self._link.greet()
            self._machine = self._link.patiently(self._read_settings)

    @property
    def resolution_m(self) -> float:
        """The step of its coarser axis, or of its reports."""
        return self._machine.resolution_m

    @property
    def travel_m(self) -> Real:
        """The corners of its software endstops."""
        return self._machine.travel_m

    def describe(self) -> dict[str, str]:
        """Its firmware and limits."""
        machine = self._machine
        return {
            "identity": machine.firmware,
            "step": f"{1e6 * self.resolution_m:.4g} µm",
            "top speed": f"{1e3 * machine.fastest.speed_m_s:.4g} mm/s",
            "acceleration": f"{1e3 * machine.fastest.acceleration_m_s2:.4g} mm/s²",
        }

    def cautions(self, planned: MotionProfile) -> list[str]:
        """Its settings that may spoil moves. Each continues a sentence about the stage."""
        return self._machine.cautions(planned)

    def close(self) -> None:
        """Let go of the port."""
        self._link.close()

    def status(self) -> StageStatus:
        """Its position and state. Without `M114_REALTIME`, this waits for the end of a move."""
        return self._link.patiently(self._locate)

    def go(self, target_m: Real, profile: MotionProfile) -> None:
        """Queue a straight move. The acceleration is the controller's own."""
        if not (self._modes_are_set and self._link.in_step):
            self._link.patiently(self._set_modes)
        if not self._is_homed:
            raise self._link.connection.fault("is not homed", REHOME)
        if (np.abs(target_m - target_m.clip(*self.travel_m)) > self.resolution_m).any():
            raise self._link.connection.fault(  # it would go to the nearest place instead
                "was not sent to a target beyond its soft limits", "Check its origin in the setup"
            )
        fastest = self._machine.fastest
        pace = MotionProfile(min(profile.speed_m_s, fastest.speed_m_s), fastest.acceleration_m_s2)
        self._travel_s += 2 * float(pace.duration_s(lengths(target_m - self._seen_m)))
        x_mm, y_mm = 1e3 * target_m
        with self._link.once("a move"):
            with self._brake.sending_move():
                self._target_m = target_m
                self._link.send(f"G1 X{x_mm:.4f} Y{y_mm:.4f} F{6e4 * profile.speed_m_s:.3f}")
            self._link.reply()

    def home(self, profile: MotionProfile) -> None:
        """Home X and then Y, at the controller's own speeds."""
        self._link.patiently(lambda: self._link.count_from(_UNHOMED_LINE))
        self._modes_are_set = False
        with self._link.once("homing"):
            for axis in "XY":
                with self._brake.sending_move():
                    self._link.send(f"G28 {axis} R0")  # without R0, it would first raise Z
                self._link.reply(_HOMING_S)
            self._set_modes()  # homing can turn the levelling back on
            self._machine = self._read_settings()  # and clears an offset from G92
            with self._brake.sending_move():  # some builds take a stop for the home switch
                self._link.count_from(HOMED_LINE)
        self._forget_target()

    def brake(self) -> None:
        """Stop it dead, and drop its planned moves."""
        self._brake.apply()

    def confirm_stopped(self) -> None:
        """Wait until it stands. If that is short of its target, it may have lost steps."""
        try:
            with suppress(HaltedError):  # as it is by a stop during homing
                self._link.patiently(self._await_rest)
        except InstrumentError:
            if self._target_m is not None:
                self._link.forget_count(_UNHOMED_LINE)
            raise
        finally:
            self._brake.release()
        self._forget_target()

    @property
    def _is_homed(self) -> bool:
        return self._link.last_line >= HOMED_LINE

    def _read_settings(self) -> MarlinSettings:
        build, settings, limits = map(self._link.ask, ("M115", "M503", "M211"))
        return MarlinSettings.read(self._link.connection, build, settings, limits)

    def _set_modes(self) -> None:
        for command in _MODES:
            self._link.ask(command)
        self._modes_are_set = True

    def _locate(self) -> StageStatus:
        self._link.synchronise(self._travel_s)
        if self._target_m is not None and self._is_homed:
            position_m = self._position_m()
            if not self._is_at_target(position_m):
                return StageStatus(position_m, moving=True)
        # A build that cannot report its real position has given the target, so only this tells.
        self._link.ask("M400", self._travel_s)
        position_m = self._position_m()
        if self._is_at_target(position_m):  # or else a stop has ended the wait
            self._forget_target()
        return StageStatus(position_m, moving=False, referenced=self._is_homed)

    def _await_rest(self) -> None:
        self._link.synchronise(_QUICK_STOPS_S, anew=True)
        if self._target_m is not None:
            # The stop jumps the queue, so a move that was still in there has now been started.
            self._link.write(_QUICK_STOP)
            self._link.synchronise(_QUICK_STOPS_S, anew=True)
            if not self._is_at_target(self._position_m()):
                self._link.count_from(_UNHOMED_LINE)

    def _position_m(self) -> Real:
        lines = self._link.ask("M114 R")
        reports = [report for line in lines if (report := _POSITION.fullmatch(line))]
        if not reports:
            raise garbled(" ".join(lines))
        self._seen_m = 1e-3 * np.array(reports[-1].groups(), dtype=float)
        return self._seen_m

    def _is_at_target(self, position_m: Real) -> bool:
        target_m = self._target_m
        return target_m is not None and bool(abs(position_m - target_m).max() <= self.resolution_m)

    def _forget_target(self) -> None:
        self._target_m = None
        self._travel_s = 0.0
