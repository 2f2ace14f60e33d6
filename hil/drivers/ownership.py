"""One owner for each instrument, among the processes of this computer."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from fasio.locks import InUseError, locked, machine_lock_file
from hil.errors import InstrumentError

_NETWORK_ADDRESSES = (
    re.compile(r"tcpip[0-9]*::(?P<host>.+?)::(?P<port>[0-9]+)::socket"),
    re.compile(r"(?:\w+://)?(?P<host>[\w.-]+):(?P<port>[0-9]+)(?:[/?].*)?"),
)
_FIRST_BOARD = re.compile(r"^(tcpip|gpib|usb)0::")
_VISA_SERIAL = re.compile(r"ASRL(/.+?)(?:::INSTR)?", re.IGNORECASE)


def canonical_address(address: str) -> str:
    """One spelling for the ways of writing an address. Host names are not looked up."""
    if serial := _VISA_SERIAL.fullmatch(address):
        address = serial[1]
    if address.startswith("/"):
        return os.path.realpath(address)  # /dev/serial/by-id holds links
    address = address.lower().replace("localhost", "127.0.0.1")
    for pattern in _NETWORK_ADDRESSES:
        if match := pattern.fullmatch(address):
            return f"{match['host']}:{int(match['port'])}"
    address = address.removeprefix("\\\\.\\")  # Windows' long name for a COM port
    return _FIRST_BOARD.sub(r"\1::", address)


@contextmanager
def owning(identity: str, what: str) -> Iterator[None]:
    """Own an instrument until the block ends.

    Args:
        identity: The same text for all who would use it, such as its canonical address.
        what: The instrument, as the subject of a sentence.

    Raises:
        InstrumentError: If it has an owner already, whom the message names.
    """
    with ExitStack() as held:
        try:
            held.enter_context(locked(machine_lock_file(identity), what))
        except InUseError as error:
            raise InstrumentError(str(error)) from None
        yield
