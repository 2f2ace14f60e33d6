"""A virtual NanoVNA V2, with the binary protocol that the LiteVNA speaks too."""

import struct

import numpy as np
import simpy

from emulator.virtual.scpi import Process
from emulator.virtual.vnas.analyser import Sweeper
from emulator.virtual.wire import Sink
from fas.arrays import Complex

_INDICATE = 0x0D
_READ_FIFO = 0x18
_READ_SIZES = {0x10: 1, 0x11: 2, 0x12: 4, 0x13: 8}
_WRITE_SIZES = {0x20: 1, 0x21: 2, 0x22: 4, 0x23: 8}
_SWEEP_REGISTERS = (0x00, 0x10, 0x20, 0x22)
_DATA_MODE = 0x26
_FIFO = 0x30
_VERSIONS = bytes([2, 1, 3, 1, 3])  # variant, protocol, hardware, firmware major and minor
_FIFO_RECORDS = 127
_MOST_POINTS = 1024
_FORWARD_WAVE = 2**30


class VirtualNanoVnaV2:
    """Registers, and a queue of records. It acknowledges no write, and refuses no frequency.

    Its sweep goes round unasked, so the records begin wherever that has got to. Unless the queue
    is emptied first, those that have piled up in it repeat the last readings.

    Attributes:
        point_s: The time for a point, which the averaging in its menu sets.
        registers: Its memory, by address.
        paused: Whether its screen stands still, as it does from the first write on.
    """

    def __init__(self, env: simpy.Environment, sweeper: Sweeper) -> None:
        self.point_s = 1e-3
        self.registers = bytearray(256 + 8)  # a write may run past the last address
        self.registers[0xF0:0xF5] = _VERSIONS
        self.paused = False
        self._env = env
        self._sweeper = sweeper
        self._parser = simpy.Resource(env)
        self._unread = b""
        self._swept_from_s = self._read_at_s = env.now
        self._last_records: list[bytes] = []

    def connect(self, send: Sink) -> Sink:
        """Accept a client, whose replies go to `send`; give the sink for its bytes."""

        def receive(data: bytes) -> None:
            self._unread += data
            self._env.process(self._run(send))

        return receive

    def _run(self, send: Sink) -> Process:
        with self._parser.request() as turn:
            yield turn
            while command := self._take_command():
                opcode = command[0]
                if opcode == _INDICATE:
                    send(b"2")
                elif opcode in _READ_SIZES:
                    send(bytes(self.registers[command[1] :][: _READ_SIZES[opcode]]))
                elif opcode in _WRITE_SIZES:
                    self._write(command[1], command[2:])
                elif opcode == _READ_FIFO and command[1] == _FIFO:
                    yield from self._read_fifo(command[2], send)

    def _take_command(self) -> bytes:
        """The next command, or nothing until the whole of it has come."""
        opcode = self._unread[0] if self._unread else 0
        if opcode in (0, _INDICATE):
            size = 1
        else:
            size = 2 if opcode in _READ_SIZES else 2 + _WRITE_SIZES.get(opcode, 1)
        if len(self._unread) < size:
            return b""
        command = self._unread[:size]
        self._unread = self._unread[size:]
        return command

    def _write(self, address: int, value: bytes) -> None:
        self.registers[address : address + len(value)] = value
        self.paused = (address, value) != (_DATA_MODE, b"\x02")
        if address in _SWEEP_REGISTERS:
            self._swept_from_s = self._env.now
        elif address == _FIFO:
            self._last_records = []

    def _read_fifo(self, count: int, send: Sink) -> Process:
        start_hz, step_hz, points, repeats = struct.unpack_from("<Q8xQ8xHH", self.registers)
        points = min(max(points, 1), _MOST_POINTS)
        count = count or points
        piled_up = min(int((self._env.now - self._read_at_s) / self.point_s), _FIFO_RECORDS, count)
        records = self._last_records[:piled_up]
        if fresh := count - len(records):
            first = int((self._env.now - self._swept_from_s) / self.point_s)
            indices = (first + np.arange(fresh)) // max(repeats, 1) % points
            frequencies_hz = np.maximum(float(start_hz) + float(step_hz) * indices, 1.0)
            seen = yield from self._sweeper(frequencies_hz, fresh * self.point_s, 2)
            records += map(_record, seen[:, :, 0], indices)
        self._last_records = records
        self._read_at_s = self._env.now
        send(b"".join(records))


def _record(s11_s21: Complex, index: int) -> bytes:
    parts = np.nan_to_num([(s.real, s.imag) for s in (1, *s11_s21)]).ravel()
    waves = np.clip(_FORWARD_WAVE * parts, -(2**31), 2**31 - 1).astype(int)
    body = struct.pack("<6iH5x", *waves, index)
    checksum = 0x46
    for byte in body:
        checksum = (checksum ^ (2 * checksum + 1) ^ byte) % 256
    return body + bytes([checksum])
