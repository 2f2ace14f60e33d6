"""XY stages on a chain of Zaber devices, in their ASCII protocol."""

import itertools
import re
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fas import MotionProfile
from fas.arrays import Real, lengths
from hil.drivers.links.link import Connection, LinkError, garbled
from hil.drivers.links.serial_link import SerialLink
from hil.drivers.stages.brake import Brake
from hil.instruments import StageStatus

_REPLY = re.compile(
    r"@(?P<device>[0-9]{2}) (?P<axis>[0-9]) (?P<id>[0-9]{2}) (?P<verdict>OK|RJ) "
    r"(?P<state>IDLE|BUSY) (?P<flag>--|[A-Z]{2}) (?P<data>[ -9;-~]*)(?::(?P<checksum>[0-9A-F]{2}))?"
)
_SPEED_SCALE = 1.6384  # per microstep/s
_ACCELERATION_SCALE = 1.6384e-4  # per microstep/s²
_PACED_MOVES_FIRMWARE = (7, 25)  # from here on, a move can carry its own speed and acceleration
_POLL_S = 0.05
_CLOSE_BEHIND_S = 0.2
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
    "FV": ("has too high or too low a voltage", "Check its supply"),
    "FH": ("had its emergency stop pressed", f"Release it. {_REHOME}"),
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


def _release(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"[0-9]{1,4}", version))


class ZaberChain:
    """The line that the devices share. Each command carries an id, so no late reply can mislead."""

    def __init__(self, connection: Connection) -> None:
        self.link = SerialLink(connection)
        self._ids = itertools.cycle(range(100))
        self.unconfirmed_stops: dict[Axis, int] = {}  # by the id that each had

    def close(self) -> None:
        """Let go of the line."""
        self.link.close()

    def stop(self, axes: Sequence[Axis]) -> None:
        """Order axes to stop, and leave their replies to whichever exchange comes next."""
        ids, message = self._message([(axis, "stop") for axis in axes])
        self.unconfirmed_stops |= zip(axes, ids, strict=True)
        self.link.write_if_open(message)

    def exchange(
        self, commands: Sequence[tuple[Axis, str]], brake: Brake | None = None
    ) -> list[re.Match[str]]:
        """Send commands together, so that their axes act together; give their replies in order.

        Commands that start a move come with their stage's `brake`.
        """
        ids, message = self._message(commands)
        keys = [(axis, number) for (axis, _), number in zip(commands, ids, strict=True)]
        replies: dict[tuple[Axis, int], re.Match[str]] = {}
        with brake.sending_move() if brake else nullcontext():
            self.link.write(message)
        deadline_s = time.monotonic() + self.link.connection.timeout_s
        spoilt = None
        while not all(key in replies for key in keys):
            try:
                line = self.link.read_until(b"\n", deadline_s - time.monotonic())
            except LinkError:
                if spoilt is None or not self.link.is_open:
                    raise
                raise garbled(spoilt) from None
            text = line[max(line.rfind(b"@"), 0) :].decode("latin-1").strip()  # past any cut one
            if not text or text[0] in "#!":  # information and alerts
                continue
            reply = _REPLY.fullmatch(text)
            if reply is None or reply["checksum"] not in (None, checksum(text[1:-3])):
                # It may be an old reply or another device's, with ours close behind.
                deadline_s = min(deadline_s, time.monotonic() + _CLOSE_BEHIND_S)
                spoilt = text
                continue
            axis = Axis(int(reply["device"]), int(reply["axis"]))
            number = int(reply["id"])
            replies[axis, number] = reply
            if self.unconfirmed_stops.get(axis) == number:
                del self.unconfirmed_stops[axis]
        return [replies[key] for key in keys]

    def _message(self, commands: Sequence[tuple[Axis, str]]) -> tuple[list[int], bytes]:
        ids = [next(self._ids) for _ in commands]
        bodies = [
            f"{axis.device} {axis.number} {number:02} {words}".strip()
            for number, (axis, words) in zip(ids, commands, strict=True)
        ]
        return ids, "".join(f"/{body}:{checksum(body)}\n" for body in bodies).encode()


