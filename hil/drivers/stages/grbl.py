"""An XY stage on GRBL 1.1 or grblHAL."""

import math
import re
import time
from contextlib import nullcontext, suppress

import numpy as np

from fas import MotionProfile
from fas.arrays import Real
from hil.drivers.links.link import Connection, LinkError, garbled
from hil.drivers.links.serial_link import SerialLink
from hil.drivers.stages.brake import Brake
from hil.drivers.stages.grbl_codes import GRBL_CODES, REHOME
from hil.drivers.stages.grbl_settings import GrblSettings
from hil.errors import InstrumentError
from hil.instruments import StageStatus

_STATUS = b"?"
_HOLD = b"!"
_RESET = b"\x18"
_NUMBER = r"-?[0-9]{1,9}\.[0-9]{1,9}"
_AXES = rf"({_NUMBER}),({_NUMBER})(?:,{_NUMBER})*"
_REPORT = re.compile(rf"<([A-Z][a-z]+(?::[0-9]+)?)\|([MW])Pos:{_AXES}(\|.*)?>")
_OFFSET = re.compile(rf"\|WCO:{_AXES}")
_HOMED_AXES = re.compile(r"\[HOME:.*:([0-9]{1,3})\]")
_CODE = re.compile(r"(ALARM|error):([0-9]{1,3})")
_AT_REST = ("Idle", "Alarm", "Hold:0", "Door:0", "Door:1", "Sleep", "Check")

_GREETING_POLL_S = 0.5
_BRAKING_POLL_S = 0.05
_LONGEST_BRAKING_S = 10.0
_REPORTS_PER_OFFSET = 31


class RefusedError(InstrumentError):
    """The controller answered a command with an error code."""


