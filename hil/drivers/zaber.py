"""XY stages on a chain of Zaber devices, in their ASCII protocol."""

import itertools
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fas import MotionProfile
from fas.arrays import Real, lengths
from hil.drivers.link import Connection, LinkError, garbled
from hil.drivers.serial_link import SerialLink
from hil.instruments import StageStatus

_REPLY = re.compile(
    r"@(?P<device>[0-9]{2}) (?P<axis>[0-9]) (?P<id>[0-9]{2}) (?P<verdict>OK|RJ) "
    r"(?P<state>IDLE|BUSY) (?P<flag>--|[A-Z]{2}) (?P<data>[^:]*)(?::(?P<checksum>[0-9A-F]{2}))?"
)
_SPEED_SCALE = 1.6384  # per microstep/s
_ACCELERATION_SCALE = 1.6384e-4  # per microstep/s²
_POLL_S = 0.05
_LONGEST_BRAKING_S = 10.0

_REHOME = "Clear the way, then run `faslab home`"
_FLAGS = {
    "WR": ("has lost its reference position", f"Check its supply. {_REHOME}"),
    "WH": ("has not been homed", _REHOME),
    "WL": ("met a limit sensor where it expected none", _REHOME),
    "WS": ("stalled and recovered, off its path", f"Lower the speed or the load. {_REHOME}"),
    "WM": ("was displaced while at rest", _REHOME),
    "FS": ("stalled", f"Lower the speed or the load. {_REHOME}"),
    "FE": ("could not reach or leave a limit sensor", f"Check the sensor. {_REHOME}"),
    "FD": ("has turned its motor driver off", "Check its supply and temperature"),
    "NC": ("was moved by its knob", _REHOME),
}
_REJECTIONS = {
    "BADDATA": ("a value is out of range", "Check its origin, microstep and speed in the setup"),
    "BADAXIS": ("it has no such axis", "Check its device in the setup"),
    "BADCOMMAND": ("it does not know the command", "Use firmware 6.06 or later"),
    "PARKED": ("it is parked", "Unpark it"),
    "STATUSBUSY": ("it is busy", "Wait for it to stop"),
}


class Axis(NamedTuple):
    """An address on the chain."""

    device: int
    number: int


def checksum(body: str) -> str:
    """The two hex digits that make a message's bytes sum to zero."""
    return f"{-sum(body.encode('latin-1')) % 256:02X}"


class ZaberChain:
    """The line that the devices share. Each command carries an id, so no late reply can mislead."""

    def __init__(self, connection: Connection) -> None:
        self.link, self._ids = SerialLink(connection), itertools.cycle(range(100))

    def send(self, commands: Sequence[tuple[Axis, str]]) -> list[int]:
        """Write commands together, so that their axes act together; give their ids."""
        ids = [next(self._ids) for _ in commands]
        bodies = [
            f"{axis.device} {axis.number} {number:02} {words}".strip()
            for number, (axis, words) in zip(ids, commands, strict=True)
        ]
        self.link.write("".join(f"/{body}:{checksum(body)}\n" for body in bodies).encode())
        return ids

    def exchange(self, commands: Sequence[tuple[Axis, str]]) -> list[re.Match[str]]:
        """Send commands, and give their replies in the same order."""
        keys = [(*a, number) for number, (a, _) in zip(self.send(commands), commands, strict=True)]
        replies: dict[tuple[int, ...], re.Match[str]] = {}
        deadline_s = time.monotonic() + self.link.connection.timeout_s
        while not all(key in replies for key in keys):
            line = self.link.read_until(b"\n", deadline_s - time.monotonic())
            text = line.decode("latin-1").strip()
            if not text or text[0] in "#!":  # information and alerts
                continue
            reply = _REPLY.fullmatch(text)
            if reply is None or reply["checksum"] not in (None, checksum(text[1:-3])):
                raise garbled(text)
            replies[int(reply["device"]), int(reply["axis"]), int(reply["id"])] = reply
        return [replies[key] for key in keys]


