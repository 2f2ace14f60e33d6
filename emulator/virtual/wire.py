"""The connection between a virtual instrument and its client, where link faults are injected."""

from collections import deque
from collections.abc import Callable
from typing import Protocol, TypeAlias

from emulator.virtual.faults import LINK_FAULTS, FaultInjector

Sink: TypeAlias = Callable[[bytes], None]


class Device(Protocol):
    """A virtual instrument."""

    def connect(self, send: Sink) -> Sink:
        """Take a client. Each call of `send` is one reply; the client's bytes go to the result."""


class Wire:
    """One client's connection. Replies keep their order, so a late one holds up the rest.

    Attributes:
        dropped_for_s: How long the link is to be down, once a fault has dropped it.
    """

    def __init__(self, device: Device, faults: FaultInjector, wall_s: Callable[[], float]) -> None:
        self._faults = faults
        self._wall_s = wall_s
        self._replies: deque[tuple[float, bytes]] = deque()
        self._command = ""
        self.dropped_for_s: float | None = None
        self._to_device = device.connect(self._reply)

    def receive(self, data: bytes) -> None:
        """Pass on what the client sent."""
        self._command = data.decode("latin-1")
        self._to_device(data)

    def take(self) -> bytes:
        """The replies that are due to leave."""
        due = []
        while self._replies and self._replies[0][0] <= self._wall_s():
            due.append(self._replies.popleft()[1])
        return b"".join(due)

    def _reply(self, data: bytes) -> None:
        fault = self._faults.strike(LINK_FAULTS, self._command)
        leaves_s = 0.0
        if fault is None:
            pass
        elif fault.kind == "late":
            leaves_s = self._wall_s() + fault.delay_s
        elif fault.kind == "cut":
            data = data[: len(data) // 2]
        elif fault.kind == "garbled":
            data = bytes(b if n % 3 or b in b"\r\n" else b ^ 0x80 for n, b in enumerate(data))
        else:
            self.dropped_for_s = fault.delay_s
        self._replies.append((leaves_s, data))


def line_splitter(on_line: Callable[[str], object], end: bytes = b"\n") -> Sink:
    """A sink that hands on each whole line, stripped."""
    unfinished = b""

    def receive(data: bytes) -> None:
        nonlocal unfinished
        *lines, unfinished = (unfinished + data).split(end)
        for line in lines:
            on_line(line.decode("latin-1").strip())

    return receive
