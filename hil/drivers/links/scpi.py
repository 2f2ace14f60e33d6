"""What all SCPI instruments share: joined commands, the error queue and recovery."""

import re
from collections.abc import Callable

import numpy as np

from fas.arrays import Real
from hil.drivers.links.link import Connection, LinkError, Reply, garbled
from hil.drivers.links.visa_link import VisaLink

_ERROR = re.compile(r'([-+]?[0-9]{1,9})\s*,\s*"?(.*?)"?')
_VALUE = re.compile(r"[\w.,+-]{1,40}")
_MOST_ERRORS = 20
_NOT_A_NUMBER = 9e37  # SCPI writes a value that it lacks as this or more
_INTERRUPTED_QUERY = range(-440, -399)  # what giving up on a reply leaves in the queue


class ScpiInstrument:
    """A session with one instrument. Opening it changes no setting."""

    def __init__(self, connection: Connection) -> None:
        self._link = VisaLink(connection)
        self._in_step = True
        with self._link.closed_on_error():
            self._identity = self._attempt(self._identify)

    def describe(self) -> dict[str, str]:
        """Its answer to `*IDN?`."""
        return {"identity": self._identity}

    def close(self) -> None:
        """End the session."""
        self._link.close()

    def _identify(self) -> str:
        identity = self._ask("*CLS", "*IDN?")
        if "," not in identity:
            raise garbled(identity)
        return identity

    def _attempt(self, exchange: Callable[[], Reply]) -> Reply:
        """Run an exchange that can be repeated. One that ends badly never feeds the next."""
        if not self._in_step:
            self._link.close()
            self._forget()
        self._in_step = False
        reply = self._link.retrying(exchange, self._recover)
        self._in_step = True
        return reply

    def _recover(self) -> None:
        self._link.reconnect()
        self._forget()
        self._require_no_errors()  # a query that was refused is never answered

    def _forget(self) -> None:
        """Assume nothing more about the instrument's settings."""

    def _ask(self, *commands: str, within_s: float | None = None) -> str:
        return self._link.query(_joined(commands), within_s)

    def _do(self, *commands: str, within_s: float | None = None) -> None:
        """Send commands, and wait until they have been carried out."""
        reply = self._ask(*commands, "*OPC?", within_s=within_s)
        if reply.lstrip("+") != "1":
            raise garbled(reply)

    def _numbers(self, *commands: str, count: int) -> list[float]:
        reply = self._ask(*commands)
        try:
            numbers = [float(word) for word in re.split("[;,]", reply)]
        except ValueError:
            raise garbled(reply) from None
        if len(numbers) != count or not (np.abs(numbers) < _NOT_A_NUMBER).all():
            raise garbled(reply)
        return numbers

    def _settings(self, *headers: str) -> dict[str, str]:
        """The present value of each setting, in a form that can be sent back."""
        reply = self._ask(*(f"{header}?" for header in headers))
        values = [value.replace(" ", "") for value in reply.split(";")]
        if len(values) != len(headers) or not all(map(_VALUE.fullmatch, values)):
            raise garbled(reply)
        return dict(zip(headers, values, strict=True))

    def _block(self, *commands: str, count: int) -> Real:
        """Send a query whose answer is a block of `count` little-endian doubles."""
        values = np.frombuffer(self._link.query_block(_joined(commands), 8 * count), "<f8")
        if not (np.abs(values) < _NOT_A_NUMBER).all():
            raise LinkError("sent values that are not numbers")
        return values

    def _require_no_errors(self) -> None:
        errors = []
        for _ in range(_MOST_ERRORS):
            reply = self._ask("SYST:ERR?")
            match = _ERROR.fullmatch(reply)
            if match is None:
                raise garbled(reply)
            if (code := int(match[1])) == 0:
                break
            if code not in _INTERRUPTED_QUERY:
                errors.append(f"{match[2]} ({code})")
        if errors:
            raise self._link.connection.fault(
                f"reports: {'; '.join(dict.fromkeys(errors))}",
                "Check that the setup names the right driver, and asks only for what it can do",
            )


def _joined(commands: tuple[str, ...]) -> str:
    """One message, since on a socket a write followed by a query waits 40 ms for an ACK."""
    rooted = (command if command.startswith("*") else f":{command}" for command in commands)
    return ";".join(rooted).removeprefix(":")
