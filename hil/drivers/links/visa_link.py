"""A VISA session, through pyvisa."""

import time
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import cast

import pyvisa
from pyvisa.constants import StatusCode
from pyvisa.resources import MessageBasedResource

from fas import InputError
from hil.drivers.links.link import Connection, Link, LinkError, garbled

_TERMINATOR_WAIT_S = 0.1


class VisaLink(Link):
    """Lines and binary blocks. The resource is opened by name; nothing is searched for."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        try:
            self._manager = pyvisa.ResourceManager(connection.visa)
        except (ValueError, OSError) as error:
            raise InputError(
                f"instruments.visa: cannot load {connection.visa!r} ({str(error).strip()}). "
                'Install that VISA library, or use "@py".'
            ) from None
        if connection.visa == "@py":  # a vendor's library also takes aliases
            try:
                pyvisa.rname.parse_resource_name(connection.address)
            except ValueError:
                raise InputError(
                    f"The address of the {connection.name}, {connection.address!r}, is not a VISA "
                    'resource name. Write it as in "TCPIP0::127.0.0.1::5025::SOCKET".'
                ) from None
            if connection.address.upper().startswith("USB") and find_spec("usb") is None:
                raise connection.fault(
                    "is on USB, which pyvisa-py reaches only through PyUSB and libusb",
                    "Run `pip install pyusb`, or name a vendor's library in instruments.visa",
                )

    @property
    def is_socket(self) -> bool:
        """Whether it is a raw TCP socket, and not a bus with a protocol of its own."""
        return self.connection.address.upper().endswith("::SOCKET")

    def query(self, message: str, within_s: float | None = None) -> str:
        """Send a line, and give the next that is not empty."""
        self.write(message.encode("ascii") + b"\n")
        deadline_s = time.monotonic() + (within_s or self.connection.timeout_s)
        while not (line := self.read_until(b"\n", deadline_s - time.monotonic()).strip()):
            if time.monotonic() > deadline_s:
                raise LinkError("sent only empty lines")
        if not line.isascii():
            raise garbled(line)
        return line.decode()

    def query_block(self, message: str, size: int) -> bytes:
        """Send a line, and give the payload of an IEEE 488.2 block that must have `size` bytes."""
        self.write(message.encode("ascii") + b"\n")
        header = self._read_bytes(2)
        if not (header[:1] == b"#" and header[1:].isdigit()):
            raise garbled(header)
        header += self._read_bytes(int(header[1:]))
        if not header[2:].isdigit():
            raise garbled(header)
        if int(header[2:]) != size:
            raise LinkError(f"sent {int(header[2:])} bytes of data where {size} were due")
        payload = self._read_bytes(size)
        rest = b""
        with suppress(LinkError):  # some instruments end a block without a line feed
            rest = self.read_until(b"\n", _TERMINATOR_WAIT_S)
        if rest.strip():
            raise garbled(rest)
        return payload

    def reconnect(self) -> None:
        """Start afresh. Draining a socket is not enough: a late reply can come after any wait."""
        self.close()
        self.open()
        resource = self._resource
        if resource.resource_class == "INSTR" and resource.interface_type.name != "asrl":
            with self._guarded("cannot be cleared"):
                resource.clear()  # its output queue outlives the session

    def _read_bytes(self, count: int) -> bytes:
        return self._read(
            lambda limit_s: self._timed(lambda: self._resource.read_bytes(count), limit_s), None
        )

    def _open(self) -> None:
        resource = self._manager.open_resource(
            self.connection.address, open_timeout=round(1e3 * self.connection.timeout_s)
        )
        self._resource = cast(MessageBasedResource, resource)
        self._resource.read_termination = "\n"
        if isinstance(resource, pyvisa.resources.SerialInstrument):
            resource.baud_rate = self.connection.baud

    def _close(self) -> None:
        self._resource.close()

    def _send(self, data: bytes) -> None:
        self._resource.write_raw(data)

    def _receive_until(self, end: bytes, limit_s: float) -> bytes | None:
        return self._timed(self._resource.read_raw, limit_s)  # at a line feed, or the bus's END

    def _timed(self, receive: Callable[[], bytes], limit_s: float) -> bytes | None:
        self._resource.timeout = max(1e3 * limit_s, 1.0)
        try:
            return receive()
        except pyvisa.VisaIOError as error:
            if error.error_code == StatusCode.error_timeout:
                return None
            raise