class ZaberStage:
    """Two axes, whose speeds and accelerations are set in proportion so that they run straight.

    Older firmware takes them only as settings, which outlast a power cycle. `close` puts them back.
    """

    brake_is_thread_safe = True

    def __init__(
        self, connection: Connection, chain: ZaberChain, axes: tuple[Axis, Axis], microstep_m: float
    ) -> None:
        self._connection = connection
        self._chain = chain
        self._axes = axes
        self.resolution_m = microstep_m
        self._brake = Brake(lambda: chain.stop(axes))
        self._found: dict[str, Real] = {}
        self._commanded = self._moving = False
        self._set_off: Real = np.zeros(2)  # where it last stood, in microsteps
        self._model, self._firmware = (self._fact(axes[0], key) for key in ("deviceid", "version"))
        versions = (self._firmware, self._fact(axes[1], "version"))
        self._takes_paced_moves = min(map(_release, versions)) >= _PACED_MOVES_FIRMWARE

    @cached_property
    def travel_m(self) -> Real:
        """The corners that its limit settings allow."""
        return self.resolution_m * np.array([self._get("limit.min"), self._get("limit.max")])

    def describe(self) -> dict[str, str]:
        """Its first device's model and firmware, and any warning."""
        flags = [reply["flag"] for reply in self._both("") if reply["flag"] != "--"]
        return {
            "identity": f"Zaber device {self._model}, firmware {self._firmware}",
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
            self._set_off = self._get("pos")
        steps = np.rint(target_m / self.resolution_m)
        way = np.abs(steps - self._set_off)
        pace = self._pace(way / max(float(lengths(way)), 1.0), profile)
        if self._takes_paced_moves:
            arguments = np.column_stack([steps, *pace.values()])
        else:
            self._adopt(pace)
            arguments = steps[:, None]
        self._commanded = self._moving = True
        moves = [" ".join(["move abs", *(str(int(n)) for n in row)]) for row in arguments]
        self._unrepeatable("a move", moves)

    def home(self, profile: MotionProfile) -> None:
        """Clear its warnings, and home both axes."""
        self._commanded = False
        self._both("warnings clear")
        self._adopt(self._pace(np.ones(2), profile))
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
        self._brake.apply()

    def confirm_stopped(self) -> None:
        """Wait until both axes are idle.

        A second `stop` halts a braking axis dead, so only one that may have been lost is repeated.
        """
        self._commanded = False
        try:
            for axis, reply in zip(self._axes, self._both(""), strict=True):
                may_be_lost = self._chain.unconfirmed_stops.pop(axis, None) is not None
                if may_be_lost and reply["state"] == "BUSY":
                    self._repeatable([(axis, "stop")])
            self._await_rest(_LONGEST_BRAKING_S)
        finally:
            self._brake.release()

    def _await_rest(self, limit_s: float) -> None:
        deadline_s = time.monotonic() + limit_s
        while any(reply["state"] == "BUSY" for reply in self._both("")):
            if time.monotonic() > deadline_s:
                raise self._connection.fault(f"still moves after {limit_s:.0f} s", "Switch it off")
            time.sleep(_POLL_S)
        self._moving = False

    def _pace(self, shares: Real, profile: MotionProfile) -> dict[str, Real]:
        """Each axis's settings. Zero is refused as a speed, and is infinite as an acceleration."""
        whole = {
            "maxspeed": profile.speed_m_s * _SPEED_SCALE,
            "accel": profile.acceleration_m_s2 * _ACCELERATION_SCALE,
        }
        return {
            setting: np.maximum(np.rint(shares * value / self.resolution_m), 1)
            for setting, value in whole.items()
        }

    def _adopt(self, pace: dict[str, Real]) -> None:
        for setting, values in pace.items():
            present = self._get(setting)
            self._found.setdefault(setting, present)
            if (present != values).any():
                self._set(setting, values)

    def _fact(self, axis: Axis, name: str) -> str:
        return self._repeatable([(Axis(axis.device, 0), f"get {name}")])[0]["data"]

    def _set(self, setting: str, values: Real) -> None:
        for axis, value in zip(self._axes, values, strict=True):
            self._repeatable([(axis, f"set {setting} {value:.0f}")])

    def _get(self, setting: str) -> Real:
        link = self._chain.link
        return link.retrying(lambda: self._read(setting)[0], link.discard_unread)

    def _read(self, setting: str) -> tuple[Real, list[re.Match[str]]]:
        replies = self._accepted([(axis, f"get {setting}") for axis in self._axes])
        for reply in replies:
            if not re.fullmatch(r"-?[0-9]{1,19}", reply["data"]):
                raise garbled(reply[0])
        return np.array([float(reply["data"]) for reply in replies]), replies

    def _both(self, words: str) -> list[re.Match[str]]:
        return self._repeatable([(axis, words) for axis in self._axes])

    def _repeatable(self, commands: list[tuple[Axis, str]]) -> list[re.Match[str]]:
        link = self._chain.link
        return link.retrying(lambda: self._accepted(commands), link.discard_unread)

    def _unrepeatable(self, what: str, words: list[str]) -> None:
        with self._chain.link.once(what):
            self._accepted(list(zip(self._axes, words, strict=True)), self._brake)

    def _accepted(
        self, commands: list[tuple[Axis, str]], brake: Brake | None = None
    ) -> list[re.Match[str]]:
        self._chain.link.connection = self._connection  # so that a fault names this stage
        replies = self._chain.exchange(commands, brake)
        for (_, words), reply in zip(commands, replies, strict=True):
            if reply["verdict"] == "RJ":
                unknown = ("its firmware objects", "Look the word up in its manual")
                reason, remedy = _REJECTIONS.get(reply["data"], unknown)
                if reply["flag"] in _FLAGS:
                    reason = f"it {_FLAGS[reply['flag']][0]}"
                    remedy = _FLAGS[reply["flag"]][1]
                problem = f"refused {words!r} because {reason} ({reply['data']})"
                raise self._connection.fault(problem, remedy)
        return replies


def open_stage(
    connection: Connection,
    device: tuple[int, int],
    microstep_m: float,
    share: Callable[[Callable[[], ZaberChain]], ZaberChain],
) -> ZaberStage:
    """The stage on the devices for X and Y, which may be one device with two axes."""
    x, y = device
    axes = Axis(x, 1), Axis(y, 2 if x == y else 1)
    return ZaberStage(connection, share(lambda: ZaberChain(connection)), axes, microstep_m)
