"""The NanoVNA's text shell."""

import logging
import math
import re
import secrets
import time
from functools import partial

import numpy as np

from fas.arrays import Complex, Real
from hil.drivers.links.link import Connection, LinkError, garbled
from hil.drivers.vnas.one_way_vna import OneWayVna
from hil.errors import InstrumentError
from hil.instruments import Sweep

_PROMPT = b"ch> "
_MOST_POINTS = 101
_FREQUENCY_S11_S21 = 7  # the scan's output mask
_SLOWEST_POINT_S = 0.25  # its narrowest bandwidth, 10 Hz, takes 0.1 s for each of S11 and S21
_SAME_FREQUENCY_HZ = 2.0  # it counts in whole hertz
_SCREEN_SWEEP = re.compile(r"(-?[0-9]{1,12}) (-?[0-9]{1,12}) ([0-9]{1,5})")

_logger = logging.getLogger(__name__)


class NanoVna(OneWayVna):
    """Measures with `scan`, which pauses the sweep on its screen."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._found: tuple[int, ...] | None = None  # the sweep that was on its screen
        self._reached_hz = (math.inf, 0.0)  # the range that it is known to cover
        with self._link.closed_on_error():
            self._version = self._link.retrying(lambda: self._ask("version"), self._resynchronise)

    def describe(self) -> dict[str, str]:
        """Its firmware's version."""
        return {"identity": f"NanoVNA {' '.join(self._version)}"}

    def close(self) -> None:
        """Put back the sweep on its screen, which a scan pauses, and let go of the port."""
        found = self._found
        self._found = None
        try:
            if found is not None:
                self._link.retrying(partial(self._restore, found), self._resynchronise)
        except InstrumentError as error:
            _logger.warning("Warning: the VNA was not put back as it was found. %s", error)
        finally:
            self._link.close()

    def _sweep(self, sweep: Sweep) -> Complex:
        self._link.retrying(partial(self._require_in_range, sweep), self._resynchronise)
        parts = np.array_split(sweep.frequencies_hz, math.ceil(sweep.points / _MOST_POINTS))
        scans = [self._link.retrying(partial(self._scan, f), self._resynchronise) for f in parts]
        return np.concatenate(scans)

    def _require_in_range(self, sweep: Sweep) -> None:
        """`scan` echoes any frequency. The screen's sweep keeps to the firmware's limits."""
        lowest_hz, highest_hz = self._reached_hz
        if lowest_hz <= sweep.start_hz and sweep.stop_hz <= highest_hz:
            return
        self._found = self._found or self._screen_sweep()
        self._ask(f"sweep {sweep.start_hz:.0f} {sweep.stop_hz:.0f}")
        start_hz, stop_hz, _ = self._screen_sweep()
        if max(abs(start_hz - sweep.start_hz), abs(stop_hz - sweep.stop_hz)) > _SAME_FREQUENCY_HZ:
            raise self._link.connection.fault(
                f"cannot sweep from {sweep.start_hz:g} to {sweep.stop_hz:g} Hz: its firmware made "
                f"that {start_hz:g} to {stop_hz:g} Hz",
                "Keep within its range",
            )
        self._reached_hz = (min(lowest_hz, sweep.start_hz), max(highest_hz, sweep.stop_hz))

    def _screen_sweep(self) -> tuple[int, ...]:
        """Its start, stop and points."""
        reply = " ".join(self._ask("sweep"))
        if (match := _SCREEN_SWEEP.fullmatch(reply)) is None:
            raise garbled(reply)
        # The first firmware prints its 32-bit frequencies as signed.
        return tuple(n + 2**32 * (n < 0) for n in map(int, match.groups()))

    def _restore(self, screen_sweep: tuple[int, ...]) -> None:
        self._ask("sweep {} {} {}".format(*screen_sweep))
        self._ask("resume")

    def _scan(self, frequencies_hz: Real) -> Complex:
        points = max(len(frequencies_hz), 2)  # the firmware divides by one less
        start_hz, stop_hz = frequencies_hz[[0, -1]]
        command = f"scan {start_hz:.0f} {stop_hz:.0f} {points} {_FREQUENCY_S11_S21}"
        lines = self._ask(command, extra_s=points * _SLOWEST_POINT_S)
        if len(lines) == 1 and lines[0][0].isalpha():
            raise self._link.connection.fault(
                f"refused {command!r}: {lines[0]}", "Check its frequency range and its firmware"
            )
        words = [line.replace(",", ".").split() for line in lines]  # its menu sets the decimal mark
        try:
            rows = np.array(words, dtype=float).reshape(points, 5)
        except ValueError:
            raise LinkError(f"sent a cut or garbled scan of {len(lines)} lines") from None
        rows = rows[: len(frequencies_hz)]
        off_hz = np.abs(rows[:, 0] - frequencies_hz).max()
        if not (off_hz <= _SAME_FREQUENCY_HZ and np.isfinite(rows).all()):
            raise LinkError("sent a scan of other frequencies than were asked for")
        return np.asarray(rows[:, 1::2] + 1j * rows[:, 2::2])

    def _ask(self, command: str, extra_s: float = 0.0) -> list[str]:
        if not self._in_step:
            self._resynchronise()
        self._in_step = False
        self._link.write(command.encode() + b"\r")
        reply = self._link.read_until(_PROMPT, self._link.connection.timeout_s + extra_s)
        echo, *lines = reply.removesuffix(_PROMPT).split(b"\r\n")
        if echo != command.encode() or not reply.isascii():
            raise garbled(reply)
        self._in_step = True
        return [text for line in lines if (text := line.decode().strip())]

    def _resynchronise(self) -> None:
        """Send a word that it has never seen, and skip all that comes before its complaint."""
        word = f"sync{secrets.token_hex(3)}".encode()
        deadline_s = time.monotonic() + self._link.connection.timeout_s
        self._link.write(word + b"\r")
        while word not in self._link.read_until(_PROMPT, deadline_s - time.monotonic()):
            pass
        self._in_step = True
