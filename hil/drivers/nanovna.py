"""The NanoVNA's text shell."""

import math
import secrets
import time
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fas import InputError
from fas.arrays import Complex, Real
from hil.drivers.link import Connection, LinkError, garbled
from hil.drivers.serial_link import SerialLink
from hil.instruments import Sweep

if TYPE_CHECKING:
    import skrf

_PROMPT = b"ch> "
_MOST_POINTS = 101
_FREQUENCY_S11_S21 = 7  # the scan's output mask
_SLOWEST_POINT_S = 0.04  # at the narrowest bandwidth that its menu offers
_SAME_FREQUENCY_HZ = 2.0  # it counts in whole hertz


class NanoVna:
    """Measures S11 and S21, at the bandwidth and power set on the device."""

    ports = 2
    two_way = False

    def __init__(self, connection: Connection) -> None:
        self._link, self._in_step = SerialLink(connection), False
        with self._link.closed_on_error():
            self._version = self._link.retrying(lambda: self._ask("version"), self._resynchronise)

    def describe(self) -> dict[str, str]:
        """Its firmware."""
        return {"identity": f"NanoVNA {' '.join(self._version)}"}

    def close(self) -> None:
        """Let go of the port."""
        self._link.close()

    def measure(self, sweep: Sweep, ports: int = 2) -> "skrf.Network":
        """The two-port network, with NaN for S12 and S22."""
        if ports != 2:
            raise InputError(f"A NanoVNA has 2 ports, so it cannot measure {ports}.")
        scattering = np.full((sweep.points, 2, 2), complex(math.nan, math.nan))
        scattering[:, :, 0] = self._sweep(sweep)
        return sweep.network(scattering)

    def transmission(self, sweep: Sweep) -> Complex:
        """S21 alone."""
        return self._sweep(sweep)[:, 1]

    def _sweep(self, sweep: Sweep) -> Complex:
        """S11 and S21, (points, 2), from as many scans as that takes."""
        parts = np.array_split(sweep.frequencies_hz, math.ceil(sweep.points / _MOST_POINTS))
        scans = [self._link.retrying(partial(self._scan, f), self._resynchronise) for f in parts]
        return np.concatenate(scans)

    def _scan(self, frequencies_hz: Real) -> Complex:
        points = max(len(frequencies_hz), 2)  # the firmware divides by one less
        start_hz, stop_hz = frequencies_hz[[0, -1]]
        command = f"scan {start_hz:.0f} {stop_hz:.0f} {points} {_FREQUENCY_S11_S21}"
        lines = self._ask(command, extra_s=points * _SLOWEST_POINT_S)
        if len(lines) == 1 and lines[0][0].isalpha():
            raise self._link.connection.fault(
                f"refused {command!r}: {lines[0]}", "Check its frequency range and its firmware"
            )
        try:
            rows = np.array([line.split() for line in lines], dtype=float).reshape(points, 5)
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
