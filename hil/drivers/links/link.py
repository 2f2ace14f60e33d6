"""What the VISA and serial links share: logging, deadlines, bounded retries, and their errors."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Self, TypeVar

from hil.drivers.links.exchange_log import record
from hil.errors import InstrumentError

Reply = TypeVar("Reply")

_CHECK_THE_LINK = (
    "Check its power, cable and address, and that no other program is using it; "
    "if it is only slow, raise its timeout"
)


@dataclass(frozen=True)
class Connection:
    """Where an instrument is, and how patient to be with it.

    Attributes:
        name: What to call it in messages and in the log.
        address: A VISA resource name, or a serial port or pyserial URL.
        timeout_s: How long an answer may take, beyond any sweep.
        retries: How often a failed read is tried again.
        baud: The speed of a serial line.
        visa: The pyvisa backend: "@py", "@ivi", or the path of a vendor's library.
    """

    name: str
    address: str
    timeout_s: float = 2.0
    retries: int = 2
    baud: int = 115200
    visa: str = "@py"

    def fault(self, problem: str, remedy: str) -> InstrumentError:
        """An error that names the instrument, what it did, and what to do about it."""
        place = f" at {self.address}" if self.address else ""
        return InstrumentError(f"The {self.name}{place} {problem}. {remedy}.")


class LinkError(Exception):
    """A reply was late, cut or garbled, or the link broke. Asking again may succeed.

    Its text continues a sentence about the instrument.
    """


def garbled(reply: bytes | str) -> LinkError:
    """The error for a reply that makes no sense."""
    return LinkError(f"sent a garbled reply, {ascii(reply[:60]).removeprefix('b')}")


class Link(ABC):
    """Bytes to and from one instrument. It opens on first use, and again after it has broken."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.is_open = False
        self._was_open = False
        self.is_failing = False  # whether the last read failed for good

    def write(self, data: bytes) -> None:
        """Send bytes as they are."""
        self.open()
        self._write(data)

    def write_if_open(self, data: bytes) -> None:
        """Send an urgent order, or fail in silence: connecting could hold up the next one."""
        if self.is_open:
            with suppress(LinkError):
                self._write(data)

    def read_until(self, end: bytes, within_s: float | None = None) -> bytes:
        """The next message, with its `end`. It may take `within_s`, or else the usual timeout."""
        return self._read(lambda limit_s: self._receive_until(end, limit_s), within_s)

    def open(self) -> None:
        """Connect, unless it is connected."""
        if not self.is_open:
            with self._guarded("cannot be opened"):
                self._open()
            self.is_open = self._was_open = True
            record(self.connection.name, "note", f"opened {self.connection.address}")

    def close(self) -> None:
        """Disconnect. A link that is already broken may object, to no purpose."""
        if self.is_open:
            self.is_open = False
            with suppress(Exception):
                self._close()
            record(self.connection.name, "note", "closed")

    def retrying(self, read: Callable[[], Reply], recover: Callable[[], None]) -> Reply:
        """Do something that is safe to repeat, with a `recover` before each further attempt.

        `recover` must see to it that no reply to an earlier attempt can still arrive. An instrument
        that has fallen silent gets one attempt, so that stopping and closing do not drag on.
        """
        problems: list[str] = []
        silent = self.is_failing and self.is_open
        self.is_failing = False
        for attempt in range(1 if silent else self.connection.retries + 1):
            try:
                if attempt:
                    if self._was_open and not self.is_open:  # give it a moment to come back
                        time.sleep(self.connection.timeout_s / 2 * attempt)
                    recover()
                return read()
            except LinkError as error:
                record(self.connection.name, "note", str(error))
                problems.append(str(error))
        self.is_failing = True
        story = ", then ".join(dict.fromkeys([problems[0], problems[-1]]))
        tries = f" ({len(problems)} attempts)" if len(problems) > 1 else ""
        raise self.connection.fault(story + tries, _CHECK_THE_LINK)

    @contextmanager
    def once(self, what: str) -> Iterator[None]:
        """Enclose something that must not be repeated, such as a move."""
        try:
            yield
        except LinkError as error:
            record(self.connection.name, "note", str(error))
            problem = f"did not confirm {what}, which was not sent again: it {error}"
            raise self.connection.fault(problem, _CHECK_THE_LINK) from None

    @contextmanager
    def closed_on_error(self) -> Iterator[Self]:
        """Enclose a driver's greeting, so that a failure leaves no connection behind."""
        try:
            yield self
        except BaseException:
            self.close()
            raise

    def _write(self, data: bytes) -> None:
        record(self.connection.name, "sent", data)
        with self._guarded("cannot be reached"):
            self._send(data)

    def _read(self, receive: Callable[[float], bytes | None], within_s: float | None) -> bytes:
        limit_s = self.connection.timeout_s if within_s is None else within_s
        self.open()
        with self._guarded("lost its link"):
            data = receive(max(limit_s, 0.0))
        if data is None:
            raise LinkError("did not answer in time")
        record(self.connection.name, "received", data)
        return data

    @contextmanager
    def _guarded(self, problem: str) -> Iterator[None]:
        # The libraries raise whatever their transports do: OS, termios, RPC and struct errors.
        try:
            yield
        except Exception as error:
            self.close()
            reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            raise LinkError(f"{problem} ({reason})") from None

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...

    @abstractmethod
    def _send(self, data: bytes) -> None: ...

    @abstractmethod
    def _receive_until(self, end: bytes, limit_s: float) -> bytes | None:
        """None if the time runs out."""