class GrblStage:
    """Moves in machine coordinates, so that no work offset matters, and writes no setting.

    An `ok` only means that a move is queued. Arrival shows in `status` alone.
    """

    brake_is_thread_safe = True

    _CODES = GRBL_CODES
    _HOMING_COMMANDS: tuple[str, ...] = ("$H",)
    _BOOT_S = 2.5  # an Arduino's bootloader, which runs whenever the port is opened

    def __init__(self, connection: Connection) -> None:
        self._link = SerialLink(connection)
        self._brake = Brake(lambda: self._link.write_if_open(_RESET if self._homing else _HOLD))
        self._known: GrblSettings | None = None
        self._offset: Real | None = None
        self._homed: bool | None = None  # not yet asked
        self._fault: InstrumentError | None = None
        self._in_step = False  # whether the next reply will answer the next command
        self._after_marker = False
        self._commanded = False
        self._homing = False
        self._homed_by_us = False
        self._silenced = False
        self._position_lost = False
        with self._link.closed_on_error():
            self._state = self._link.retrying(self._greet, self._link.discard_unread)

    @property
    def resolution_m(self) -> float:
        """The step of its coarser axis."""
        return float(self._machine.step_m.max())

    @property
    def travel_m(self) -> Real:
        """The corners of its machine space, which only homing fixes."""
        return self._machine.travel_m

    def describe(self) -> dict[str, str]:
        """Its firmware, state and limits. While it is busy, it gives only its state."""
        if self._state not in ("Idle", "Alarm"):
            return {"identity": "GRBL", "state": self._state}
        machine = self._machine
        return {
            "identity": f"{machine.firmware} {machine.version}",
            "state": self._state,
            "step": f"{1e6 * self.resolution_m:.4g} µm",
            "top speed": f"{1e3 * machine.fastest.speed_m_s:.4g} mm/s",
            "acceleration": f"{1e3 * machine.fastest.acceleration_m_s2:.4g} mm/s²",
            "homing": "on" if machine.homes else "off: zero is wherever it stood at power-on",
        }

    def cautions(self, planned: MotionProfile) -> list[str]:
        """Its settings that may spoil moves. Each continues a sentence about the stage."""
        return self._machine.cautions(planned)

    def close(self) -> None:
        """Let go of the port."""
        self._link.close()

    def status(self) -> StageStatus:
        """Its position and state. Any alarm or restart since it last stopped is raised."""
        if self._fault is not None:
            raise self._fault
        position = self._link.retrying(self._locate, self._link.discard_unread)
        if self._commanded and self._state not in ("Idle", "Run"):
            raise self._failed(
                f"went into the state {self._state}", f"Check its switches and buttons. {REHOME}"
            )
        if position is None:
            return StageStatus(np.full(2, math.nan), moving=True, referenced=False)
        moving = self._state not in ("Idle", "Alarm")
        if self._homed is None and self._state == "Idle":
            self._homed = self._link.retrying(self._is_homed, self._link.discard_unread)
        adrift = self._state == "Alarm" or self._position_lost or self._homed is False
        return StageStatus(position * self._machine.report_unit_m, moving, not adrift)

    def go(self, target_m: Real, profile: MotionProfile) -> None:
        """Queue a straight move. The acceleration is the controller's own."""
        if self._homed is None or not self._in_step:
            self.status()  # its settings cannot be read once it moves
        if self._homed is False or self._position_lost:  # not every firmware would refuse
            raise self._link.connection.fault("is not homed", REHOME)
        x_mm, y_mm = 1e3 * target_m
        feed = 6e4 * profile.speed_m_s
        self._commanded = True
        with self._link.once("a move"):
            self._command(f"G21 G90 G94 G53 G1 X{x_mm:.4f} Y{y_mm:.4f} F{feed:.3f}", moves=True)

    def home(self, profile: MotionProfile) -> None:
        """Run the homing cycle, at the controller's own speeds."""
        homing_s = self._machine.homing_s
        self._commanded = self._homed_by_us = False
        if self._machine.firmware != "GRBL" and self._state == "Alarm":  # a limit may block `$H`
            self._link.retrying(self._reset, self._link.discard_unread)
        self._link.retrying(self._synchronise, self._link.discard_unread)
        self._homing = True
        with self._link.once("homing"):
            for command in self._HOMING_COMMANDS:
                self._command(command, homing_s, moves=True)
        self._homing = self._position_lost = False
        self._homed_by_us = True
        self._homed = None

    def brake(self) -> None:
        """Hold the feed, which keeps the position. Only a reset stops homing."""
        self._brake.apply()

    def confirm_stopped(self) -> None:
        """Wait for the hold, then reset it to drop its queue. Unanswered, it is reset anyway."""
        try:
            if not self._homing:
                with suppress(InstrumentError):
                    self._link.retrying(self._await_rest, self._link.discard_unread)
            self._link.retrying(self._reset, self._link.discard_unread)
        finally:
            self._brake.release()
        self._fault = None
        self._commanded = self._homing = False

    @property
    def _machine(self) -> GrblSettings:
        if self._known is None:
            self._known = self._link.retrying(self._read_settings, self._link.discard_unread)
        return self._known

    def _read_settings(self) -> GrblSettings:
        build = self._query("$I")
        if any("FluidNC" in line for line in build):
            raise self._link.connection.fault(
                "runs FluidNC, whose travel and alarms are not GRBL's",
                'Set driver = "fluidnc"',
            )
        with suppress(RefusedError):  # a grblHAL that poses as GRBL names itself only here
            build += self._query("$I+")
        return GrblSettings.read(self._query("$$"), build)

    def _is_homed(self) -> bool:
        """Whether an idle controller is homed. Some are idle from power-on."""
        machine = self._machine
        if machine.locks_until_homed or not machine.homes:
            return True
        with suppress(RefusedError):
            for line in self._query("$#"):
                if axes := _HOMED_AXES.fullmatch(line):
                    return int(axes[1]) & 0b11 == 0b11
        return self._homed_by_us

    def _greet(self) -> str:
        """Its state, once it has booted. A reset would spoil a move, so that is the last resort."""
        for _ in range(math.ceil(self._BOOT_S / _GREETING_POLL_S)):
            self._link.write(_STATUS)
            deadline_s = time.monotonic() + _GREETING_POLL_S
            with suppress(LinkError):
                while not (report := _REPORT.fullmatch(self._raw_line(deadline_s))):
                    pass
                return report[1]
        self._reset()
        return self._report()[1]

    def _reset(self) -> None:
        self._link.write(_RESET)
        deadline_s = self._deadline_s()
        while not self._raw_line(deadline_s).startswith("Grbl"):
            pass
        self._in_step = self._silenced = False
        self._offset = self._homed = None

    def _await_rest(self) -> None:
        deadline_s = time.monotonic() + _LONGEST_BRAKING_S
        while not self._silenced and time.monotonic() < deadline_s:
            self._link.write(_HOLD)
            with suppress(InstrumentError):  # an alarm has stopped it too, as the next report shows
                if self._report()[1] in _AT_REST:
                    return
            time.sleep(_BRAKING_POLL_S)

    def _locate(self) -> Real | None:
        """Its machine position, in its own unit; None while it is too busy to say which that is."""
        if self._known is None and self._state not in ("Idle", "Alarm"):
            self._state = self._report()[1]
            if self._state not in ("Idle", "Alarm"):
                return None
        for _ in range(_REPORTS_PER_OFFSET):
            self._synchronise()
            self._in_step = False
            report = self._report()
            self._in_step = True
            self._state = report[1]
            position = np.array([float(report[3]), float(report[4])])
            if report[2] == "M":
                return position
            if self._offset is not None:
                return position + self._offset
        raise LinkError("reports its work position but never the offset")

    def _report(self) -> re.Match[str]:
        self._link.write(_STATUS)
        deadline_s = self._deadline_s()
        while not (line := self._line(deadline_s)).startswith("<"):
            pass
        report = _REPORT.fullmatch(line)
        if report is None:
            raise garbled(line)
        return report

    def _synchronise(self) -> None:
        """After any doubt, ask for a reply that nothing else gives, and skip all that precedes it.

        Should half a move be left in its line buffer, these characters spoil that line.
        """
        if not (self._in_step and self._link.is_open):
            self._link.write(b"$G\n")
            deadline_s = self._deadline_s()
            while not self._line(deadline_s).startswith("[GC:"):
                pass
            self._in_step = True

    def _query(self, command: str) -> list[str]:
        self._synchronise()
        return self._command(command)

    def _command(self, command: str, extra_s: float = 0.0, *, moves: bool = False) -> list[str]:
        """Send a line, and give those that come before its `ok`."""
        self._in_step = False
        with self._brake.sending_move() if moves else nullcontext():
            self._link.write(command.encode() + b"\n")
        lines = []
        deadline_s = self._deadline_s() + extra_s
        while (line := self._line(deadline_s)) != "ok":
            if (code := _CODE.fullmatch(line)) and code[1] == "error":
                raise RefusedError(
                    self._link.connection.fault(*self._CODES.explain_error(int(code[2]), command))
                )
            lines.append(line)
        self._in_step = True
        return lines

    def _line(self, deadline_s: float) -> str:
        """The next line, having dealt with all that it may say unasked."""
        line = self._raw_line(deadline_s)
        if self._after_marker and line == "ok":  # the marker's own, which answers nothing else
            line = ""
        self._after_marker = line.startswith("[GC:")
        if line.startswith("Grbl"):
            self._position_lost = True
            self._in_step = False
            raise self._failed(
                "restarted, and may have lost its position",
                f"Check its supply and its USB cable. {REHOME}",
            )
        code = _CODE.fullmatch(line)
        if code and code[1] == "ALARM" and int(code[2]) != self._CODES.homing_required:
            self._silenced = int(code[2]) in self._CODES.blocking
            raise self._failed(*self._CODES.explain_alarm(int(code[2])))
        if not line.isascii():
            raise garbled(line)
        return line

    def _raw_line(self, deadline_s: float) -> str:
        line = self._link.read_until(b"\n", deadline_s - time.monotonic()).decode("latin-1")
        if offset := _OFFSET.search(line):
            self._offset = np.array([float(offset[1]), float(offset[2])])
        return line.strip()

    def _failed(self, problem: str, remedy: str) -> InstrumentError:
        self._fault = self._link.connection.fault(problem, remedy)
        return self._fault

    def _deadline_s(self) -> float:
        return time.monotonic() + self._link.connection.timeout_s
