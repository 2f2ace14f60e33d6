"""A virtual GRBL 1.1h. X and Y move a carriage; Z is only counted."""

import re
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import simpy

from emulator.virtual.scpi import Process
from emulator.virtual.stages.board import Board
from emulator.virtual.stages.carriage import Carriage
from emulator.virtual.stages.gcode import DEFAULT_SETTINGS, Dwell, GrblError, Modes, Move
from emulator.virtual.wire import Sink
from fas import MotionProfile
from fas.arrays import Real, lengths

_BOOT_S = 1.0
_START_S = 0.002  # between a move's `ok` and the state `Run`


class VirtualGrbl(Board):
    """A board that restarts whenever its port is opened.

    Args:
        carriage: What it moves.
        settings: Those that differ from the defaults; None for a blank EEPROM.
        cold: Whether a restart is an Arduino's, deaf for a second and then not knowing where it
            is. Otherwise it is a soft reset, and the stage starts out homed.
    """

    _BANNER = "Grbl 1.1h ['$' for help]"
    _BUILD: tuple[str, ...] = ("[VER:1.1h.20190830:]", "[OPT:V,15,128]")
    _LINE_END = "\r\n"
    _RECEIVE_BUFFER = 128
    _LINE_BUFFER = 80
    _PLANNER_SLOTS = 15

    def __init__(
        self, carriage: Carriage, settings: Mapping[int, float] | None, cold: bool = False
    ) -> None:
        super().__init__(carriage)
        self._cold = cold
        self._settings = DEFAULT_SETTINGS | dict(settings or {})
        self._blank = settings is None
        self._zero_mm: Real = np.zeros(3)  # where it believes its zero to be
        self._state = "Idle"
        self._z_mm = 0.0
        self._line = ""
        self._modes = Modes()
        self._running = Move(np.zeros(3), 0.0)
        self._forget()
        carriage.on_fault = self._suffer

    def connect(self, send: Sink) -> Sink:
        """Accept a client, whose replies go to `send`; give the sink for its bytes."""
        self._send = send
        self._answering = False
        if self._cold:
            self.power_cycle()
        else:
            self._reset()
        return self._receive

    def _receive(self, data: bytes) -> None:
        for byte in data:
            if byte == 0x18 and self._state != "Boot":
                self._reset()
            elif self._deaf:
                continue
            elif byte in b"?!~\x85":
                self._act_at_once(byte)
            elif byte < 0x80 and len(self._unread) < self._RECEIVE_BUFFER:
                self._unread.append(byte)
                self._read_on()

    def _act_at_once(self, byte: int) -> None:
        if byte == ord("?") and self._state != "Home":
            self._say(self._report())
        elif byte in b"!\x85" and self._state == "Jog":
            self._queue.clear()
            self._carriage.brake()
        elif byte == ord("!") and self._state in ("Idle", "Run"):
            self._state = "Hold"
            if self._carriage.remaining_s():
                self._queue.appendleft(self._running)
            self._carriage.brake()
        elif byte == ord("~") and self._state == "Hold" and not self._carriage.remaining_s():
            self._state = "Run"
        self._wake()

    def _read_on(self) -> None:
        """Take bytes from the receive buffer, until a line has to wait."""
        while self._unread and not self._answering and self._state != "Hold":
            if (byte := self._unread.popleft()) not in b"\r\n":
                self._line += chr(byte).upper() * (byte > 0x20)
                continue
            line = re.sub(r"\(.*?(\)|$)|;.*", "", self._line)
            self._line = ""
            steps = self._answer(line)
            self._answering = True
            if (wait := next(steps, None)) is not None:
                self._start(self._resume(steps, wait))

    def _resume(self, steps: Process, wait: simpy.Event) -> Process:
        yield wait
        yield from steps
        self._read_on()

    def _answer(self, line: str) -> Process:
        try:
            yield from self._execute(line)
        except GrblError as error:
            self._say(f"error:{error.code}")
        else:
            self._say("ok")
        self._answering = False

    def _execute(self, line: str) -> Process:
        if len(line) >= self._LINE_BUFFER:
            raise GrblError(11)
        if line.startswith("$"):
            yield from self._system(line[1:])
        elif line:
            yield from self._gcode(line)

    def _gcode(self, line: str) -> Process:
        if self._state in ("Alarm", "Jog"):
            raise GrblError(9)
        modes = replace(self._modes)
        block = modes.interpret(line, self._planned_mm)
        if modes.offset_mm is not self._modes.offset_mm:
            self._reports_to_offset = 0
        self._modes = modes
        if isinstance(block, Dwell):
            while self._queue or self._state != "Idle":
                yield self._changed
            yield self._env.timeout(block.duration_s)
        elif isinstance(block, Move):
            if self._beyond_limits(block.target_mm):
                self._lock_up(2)
                yield self._env.event()  # only a reset ends this
            yield from self._plan(block)

    def _system(self, command: str) -> Process:
        setting = re.fullmatch(r"([0-9]{1,3})=([0-9]{1,8}\.?[0-9]*)", command)
        if command == "G":
            self._say(self._modes.report())
        elif command == "X":
            if self._state == "Alarm":
                self._state = "Idle"
                self._say("[MSG:Caution: Unlocked]")
        elif command.startswith("J="):
            yield from self._jog(command[2:])
        elif self._state not in ("Idle", "Alarm"):
            raise GrblError(8)
        elif command == "$":
            self._say(*self._listing())
        elif command in ("I", "#"):
            self._say(*self._information(command))
        elif command == "H":
            yield from self._home()
        elif setting and int(setting[1]) in self._settings:
            self._store(int(setting[1]), float(setting[2]))
        else:
            raise GrblError(3)

    def _information(self, command: str) -> tuple[str, ...]:
        """The answer to `$I`, or to `$#` without its offsets."""
        return self._BUILD if command == "I" else ()

    def _store(self, number: int, value: float) -> None:
        if number == 20 and value and not self._settings[22]:
            raise GrblError(10)
        if (number >= 100 or number == 25) and not value:
            raise GrblError(4)
        self._settings[number] = type(DEFAULT_SETTINGS[number])(value)

    def _jog(self, line: str) -> Process:
        if self._state not in ("Idle", "Jog"):
            raise GrblError(8)
        block = replace(self._modes, rapid=False, feed=0.0).interpret(line, self._planned_mm)
        if isinstance(block, Move):
            if self._beyond_limits(block.target_mm):
                raise GrblError(15)
            self._state = "Jog"
            yield from self._plan(block)

    def _home(self, axes: Sequence[int] = (0, 1, 2)) -> Process:
        if not self._settings[22]:
            raise GrblError(5)
        self._state = "Home"
        homing = np.isin(range(3), axes)
        home_mm = np.where(homing, -self._settings[27], self._position_mm)
        self._zero_mm = np.where(homing, 0.0, self._zero_mm)
        self._drive(Move(home_mm, self._settings[25]))
        yield self._env.timeout(self._carriage.remaining_s())
        self._carriage.find_home()
        self._state = "Idle"
        self._planned_mm = home_mm

    def _plan(self, block: Move) -> Process:
        while len(self._queue) >= self._PLANNER_SLOTS:
            yield self._changed
        self._planned_mm = block.target_mm
        self._queue.append(block)
        self._wake()

    def _run_planner(self) -> Process:
        carriage = self._carriage
        while True:
            if self._queue and self._state == "Idle":
                yield self._env.timeout(_START_S)
                self._state = "Run" if self._state == "Idle" else self._state
            if self._state in ("Run", "Jog") and not self._stalled:
                while self._queue and self._can_start(self._queue[0]):
                    self._drive(self._queue.popleft())
                if not carriage.remaining_s() and self._on_a_limit_switch:
                    self._lock_up(1)
                elif not carriage.remaining_s():
                    if self._state == "Jog":
                        self._planned_mm = self._position_mm
                    self._state = "Idle"
                self._wake()
                self._read_on()
            if not (self._queue and self._state == "Idle"):
                yield self._change_or_arrival()

    def _can_start(self, block: Move) -> bool:
        """A move waits for the one before to stop, unless it leads straight on from it."""
        if not self._carriage.remaining_s():
            return True
        return self._carriage.continues((block.target_mm - self._running.target_mm)[:2])

    def _drive(self, block: Move) -> None:
        steps = self._axes(100)
        target_mm = np.round(block.target_mm * steps) / steps + self._zero_mm
        way_m = 1e-3 * target_mm[:2] - self._carriage.position_m
        self._running = block
        self._z_mm = float(target_mm[2])
        shares = np.maximum(np.abs(way_m), 1e-12) / max(float(lengths(way_m)), 1e-12)
        feed, acceleration = ((self._axes(first)[:2] / shares).min() for first in (110, 120))
        self._carriage.drive(way_m, MotionProfile(min(feed, block.feed) / 6e4, acceleration / 1e3))

    def _report(self) -> str:
        state = self._state
        carriage = self._carriage
        offset_mm = self._modes.offset_mm
        if state == "Hold":
            state += ":1" if carriage.remaining_s() else ":0"
        name, origin_mm = ("MPos", 0.0) if int(self._settings[10]) & 1 else ("WPos", offset_mm)
        fields = [state, f"{name}:{self._shown(self._position_mm - origin_mm)}"]
        fields.append(f"FS:{6e4 * lengths(carriage.velocity_m_s()):.0f},0")
        if self._reports_to_offset == 0:
            fields.append(f"WCO:{self._shown(offset_mm)}")
            self._reports_to_offset = 10 if state in ("Idle", "Alarm") else 30
        self._reports_to_offset -= 1
        return f"<{'|'.join(fields)}>"

    def _shown(self, values_mm: Real) -> str:
        unit_mm, places = (25.4, 4) if self._settings[13] else (1.0, 3)
        return ",".join(f"{round(value / unit_mm, places) + 0.0:.{places}f}" for value in values_mm)

    def _listing(self) -> list[str]:
        return [
            f"${number}={value:.{3 * isinstance(DEFAULT_SETTINGS[number], float)}f}"
            for number, value in self._settings.items()
        ]

    @property
    def _position_mm(self) -> Real:
        true_mm = np.append(1e3 * self._carriage.position_m, self._z_mm)
        return np.asarray(np.round((true_mm - self._zero_mm) * self._axes(100)) / self._axes(100))

    def _axes(self, first: int) -> Real:
        return np.array([self._settings[first + axis] for axis in range(3)])

    @property
    def _on_a_limit_switch(self) -> bool:
        """Homing puts machine zero where the switches trip."""
        return bool(self._settings[21] and (self._carriage.position_m > -1e-9).any())

    @property
    def _soft_limit_margin_mm(self) -> float:
        return 0.0

    def _beyond_limits(self, target_mm: Real) -> bool:
        margin_mm = np.array([1, 1, 0]) * self._soft_limit_margin_mm
        outside = (target_mm > -margin_mm) | (target_mm < margin_mm - self._axes(130))
        return bool(self._settings[20] and outside.any())

    def _suffer(self, kind: str) -> None:
        if kind == "reset":
            self.power_cycle()
        elif kind == "stall":  # the firmware hangs on in its state, and no step comes
            self._carriage.halt()
            self._stalled = True
        elif self._state == "Home":
            self._say("ALARM:8")
            self._state = "Alarm"
            self._reset()
        else:
            self._lock_up(1)

    def _lock_up(self, alarm: int) -> None:
        self._carriage.halt()
        self._state = "Alarm"
        self._deaf = True
        self._say(f"ALARM:{alarm}", "[MSG:Reset to continue]")

    def _reset(self) -> None:
        moving = self._state in ("Run", "Jog", "Home") or self._carriage.remaining_s()
        if self._answering:
            self._say("ok")
        if moving:
            self._say("ALARM:6" if self._state == "Home" else "ALARM:3")
        self._state = "Alarm" if moving or self._state == "Alarm" else "Idle"
        self._forget()
        self._greet()

    def power_cycle(self) -> None:
        """Lose power for a moment, and with it the position."""
        self._state = "Boot"
        self._forget()
        self._deaf = True
        self._start(self._boot())

    def _boot(self) -> Process:
        yield self._env.timeout(_BOOT_S)
        self._zero_mm = self._zero_mm + self._position_mm
        self._planned_mm = np.zeros(3)
        self._state = "Alarm" if self._locks_at_power_on else "Idle"
        self._deaf = False
        self._greet()

    @property
    def _locks_at_power_on(self) -> bool:
        return bool(self._settings[22])

    def _greet(self) -> None:
        if self._blank:
            self._say("error:7", *self._listing())
        self._blank = False
        self._say("", self._BANNER, *["[MSG:'$H'|'$X' to unlock]"] * (self._state == "Alarm"))

    def _forget(self) -> None:
        """Stop dead, and empty every buffer."""
        self._stop_dead()
        self._unread: deque[int] = deque()
        self._queue: deque[Move] = deque()
        self._line = ""
        self._modes = Modes()
        self._answering = self._deaf = self._stalled = False
        self._reports_to_offset = 0
        self._planned_mm = self._position_mm
        self._start(self._run_planner())
