"""Switch matrices. Each setting is read back, since a stuck relay would give plausible data."""

import re
from contextlib import suppress

from fas import InputError
from hil.drivers.links.link import Connection, LinkError, garbled
from hil.drivers.links.scpi import ScpiInstrument
from hil.drivers.links.visa_link import VisaLink
from hil.drivers.switches.paths import MINI_CIRCUITS_SYNTAX, PathTable
from hil.instruments import Terminal

_GREETING_WAIT_S = 0.1


class ScpiSwitch(ScpiInstrument):
    """Closes channels with `ROUT:CLOS`.

    An RF multiplexer opens the last channel of a bank by itself, and refuses `ROUT:OPEN`. A matrix
    does not, and needs `open_others`.
    """

    def __init__(self, connection: Connection, paths: PathTable, open_others: bool = False) -> None:
        self._paths = paths
        self._open_others = open_others
        super().__init__(connection)

    def connect(self, first: Terminal, second: Terminal) -> None:
        """Put `first` on VNA port 1 and `second` on port 2, and confirm it."""
        closed = self._paths.settings(first, second)
        opened = [c for c in self._paths.every_setting if self._open_others and c not in closed]
        self._attempt(lambda: self._route(closed, opened))

    def _route(self, closed: list[str], opened: list[str]) -> None:
        opening = [f"ROUT:OPEN {_channels(opened)}"] if opened else []
        self._do(*opening, f"ROUT:CLOS {_channels(closed)}")
        self._require_no_errors()
        channels = closed + opened
        states = self._numbers(f"ROUT:CLOS? {_channels(channels)}", count=len(channels))
        for channel, state in zip(channels, states, strict=True):
            if state != (channel in closed):
                raise self._link.connection.fault(
                    f"left channel {channel} {'closed' if state else 'open'}",
                    "Check that relay, and that the two paths do not share a bank",
                )


class MiniCircuitsSwitch:
    """A box on its Telnet port. Every command is answered, a setting with 1 if it was made."""

    def __init__(self, connection: Connection, paths: PathTable) -> None:
        self._link = VisaLink(connection)
        self._paths = paths
        self._in_step = False
        with self._link.closed_on_error():
            self._identity = self._link.retrying(self._identify, self._link.close)

    def describe(self) -> dict[str, str]:
        """Its model and serial number."""
        return {"identity": self._identity}

    def close(self) -> None:
        """End the session."""
        self._link.close()

    def connect(self, first: Terminal, second: Terminal) -> None:
        """Put `first` on VNA port 1 and `second` on port 2, and confirm it."""
        settings = self._paths.settings(first, second)
        if wrong := self._link.retrying(lambda: self._route(settings), self._link.close):
            raise self._link.connection.fault(
                f"did not take the setting {wrong[0]}",
                "Check that it has that switch and state, and that the two paths do not conflict",
            )

    def _identify(self) -> str:
        model, serial = (self._ask(f"{key}?").removeprefix(f"{key}=") for key in ("MN", "SN"))
        return f"Mini-Circuits {model}, serial {serial}"

    def _route(self, settings: list[str]) -> list[str]:
        """Make the settings, and give those that do not read back."""
        # One arm may be refused an output that the other has yet to leave.
        for setting in [setting for setting in settings if not self._set(setting)]:
            self._set(setting)
        return [setting for setting in settings if not self._holds(setting)]

    def _set(self, setting: str) -> bool:
        reply = self._ask(_prefix(_parsed(setting)) + setting)
        if not reply[0].isdigit():
            raise garbled(reply)
        return reply[0] == "1"

    def _holds(self, setting: str) -> bool:
        parts = _parsed(setting)
        reply = self._ask(f"{_prefix(parts)}{parts['switch']}?" if parts["switch"] else "SWPORT?")
        number = re.fullmatch(r"(?:\w+:)?N?([0-9]{1,3})", reply)
        if number is None:
            raise garbled(reply)
        if parts["letter"]:
            return int(number[1]) >> "ABCDEFGH".index(parts["letter"]) & 1 == int(parts["bit"])
        return int(number[1]) == int(parts["state"] or parts["byte"])

    def _ask(self, command: str) -> str:
        if not (self._in_step and self._link.is_open):
            self._link.reconnect()
            with suppress(LinkError):
                self._link.read_until(b"\n", _GREETING_WAIT_S)
        self._in_step = False
        reply = self._link.query(command)
        self._in_step = True
        return reply


def _parsed(setting: str) -> re.Match[str]:
    parts = MINI_CIRCUITS_SYNTAX.pattern.fullmatch(setting)
    if parts is None:
        raise InputError(f"{setting!r} is not a setting of a Mini-Circuits switch.")
    return parts


def _prefix(setting: re.Match[str]) -> str:
    """The RC series writes its commands without the colon that the others' begin with."""
    return ":" if setting["switch"] and not setting["rc_letter"] else ""


def _channels(channels: list[str]) -> str:
    return f"(@{','.join(channels)})"
