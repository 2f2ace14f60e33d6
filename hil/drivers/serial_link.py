"""A serial line, through pyserial."""

import errno
import time

import serial

from hil.drivers.link import Connection, Link
from hil.drivers.log import record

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
        deadline_s = time.monotonic() + limit_s
        while end not in self._unread:
            if time.monotonic() >= deadline_s:
                return None
            self._unread += self._port.read(self._port.in_waiting or 1)
        message, _, self._unread = self._unread.partition(end)
        return message + end
