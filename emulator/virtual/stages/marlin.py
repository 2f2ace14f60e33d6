"""A virtual 3-D printer on Marlin 2. X and Y move a carriage; Z and the heaters are only noted."""

import re
from collections import deque
from functools import reduce
from operator import xor

import numpy as np

from emulator.virtual.scpi import Process
from emulator.virtual.stages.board import Board
from emulator.virtual.stages.carriage import Carriage
from emulator.virtual.wire import Sink, line_splitter
from fas import MotionProfile
from fas.arrays import Real
from hil.drivers.stages.marlin import HOMED_LINE

_NUMBERED = re.compile(r"N(-?[0-9]{1,10}) *(.*?)(?:\*([0-9]{1,3}))?")
_WORD = re.compile(r"([A-Z])(-?[0-9]{1,10}(?:\.[0-9]*)?)?")
_STEPS_PER_MM = 250.0
_BOOT_S = 1.0
_QUICK_STOP_S = 1.0  # it takes no command for this long
_UNSEEN_MODES = ("G21", "M18", "M84", "M220", "M410")
_HEATERS = ("M104", "M109", "M140", "M190")


class VirtualMarlin(Board):
    """It runs its commands in turn, and answers a move once that is planned.

    Args:
        carriage: What it moves.
        size_m: Its travel in X and Y, up from the home switches.
        fastest: Its top speed and its acceleration.
        cold: Whether it restarts whenever its port is opened. Otherwise it starts out as
            `faslab home` leaves it.

    Attributes:
        emergency_parser: Whether its build acts on `M410` at once.
        realtime_position: Whether its build has `M114 R`. If not, it reports the last target.
        settings: The lines that answer `M503`.
        touched: Which of "Z", "extruder" and "heater" it has been made to use.
    """

    _LINE_END = "\n"

    def __init__(
        self, carriage: Carriage, size_m: Real, fastest: MotionProfile, cold: bool = False
    ) -> None:
        super().__init__(carriage)
        self.emergency_parser = True
        self.realtime_position = True
        self.touched: set[str] = set()
        speed_mm_s = 1e3 * fastest.speed_m_s
        acceleration = 1e3 * fastest.acceleration_m_s2
        self.settings = [
            f"M92 X{_STEPS_PER_MM:.2f} Y{_STEPS_PER_MM:.2f} Z400.00 E93.00",
            f"M203 X{speed_mm_s:.2f} Y{speed_mm_s:.2f} Z5.00 E25.00",
            f"M201 X{acceleration:.2f} Y{acceleration:.2f} Z100.00 E5000.00",
            f"M204 P{acceleration:.2f} R500.00 T{acceleration:.2f}",
        ]
        self._size_mm = 1e3 * size_m
        self._fastest = fastest
        self._cold = cold
        self._zero_mm: Real = np.zeros(2)  # where it believes its zero to be
        self._planned_mm: Real
        self._levelling: bool
        self._forget()
        self._start(self._run_commands())
        self._start(self._run_planner())
        self._last_line = HOMED_LINE
        carriage.on_fault = self._suffer

    def connect(self, send: Sink) -> Sink:
        """Accept a client, whose replies go to `send`; give the sink for its bytes."""
        self._send = send
        if self._cold:
            self.power_cycle()
        return line_splitter(self._receive)

    def power_cycle(self) -> None:
        """Lose power for a moment, and with it the position."""
        self._forget()
        self._deaf = True
        self._start(self._boot())

    def _boot(self) -> Process:
        yield self._env.timeout(_BOOT_S)
        self._zero_mm = self._zero_mm + self._position_mm
        self._planned_mm = np.zeros(2)
        self._deaf = False
        self._say("start", "Marlin 2.1.2 (virtual)")
        self._start(self._run_commands())
        self._start(self._run_planner())

    def _receive(self, line: str) -> None:
        command = line.partition(";")[0].strip()
        if self._deaf or not command:
            return
        if numbered := _NUMBERED.fullmatch(command):
            command = numbered[2]
            if problem := self._line_error(numbered):
                last = self._last_line
                self._say(f"Error:{problem}, Last Line: {last}", f"Resend: {last + 1}", "ok")
                return
            self._last_line = int(numbered[1])
        if command == "M410" and self.emergency_parser:
            self._quick_stop()
        self._commands.append(command)
        self._wake()

    def _line_error(self, numbered: re.Match[str]) -> str | None:
        if int(numbered[1]) != self._last_line + 1 and "M110" not in numbered[2]:
            return "Line Number is not Last Line Number+1"
        if numbered[3] is None:
            return "No Checksum with line number"
        checksum = reduce(xor, map(ord, numbered[0].rpartition("*")[0]))
        return "checksum mismatch" if checksum != int(numbered[3]) else None

    def _run_commands(self) -> Process:
        while True:
            if (busy_s := self._busy_until_s - self._env.now) > 1e-9:
                yield self._env.timeout(busy_s)
            elif self._commands:
                yield from self._execute(self._commands.popleft())
                self._say("ok")
            else:
                yield self._changed

    def _execute(self, command: str) -> Process:
        code, _, text = command.partition(" ")
        words = {letter: float(number or "nan") for letter, number in _WORD.findall(text)}
        values = {letter: value for letter, value in words.items() if not np.isnan(value)}
        if code in ("G0", "G1"):
            self._plan(values)
        elif code == "G28":
            yield from self._home(words)
        elif code in ("G90", "G91"):
            self._relative = code == "G91"
        elif code == "M110":
            self._last_line = int(values.get("N", self._last_line))
        elif code == "M400":
            yield from self._finish_moves()
        elif code == "M420":
            self._levelling = bool(values.get("S", self._levelling))
        elif code in _HEATERS:
            self.touched.add("heater")
        elif code not in _UNSEEN_MODES:
            self._say(*self._answer(code, text))

    def _answer(self, code: str, text: str) -> list[str]:
        if code == "M114":
            is_real = self.realtime_position and "R" in text
            x_mm, y_mm = self._position_mm if is_real else self._planned_mm
            counts = f"X:{x_mm * _STEPS_PER_MM:.0f} Y:{y_mm * _STEPS_PER_MM:.0f} Z:0"
            return [f"X:{x_mm:.2f} Y:{y_mm:.2f} Z:0.00 E:0.00 Count {counts}"]
        width_mm, depth_mm = self._size_mm
        answers = {
            "M115": [
                "FIRMWARE_NAME:Marlin 2.1.2 (virtual) PROTOCOL_VERSION:1.0 EXTRUDER_COUNT:1",
                f"Cap:EMERGENCY_PARSER:{self.emergency_parser:d}",
            ],
            "M118": [text],
            "M211": [
                "  M211 S1 ; ON",
                f"  Min:  X0.00 Y0.00 Z0.00   Max:  X{width_mm:.2f} Y{depth_mm:.2f} Z250.00",
            ],
            "M503": [f"echo:  {line}" for line in self.settings],
        }
        return answers.get(code, [f'echo:Unknown command: "{code}"'])

    def _plan(self, values: dict[str, float]) -> None:
        if values.get("F", 0.0) > 0:
            self._speed_m_s = max(values["F"], 1.0) / 6e4
        target_mm = self._planned_mm.copy()
        for axis, letter in enumerate("XY"):
            if letter in values:
                target_mm[axis] = values[letter] + self._relative * target_mm[axis]
        if "Z" in values or self._levelling:
            self.touched.add("Z")
        if "E" in values:
            self.touched.add("extruder")
        self._planned_mm = target_mm.clip(0, self._size_mm)  # the software endstops say nothing
        self._moves.append((self._planned_mm, self._speed_m_s))
        self._wake()

    def _home(self, words: dict[str, float]) -> Process:
        yield from self._finish_moves()
        letters = [letter for letter in "XYZ" if letter in words] or list("XYZ")
        if "Z" in letters or words.get("R") != 0:
            self.touched.add("Z")
        self._homing = True
        for axis in ("XY".index(letter) for letter in letters if letter != "Z"):
            self._zero_mm[axis] = 0.0
            self._planned_mm = self._position_mm
            self._planned_mm[axis] = 0.0
            self._drive(self._planned_mm, self._fastest.speed_m_s)
            yield self._env.timeout(self._carriage.remaining_s())
        self._carriage.find_home()
        self._homing = False
        self._levelling = True  # as on a build with ENABLE_LEVELING_AFTER_G28
        self._say(*self._answer("M114", ""))

    def _finish_moves(self) -> Process:
        while self._moves or self._stalled or self._carriage.remaining_s():
            yield self._change_or_arrival()
        yield self._env.timeout(max(self._busy_until_s - self._env.now, 0.0))

    def _run_planner(self) -> Process:
        carriage = self._carriage
        while True:
            while self._moves and not self._stalled:
                way_mm = self._moves[0][0] - self._heading_for_mm
                if carriage.remaining_s() and not carriage.continues(way_mm):
                    break
                self._drive(*self._moves.popleft())
                self._wake()
            yield self._change_or_arrival()

    def _drive(self, target_mm: Real, speed_m_s: float) -> None:
        self._heading_for_mm = target_mm
        stepped_mm = np.round(target_mm * _STEPS_PER_MM) / _STEPS_PER_MM + self._zero_mm
        profile = MotionProfile(
            min(speed_m_s, self._fastest.speed_m_s), self._fastest.acceleration_m_s2
        )
        self._carriage.drive(1e-3 * stepped_mm - self._carriage.position_m, profile)

    @property
    def _position_mm(self) -> Real:
        steps = np.round((1e3 * self._carriage.position_m - self._zero_mm) * _STEPS_PER_MM)
        return np.asarray(steps / _STEPS_PER_MM)

    def _quick_stop(self) -> None:
        if self._homing:  # the move has ended, and the switch was not reached
            self._forget()
            self._deaf = True
            self._say("echo:Homing Failed", "Error:Printer halted. kill() called!")
            return
        self._carriage.halt()
        self._moves.clear()
        self._stalled = False
        self._planned_mm = self._position_mm
        self._busy_until_s = self._env.now + _QUICK_STOP_S

    def _suffer(self, kind: str) -> None:
        if kind == "reset":
            self.power_cycle()
        elif self._homing:
            self._quick_stop()
        else:
            self._carriage.halt()
            self._stalled = kind == "stall"
            if kind == "limit":
                self._say(f"echo:endstops hit:  X:{self._position_mm[0]:.2f}")
            self._wake()

    def _forget(self) -> None:
        """Stop dead, and lose all that is in its memory."""
        self._stop_dead()
        self._commands: deque[str] = deque()
        self._moves: deque[tuple[Real, float]] = deque()
        self._planned_mm = self._heading_for_mm = self._position_mm
        self._speed_m_s = self._fastest.speed_m_s
        self._last_line = 0
        self._busy_until_s = 0.0
        self._levelling = True
        self._deaf = self._homing = self._stalled = self._relative = False
