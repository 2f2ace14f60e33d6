"""A virtual chain of two-axis Zaber controllers, each with an XY stage."""

import re
from collections.abc import Sequence

import numpy as np

from emulator.virtual.scpi import Process
from emulator.virtual.stages.carriage import Carriage
from emulator.virtual.wire import Sink, line_splitter
from fas import MotionProfile
from fas.arrays import Real

MICROSTEP_M = 0.15625e-6

_COMMAND = re.compile(
    r"/(?P<body>(?:(?P<device>[0-9]{1,2})(?: +(?P<axis>[0-9])(?: +(?P<id>[0-9]{1,2}))?)?\b)?"
    r" *(?P<words>[^:]*))(?::(?P<checksum>[0-9A-Fa-f]{2}))?"
)
_SPEED_M_S = MICROSTEP_M / 1.6384  # for a setting of 1
_ACCELERATION_M_S2 = 1e4 * _SPEED_M_S
DEVICE_FACTS = {
    "deviceid": "30342",
    "version": "7.38",
    "system.axiscount": "2",
    "comm.packet.size.max": "80",
}
_PACE = ("maxspeed", "accel")
_BY_URGENCY = ("FS", "WL", "WR", "NI")


class _RejectedError(Exception):
    """The argument is the protocol's word for why."""


class ZaberController:
    """One device. Its axes move independently, and count from their home sensors."""

    def __init__(
        self, carriage: Carriage, travel_m: Real, fastest: MotionProfile, homed: bool = True
    ) -> None:
        self._carriage = carriage
        self._zero: Real = np.zeros(2)  # where it believes its zero to be, in microsteps
        self._top_speed = round(2 * fastest.speed_m_s / _SPEED_M_S)
        self._settings = [
            {
                "limit.min": 0,
                "limit.max": round(length_m / MICROSTEP_M),
                "limit.approach.maxspeed": self._top_speed // 2,
                "maxspeed": self._top_speed // 2,
                "accel": max(round(fastest.acceleration_m_s2 / _ACCELERATION_M_S2), 1),
                "resolution": 64,
            }
            for length_m in travel_m
        ]
        self._flags: list[set[str]] = [set(), set()]
        self._braking = [False, False]
        carriage.on_fault = self._suffer
        if not homed:
            self.power_cycle()

    def answer(self, axis: int, words: list[str]) -> str:
        """The reply to a command, from its verdict on. Axis 0 means both."""
        axes = [0, 1] if axis == 0 else [axis - 1]
        if axis > 2:
            return "RJ IDLE -- BADAXIS"
        try:
            verdict = "OK"
            data = self._execute(axes, words)
        except _RejectedError as rejection:
            verdict = "RJ"
            data = str(rejection)
        state = "BUSY" if any(map(self._carriage.remaining_s, axes)) else "IDLE"
        return f"{verdict} {state} {next(iter(self._warnings(axes)), '--')} {data}"

    def power_cycle(self) -> None:
        """Lose power for a moment, and with it the position."""
        self._suffer("reset")

    def _execute(self, axes: list[int], words: list[str]) -> str:
        match words:
            case ["get", name]:
                return DEVICE_FACTS.get(name) or " ".join(str(self._get(a, name)) for a in axes)
            case ["warnings", *rest] if rest in ([], ["clear"]):
                warnings = self._warnings(axes)
                for axis in axes if rest else ():
                    self._flags[axis] &= {"WR"}
                return " ".join([f"{len(warnings):02}", *warnings])
            case _ if words:
                for axis in axes:
                    self._act(axis, words)
        return "0"

    def _act(self, axis: int, words: list[str]) -> None:
        match words:
            case ["set", "maxspeed" | "accel" as name, value]:
                self._settings[axis][name] = self._paced(name, value)
            case ["move", "abs" | "rel" as kind, value, *given] if len(given) <= len(_PACE):
                pace = {name: self._paced(name, n) for name, n in zip(_PACE, given, strict=False)}
                start = self._get(axis, "pos") * (kind == "rel")
                limit = self._get(axis, "limit.max")
                if "WR" in self._flags[axis]:
                    raise _RejectedError("BADDATA")
                target = start + _whole(value, -start, limit - start) + self._zero[axis]
                self._drive(axis, target, pace)
            case ["home"]:
                self._drive(axis, 0.0, {})
                self._carriage.env.process(self._finish_homing(axis))
            case ["stop"]:
                if self._braking[axis] and self._carriage.remaining_s(axis):
                    self._carriage.halt()  # a second order stops it dead
                self._braking[axis] = True
                self._carriage.brake(axis)
            case _:
                raise _RejectedError("BADCOMMAND")

    def _paced(self, name: str, word: str) -> int:
        return _whole(word, 1, self._top_speed if name == "maxspeed" else 2**31)

    def _get(self, axis: int, name: str) -> int:
        if name == "pos":
            return round(float(self._carriage.position_m[axis] / MICROSTEP_M - self._zero[axis]))
        if name not in self._settings[axis]:
            raise _RejectedError("BADCOMMAND")
        return int(self._settings[axis][name])

    def _drive(self, axis: int, target: float, pace: dict[str, int]) -> None:
        settings = self._settings[axis] | pace
        carriage = self._carriage
        flags = self._flags[axis]
        self._braking[axis] = False
        (flags.add if carriage.remaining_s(axis) else flags.discard)("NI")
        way_m = np.eye(2)[axis] * (target * MICROSTEP_M - carriage.position_m[axis])
        profile = MotionProfile(
            settings["maxspeed"] * _SPEED_M_S, settings["accel"] * _ACCELERATION_M_S2
        )
        carriage.drive(way_m, profile, axis)

    def _finish_homing(self, axis: int) -> Process:
        yield self._carriage.env.timeout(max(self._carriage.remaining_s(axis) - 1e-5, 0.0))
        if abs(self._carriage.position_m[axis]) < MICROSTEP_M:
            self._zero[axis] = 0.0
            self._flags[axis].discard("WR")
            self._carriage.find_home()

    def _warnings(self, axes: list[int]) -> list[str]:
        return [flag for flag in _BY_URGENCY if any(flag in self._flags[a] for a in axes)]

    def _suffer(self, kind: str) -> None:
        self._carriage.halt()
        if kind == "reset":
            self._zero = self._carriage.position_m / MICROSTEP_M
        for flags in self._flags:
            flags.add({"reset": "WR", "limit": "WL", "stall": "FS"}[kind])


