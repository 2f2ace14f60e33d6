"""The binary protocol of the NanoVNA V2 (S-A-A-2) and the LiteVNA."""

import math
import secrets
import struct
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fas.arrays import Complex, Real
from hil.drivers.links.link import Connection, LinkError
from hil.drivers.vnas.one_way_vna import OneWayVna
from hil.instruments import Sweep

_NO_OPERATION = b"\x00"
_INDICATE = b"\x0d"
_READ = 0x10
_READ_FIFO = 0x18
_WRITE = {"B": 0x20, "H": 0x21, "Q": 0x23}  # by the register's struct format

_START_HZ = 0x00, "Q"
_STEP_HZ = 0x10, "Q"
_POINTS = 0x20, "H"
_VALUES_PER_FREQUENCY = 0x22, "H"
_DATA_MODE = 0x26, "B"
_FIFO = 0x30, "B"
_VARIANT = 0xF0  # then the versions: protocol, hardware, firmware major and minor

_MEASUREMENTS = 0  # a data mode
_BACK_TO_THE_SCREEN = 2  # another
_PROTOCOL = 1
_BOOTLOADER = 0xFF  # as its major version
_LONGEST_COMMAND = 10
_MARKER_LENGTH = 32
_MOST_POINTS = 254  # one request brings 255 records, and the first is dropped
_SLOWEST_POINT_S = 0.2  # an allowance for the averaging in its menu

# The waves are the forward one, the reflected one and the transmitted one, each as (re, im).
_RECORD = np.dtype([("waves", "<i4", (3, 2)), ("index", "<u2"), ("reserved", "V6")])


class NanoVnaV2(OneWayVna):
    """Measures S11 and S21, without the calibration that is stored on the device."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._has_the_sweep = False  # its screen stands still from the first write on
        with self._link.closed_on_error():
            versions = self._link.retrying(self._read_versions, self._resynchronise)
            protocol, self._hardware, major, minor = versions
            self._firmware = f"{major}.{minor}"
            if major == _BOOTLOADER:
                raise connection.fault("is in its bootloader", "Switch it off and on again")
            if protocol != _PROTOCOL:
                raise connection.fault(
                    f"speaks version {protocol} of its protocol, not {_PROTOCOL}",
                    "Use a driver of your own",
                )

    def describe(self) -> dict[str, str]:
        """Its hardware and firmware versions."""
        return {"identity": f"NanoVNA V2, hardware {self._hardware}, firmware {self._firmware}"}

    def close(self) -> None:
        """Give the sweep back to its screen, and let go of the port."""
        if self._has_the_sweep:
            self._link.write_if_open(_set(_DATA_MODE, _BACK_TO_THE_SCREEN))
        self._link.close()

    def _sweep(self, sweep: Sweep) -> Complex:
        parts = np.array_split(sweep.frequencies_hz, math.ceil(sweep.points / _MOST_POINTS))
        scans = [self._link.retrying(partial(self._scan, f), self._resynchronise) for f in parts]
        return np.concatenate(scans)

    def _read_versions(self) -> bytes:
        reads = (bytes([_READ, _VARIANT + offset]) for offset in range(1, 5))
        return self._ask(b"".join(reads), size=4)

    def _scan(self, frequencies_hz: Real) -> Complex:
        """It sweeps round and round, so its records may begin at any point."""
        points = len(frequencies_hz)
        step_hz = np.ptp(frequencies_hz) / max(points - 1, 1)
        count = points + 1  # the first may have been begun before the antenna was switched
        request = [
            _set(_DATA_MODE, _MEASUREMENTS),
            _set(_START_HZ, round(frequencies_hz[0])),
            _set(_STEP_HZ, round(step_hz)),
            _set(_POINTS, points),
            _set(_VALUES_PER_FREQUENCY, 1),
            _set(_FIFO, 0),  # empties it
            bytes([_READ_FIFO, _FIFO[0], count]),
        ]
        self._has_the_sweep = True
        reply = self._ask(b"".join(request), count * _RECORD.itemsize, count * _SLOWEST_POINT_S)
        self._in_step = False  # a stray byte spoils the records, and leaves one of theirs unread
        records = _checked_records(reply, points)
        self._in_step = True
        if step_hz:  # a tone's points stay in the order of time
            records = records[np.argsort(records["index"])]
        waves = records["waves"] @ np.array([1, 1j])
        return np.asarray(waves[:, 1:] / waves[:, :1])

    def _ask(self, request: bytes, size: int, extra_s: float = 0.0) -> bytes:
        if not self._in_step:
            self._resynchronise()
        self._in_step = False
        self._link.write(request)
        reply = self._link.read_exactly(size, self._link.connection.timeout_s + extra_s)
        self._in_step = True
        return reply

    def _resynchronise(self) -> None:
        """Finish any half command, and skip all that comes before the answer to a random series.

        It echoes nothing, but two of its queries have known answers that differ.
        """
        answers = {_INDICATE: b"2", bytes([_READ, _VARIANT]): b"\x02"}
        queries = [secrets.choice(list(answers)) for _ in range(_MARKER_LENGTH)]
        self._link.write(_NO_OPERATION * _LONGEST_COMMAND + b"".join(queries))
        self._link.read_until(b"".join(answers[query] for query in queries))
        self._in_step = True


def _set(register: tuple[int, str], value: int) -> bytes:
    address, layout = register
    return struct.pack(f"<BB{layout}", _WRITE[layout], address, value)


def _checked_records(reply: bytes, points: int) -> NDArray[np.void]:
    """All but the first record. They must hold each point once."""
    rows = np.frombuffer(reply, np.uint8).reshape(-1, _RECORD.itemsize)
    checksums = np.full(len(rows), 0x46, np.uint8)
    for column in rows.T[:-1]:
        checksums ^= (checksums << 1 | 1) ^ column
    sound = checksums == rows[:, -1]
    if sound.mean() >= 0.5 and not sound.all():  # not every firmware sums
        raise LinkError("sent a record with a wrong checksum")
    records = np.frombuffer(reply, _RECORD)[1:]
    if not np.array_equal(np.sort(records["index"]), np.arange(points)):
        raise LinkError("sent garbled records, or skipped a point")
    if not records["waves"][:, 0].any(axis=1).all():
        raise LinkError("sent a record without a forward wave")
    return records
