"""A serial line, through pyserial."""

import errno
import time
from collections.abc import Callable

import serial

from hil.drivers.links.exchange_log import record
from hil.drivers.links.link import Connection, Link

_POLL_S = 0.05  # changing pyserial's own timeout would reprogram the port for every read


class SerialLink(Link):
    """A port that is locked against other programs, or a URL such as `socket://host:port`."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._unread = b""

    def discard_unread(self) -> None:
        """Forget the start of a message whose end never came."""
        if self._unread:
            record(self.connection.name, "received", self._unread)
            self._unread = b""

    def read_exactly(self, size: int, within_s: float | None = None) -> bytes:
        """The next `size` bytes. They may take `within_s`, or else the usual timeout."""
        return self._read(lambda limit_s: self._receive_exactly(size, limit_s), within_s)

    def _open(self) -> None:
        self._unread = b""
        try:
            self._port = serial.serial_for_url(
                self.connection.address,
                baudrate=self.connection.baud,
                timeout=_POLL_S,
                write_timeout=self.connection.timeout_s,
                exclusive=True,
            )
        except serial.SerialException as error:
            if error.errno in (errno.EAGAIN, errno.EBUSY):
                raise OSError("another program has it open") from None
            if error.errno == errno.EACCES:
                raise OSError("permission denied; on Linux, join the dialout group") from None
            if error.errno == errno.ENOENT:
                raise OSError("there is no such port") from None
            raise

    def _close(self) -> None:
        self._port.close()

    def _send(self, data: bytes) -> None:
        self._port.write(data)

    def _receive_until(self, end: bytes, limit_s: float) -> bytes | None:
        if not self._await(lambda: end in self._unread, limit_s):
            return None
        return self._take(self._unread.index(end) + len(end))

    def _receive_exactly(self, size: int, limit_s: float) -> bytes | None:
        return self._take(size) if self._await(lambda: len(self._unread) >= size, limit_s) else None

    def _await(self, has_come: Callable[[], bool], limit_s: float) -> bool:
        deadline_s = time.monotonic() + limit_s
        while not has_come():
            if time.monotonic() >= deadline_s:
                return False
            self._unread += self._port.read(self._port.in_waiting or 1)
        return True

    def _take(self, size: int) -> bytes:
        message = self._unread[:size]
        self._unread = self._unread[size:]
        return message
