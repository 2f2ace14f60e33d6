"""Marlin's serial protocol: numbered lines with checksums, each answered by an `ok`."""

import re
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from operator import xor

from hil.drivers.links.link import Connection, LinkError, Reply, garbled
from hil.drivers.links.serial_link import SerialLink
from hil.drivers.stages.grbl_codes import REHOME
from hil.errors import InstrumentError

_OK = re.compile(r"ok(?: .*)?")
_RESEND = re.compile(r"Resend: ?([0-9]{1,10})")
_UNLIKELY_LINE = 500_000
_GREETINGS = 6  # it may restart when its port is opened, and then shows a boot screen


class HaltedError(InstrumentError):
    """The firmware has shut itself down, and answers nothing until it is restarted."""


class MarlinLink(SerialLink):
    """The firmware refuses a line that is damaged or out of turn, as any is after a restart.

    Attributes:
        last_line: The number of the last line that it is believed to have taken.
    """

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self.last_line = _UNLIKELY_LINE
        self._answered = False

    @property
    def in_step(self) -> bool:
        """Whether the next reply will answer the next command."""
        return self._answered and self.is_open

    def greet(self) -> None:
        """Wait for it to boot, and learn its count of lines from its complaint about ours."""
        self.patiently(self.open)
        for _ in range(_GREETINGS):
            with suppress(LinkError):
                self.ask("M114")
                return

    def patiently(self, exchange: Callable[[], Reply]) -> Reply:
        """Run an exchange that is safe to repeat."""
        return self.retrying(exchange, self.discard_unread)

    def ask(self, command: str, extra_s: float = 0.0) -> list[str]:
        """Send a command, and give the lines that come before its `ok`."""
        self.synchronise(extra_s)
        self.send(command)
        return self.reply(extra_s)

    def send(self, command: str) -> None:
        """Send a command under the next number."""
        self._answered = False
        self.last_line += 1
        line = f"N{self.last_line} {command}".encode()
        self.write(b"%s*%d\n" % (line, reduce(xor, line)))

    def reply(self, extra_s: float = 0.0) -> list[str]:
        """The lines up to the next `ok`."""
        deadline_s = time.monotonic() + self.connection.timeout_s + extra_s
        lines = []
        while not _OK.fullmatch(line := self._line(deadline_s)):
            lines.append(line)
        self._answered = True
        return lines

    def count_from(self, number: int) -> None:
        """Give the next line this number, and count on from there."""
        self.synchronise()
        self.last_line = number - 1
        self.send(f"M110 N{number}")
        self.reply()

    def forget_count(self, number: int) -> None:
        """Like `count_from`, for a firmware that does not answer but may yet hear."""
        self.last_line = number
        self._answered = False
        self.write_if_open(f"M110 N{number}\n".encode())

    def synchronise(self, extra_s: float = 0.0, *, anew: bool = False) -> None:
        """After any doubt, have it echo a new word, and skip all that comes before that."""
        if anew or not self.in_step:
            self._answered = False
            word = f"sync{secrets.token_hex(3)}"
            self.write(f"\nM118 {word}\n".encode())
            deadline_s = time.monotonic() + self.connection.timeout_s + extra_s
            while not self._line(deadline_s).endswith(word):
                pass
            self.reply()

    def _line(self, deadline_s: float) -> str:
        """The next line, having dealt with all that it may say unasked."""
        line = self.read_until(b"\n", deadline_s - time.monotonic()).decode("latin-1").strip()
        if line == "start":
            self.last_line = 0
            raise LinkError("restarted")
        if resend := _RESEND.fullmatch(line):
            restarted = int(resend[1]) == 1
            self.last_line = int(resend[1]) - 1
            raise LinkError("restarted" if restarted else "refused a damaged or missing line")
        if line.startswith(("Error:Printer halted", "Error:Printer stopped")):
            self.forget_count(0)
            problem = f"has shut itself down ({line.removeprefix('Error:')})"
            remedy = f"Read its screen, and switch it off and on. {REHOME}"
            raise HaltedError(self.connection.fault(problem, remedy))
        if "endstops hit" in line:
            self.forget_count(0)
            raise self.connection.fault(
                "hit a limit switch", f"Check its origin and reach in the setup. {REHOME}"
            )
        if not line.isascii() and not line.startswith(("echo:", "FIRMWARE_NAME:")):
            raise garbled(line)
        return line