class VirtualZaberChain:
    """Devices 1, 2, … on one line. A command with a bad checksum is not answered."""

    def __init__(self, controllers: Sequence[ZaberController]) -> None:
        self._controllers = controllers

    def connect(self, send: Sink) -> Sink:
        """Accept a client, whose replies go to `send`; give the sink for its bytes."""
        return line_splitter(lambda line: self._answer(line, send))

    def _answer(self, line: str, send: Sink) -> None:
        command = _COMMAND.fullmatch(line)
        if command is None:
            return
        checked = command["checksum"] is not None
        if checked and (_byte_sum(command["body"]) + int(command["checksum"], 16)) % 256:
            return
        axis = int(command["axis"] or 0)
        echo = f"{int(command['id']):02} " if command["id"] else ""
        for device, controller in enumerate(self._controllers, start=1):
            if int(command["device"] or 0) in (0, device):
                body = f"{device:02} {axis} {echo}"
                body += controller.answer(axis, command["words"].split())
                send(f"@{body}{f':{-_byte_sum(body) % 256:02X}' * checked}\r\n".encode())


def _byte_sum(text: str) -> int:
    return sum(text.encode("latin-1"))


def _whole(word: str, least: int, most: int) -> int:
    if not (re.fullmatch(r"-?[0-9]{1,12}", word) and least <= int(word) <= most):
        raise _RejectedError("BADDATA")
    return int(word)
