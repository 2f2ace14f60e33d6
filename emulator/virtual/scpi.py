"""The SCPI that all virtual instruments share: parsing, the error queue, and waiting."""

import re
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import simpy

from emulator.virtual.wire import Sink, line_splitter

Process: TypeAlias = Generator[simpy.Event, Any, None]

_QUEUE_LENGTH = 20
_UNQUOTED_SEMICOLON = re.compile(r"""(?:[^;'"]|'[^']*'|"[^"]*")+""")
_NUMBER = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:E[-+]?[0-9]{1,3})?)\s*(?:([KMG]?)HZ)?")
_ERRORS = {
    -109: "Missing parameter",
    -113: "Undefined header",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
}


class ScpiError(Exception):
    """A command was refused, with this standard code."""

    def __init__(self, code: int) -> None:
        self.entry = f'{code},"{_ERRORS[code]}"'


@dataclass(frozen=True)
class Call:
    """One command: its arguments without their quotes, and the numbers in its header."""

    arguments: tuple[str, ...]
    suffixes: tuple[int, ...]

    def text(self, place: int = 0) -> str:
        """An argument, as it was written."""
        if place >= len(self.arguments):
            raise ScpiError(-109)
        return self.arguments[place]

    def number(self, least: float, most: float, place: int = 0) -> float:
        """A numeric argument, which must be in range."""
        match = _NUMBER.fullmatch(self.text(place).upper())
        if match is None:
            raise ScpiError(-224)
        value = float(match[1]) * 1e3 ** " KMG".index(match[2] or " ")
        if not least <= value <= most:
            raise ScpiError(-222)
        return float(value)

    def choice(self, *spellings: str, place: int = 0) -> str:
        """The short form of whichever of these, written as in `IMMediate`, was given."""
        for spelling in spellings:
            if self.text(place).upper() in (_short(spelling), spelling.upper()):
                return _short(spelling)
        raise ScpiError(-224)

    def flag(self) -> bool:
        """A Boolean argument."""
        return self.choice("ON", "1", "OFF", "0") in ("ON", "1")


Handler: TypeAlias = Callable[[Call], str | bytes | None]


class ScpiDevice:
    """Each client's commands run in order. A refused one is never answered, and ends its message.

    Attributes:
        operation: What `*OPC?` and `*WAI` wait for.
    """

    def __init__(self, env: simpy.Environment, identity: str) -> None:
        self.env = env
        self.operation: simpy.Process | None = None
        self._errors: deque[str] = deque()
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self.on("*IDN?", lambda _: identity)
        self.on("*OPC?", lambda _: "+1")
        self.on("*WAI", lambda _: None)
        self.on("*CLS", lambda _: self._errors.clear())
        self.on("SYSTem:ERRor[:NEXT]?", self._next_error)
        self.on("SYSTem:ERRor:COUNt?", lambda _: f"{len(self._errors):+d}")

    @property
    def busy(self) -> bool:
        """Whether an operation is under way."""
        return self.operation is not None and self.operation.is_alive

    def on(self, header: str, handler: Handler) -> None:
        """Handle a header, written as manuals do: `SENSe#:BWIDth[:RESolution]?`, `#` a number."""
        pattern = re.sub(r"([A-Z]+)([a-z]+)", lambda m: f"{m[1]}(?:{m[2].upper()}|)", header)
        pattern = re.sub(r"(?<!\()[*?]", r"\\\g<0>", pattern)
        pattern = pattern.replace("[", "(?:").replace("]", ")?").replace("#", "([0-9]{0,4})")
        self._handlers.insert(0, (re.compile(pattern), handler))

    def connect(self, send: Sink) -> Sink:
        """Accept a client, whose replies go to `send`; give the sink for its bytes."""
        previous: simpy.Process | None = None

        def start(message: str) -> None:
            nonlocal previous
            previous = self.env.process(self._run(message, send, previous))

        return line_splitter(start)

    def _run(self, message: str, send: Sink, previous: simpy.Process | None) -> Process:
        if previous is not None:
            yield previous
        replies = []
        try:
            for header, text in self._commands(message):
                yield from self._await_turn(header)
                reply = self._execute(header, text)
                if reply is not None:
                    replies.append(reply.encode("latin-1") if isinstance(reply, str) else reply)
        except ScpiError as error:
            if len(self._errors) < _QUEUE_LENGTH:
                self._errors.append(error.entry)
        if replies:
            send(b";".join(replies) + b"\n")

    @staticmethod
    def _commands(message: str) -> Iterator[tuple[str, str]]:
        """Each command's whole header, and the text of its arguments."""
        branch = ""
        for command in filter(str.strip, _UNQUOTED_SEMICOLON.findall(message)):
            header, *rest = command.split(maxsplit=1)
            header = header.upper()
            if not header.startswith("*"):
                header = header[1:] if header.startswith(":") else branch + header
                branch = header[: header.rfind(":") + 1]
            yield header, "".join(rest)

    def _await_turn(self, header: str) -> Process:
        while header in ("*OPC?", "*WAI") and self.operation is not None and self.busy:
            yield self.operation

    def _execute(self, header: str, text: str) -> str | bytes | None:
        arguments = tuple(word.strip(" \t'\"") for word in text.split(",")) if text else ()
        for pattern, handler in self._handlers:
            if match := pattern.fullmatch(header):
                return handler(Call(arguments, tuple(int(n or 1) for n in match.groups())))
        raise ScpiError(-113)

    def _next_error(self, _: Call) -> str:
        return self._errors.popleft() if self._errors else '+0,"No error"'


def refuse(_: Call) -> None:
    """Handle a command that this model knows of but cannot carry out."""
    raise ScpiError(-221)


def undefined(_: Call) -> None:
    """Handle a command that other models have, but this one lacks."""
    raise ScpiError(-113)


def block(payload: bytes) -> bytes:
    """An IEEE 488.2 block of definite length."""
    size = str(len(payload))
    return f"#{len(size)}{size}".encode() + payload


def _short(spelling: str) -> str:
    return re.sub("[a-z]", "", spelling)