class ZaberStage:
    """Two axes, whose speeds and accelerations are set in proportion so that they run straight.

    Those two settings outlast a power cycle, so `close` puts them back.
    """

    def __init__(
        self, connection: Connection, chain: ZaberChain, axes: tuple[Axis, Axis], microstep_m: float
    ) -> None:
        self._connection, self._chain, self._axes = connection, chain, axes
        self.resolution_m = microstep_m
        self._found: dict[str, Real] = {}
        self._commanded = self._moving = False
        device = [(Axis(axes[0].device, 0), f"get {key}") for key in ("deviceid", "version")]
        self._identity = [self._repeatable([command])[0]["data"] for command in device]

    @cached_property
    def travel_m(self) -> Real:
        """The corners that its limit settings allow."""
        return self.resolution_m * np.array([self._get("limit.min"), self._get("limit.max")])

    def describe(self) -> dict[str, str]:
        """Its first device's model and firmware, and any warning."""
        flags = [reply["flag"] for reply in self._both("") if reply["flag"] != "--"]
        return {
            "identity": "Zaber device {}, firmware {}".format(*self._identity),
            "warnings": ", ".join(dict.fromkeys(flags)) or "none",
            "step": f"{1e6 * self.resolution_m:.6g} µm",
        }

    def close(self) -> None:
        """Restore the settings, unless it may be moving. The chain is its opener's to close."""
        if not (self._moving or self._chain.link.is_failing):
            for setting, values in self._found.items():
                self._set(setting, values)

    def status(self) -> StageStatus:
        """Its position and state. A warning is raised if it came after a command of ours."""
        link = self._chain.link
        position, replies = link.retrying(lambda: self._read("pos"), link.discard_unread)
        self._moving = any(reply["state"] == "BUSY" for reply in replies)
        flags = [r["flag"] for r in replies if r["flag"] in _FLAGS or r["flag"][0] == "F"]
        if flags and self._commanded:
            problem, remedy = _FLAGS.get(flags[0], ("has a fault", "Look it up in its manual"))
            raise self._connection.fault(f"{problem} ({flags[0]})", remedy)
        return StageStatus(position * self.resolution_m, self._moving, not flags)

    def go(self, target_m: Real, profile: MotionProfile) -> None:
        """Start both axes. A further target on the same line takes over at speed."""
        if not self._moving:
            way_m = np.abs(target_m - self.status().position_m)
            self._pace(way_m / max(float(lengths(way_m)), self.resolution_m), profile)
        self._commanded = self._moving = True
        steps = np.rint(target_m / self.resolution_m)
        self._unrepeatable("a move", [f"move abs {step:.0f}" for step in steps])

    def home(self, profile: MotionProfile) -> None:
        """Clear its warnings, and home both axes."""
        self._commanded = False
        self._both("warnings clear")
        self._pace(np.ones(2), profile)
        self._moving = True
        self._unrepeatable("homing", ["home", "home"])
        # It seeks the sensor at a speed of its own, which may be far below ours.
        seeking_m_s = self._get("limit.approach.maxspeed") / _SPEED_SCALE * self.resolution_m
        speed_m_s = np.clip(seeking_m_s, self.resolution_m, profile.speed_m_s)
        self._await_rest(10 + 2 * (np.ptp(self.travel_m, axis=0) / speed_m_s).max())
        self._commanded = True
        self.status()

    def brake(self) -> None:
        """Send `stop` to both axes."""
        with suppress(LinkError):
            self._chain.send([(axis, "stop") for axis in self._axes])

    def confirm_stopped(self) -> None:
        """Wait until both axes are idle. The order is repeated, as the first may have been lost."""
        self._commanded = False
        if any(reply["state"] == "BUSY" for reply in self._both("")):
            self._both("stop")
        self._await_rest(_LONGEST_BRAKING_S)

    def _await_rest(self, limit_s: float) -> None:
        deadline_s = time.monotonic() + limit_s
        while any(reply["state"] == "BUSY" for reply in self._both("")):
            if time.monotonic() > deadline_s:
                raise self._connection.fault(f"still moves after {limit_s:.0f} s", "Switch it off")
            time.sleep(_POLL_S)
        self._moving = False

    def _pace(self, shares: Real, profile: MotionProfile) -> None:
        for setting, value in (
            ("maxspeed", profile.speed_m_s * _SPEED_SCALE),
            ("accel", profile.acceleration_m_s2 * _ACCELERATION_SCALE),
        ):
            if setting not in self._found:
                self._found[setting] = self._get(setting)
            # Zero would be refused as a speed, and means infinite as an acceleration.
            self._set(setting, np.maximum(shares * value / self.resolution_m, 1))

    def _set(self, setting: str, values: Real) -> None:
        for axis, value in zip(self._axes, values, strict=True):
            self._repeatable([(axis, f"set {setting} {value:.0f}")])

    def _get(self, setting: str) -> Real:
        link = self._chain.link
        return link.retrying(lambda: self._read(setting)[0], link.discard_unread)

    def _read(self, setting: str) -> tuple[Real, list[re.Match[str]]]:
        replies = self._accepted([(axis, f"get {setting}") for axis in self._axes])
        for reply in replies:
            if not re.fullmatch(r"-?[0-9]+", reply["data"]):
                raise garbled(reply[0])
        return np.array([float(reply["data"]) for reply in replies]), replies

    def _both(self, words: str) -> list[re.Match[str]]:
        return self._repeatable([(axis, words) for axis in self._axes])

    def _repeatable(self, commands: list[tuple[Axis, str]]) -> list[re.Match[str]]:
        link = self._chain.link
        return link.retrying(lambda: self._accepted(commands), link.discard_unread)

    def _unrepeatable(self, what: str, words: list[str]) -> None:
        with self._chain.link.once(what):
            self._accepted(list(zip(self._axes, words, strict=True)))

    def _accepted(self, commands: list[tuple[Axis, str]]) -> list[re.Match[str]]:
        self._chain.link.connection = self._connection  # so that a fault names this stage
        replies = self._chain.exchange(commands)
        for (_, words), reply in zip(commands, replies, strict=True):
            if reply["verdict"] == "RJ":
                unknown = ("its firmware objects", "Look the word up in its manual")
                reason, remedy = _REJECTIONS.get(reply["data"], unknown)
                if reply["flag"] in _FLAGS:
                    reason, remedy = f"it {_FLAGS[reply['flag']][0]}", _FLAGS[reply["flag"]][1]
                problem = f"refused {words!r} because {reason} ({reply['data']})"
                raise self._connection.fault(problem, remedy)
        return replies
