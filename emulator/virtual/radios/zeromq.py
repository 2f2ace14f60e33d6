"""A USRP source, Streams to Vector and a ZeroMQ PUB sink that passes tags, as in GNU Radio."""

from collections import deque

import numpy as np
import zmq

from emulator.virtual.radios.front_end import FrontEnd
from emulator.virtual.radios.samples import Exposure
from emulator.virtual.server import LOOPBACK
from hil.drivers.receivers.gnuradio_tags import Tag, write_header

_UNSENT_BLOCKS = 16  # beyond these, a computer that cannot keep up drops the oldest
_SLIP_SAMPLES = 3


class VirtualFlowgraph:
    """Publishes each block as a message. ZeroMQ queues them for a subscriber who is not reading.

    Attributes:
        address: Where it listens.
    """

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end
        self._unsent = deque[Exposure](maxlen=_UNSENT_BLOCKS)
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)  # a PUB that tells of its subscribers
        self._socket.bind(f"tcp://{LOOPBACK}:*")
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._topics = 0
        self._lost_blocks = 0
        self._owes_tags = False
        self._has_slipped = False
        front_end.start(self._unsent.append, lambda: self._topics > 0)

    def publish(self) -> None:
        """Send the blocks that have come out. Call it often."""
        if self._socket.closed:
            return
        while self._socket.poll(0):
            self._topics += {b"\1": 1, b"\0": -1}.get(self._socket.recv()[:1], 0)
        if not self._topics or self._front_end.is_stalled:
            self._unsent.clear()
        while self._unsent and not (self._socket.closed or self._front_end.is_stalled):
            self._send(self._unsent.popleft())

    def close(self) -> None:
        """End the flowgraph."""
        self._context.destroy(linger=0)

    def _send(self, exposure: Exposure) -> None:
        front_end = self._front_end
        if front_end.faults.strike(["dropped"]):
            self.close()
            return
        fault = front_end.strike()
        self._owes_tags |= fault in ("overflow", "retuned")
        self._has_slipped |= fault == "lost_sync"
        if fault == "overflow":  # in the radio, so the flowgraph's count of items does not show it
            self._lost_blocks += 1
            return
        samples = front_end.sampler.block(exposure)
        if self._has_slipped:
            samples[1] = np.roll(samples[1], _SLIP_SAMPLES)
        offset = (exposure.index - self._lost_blocks) * front_end.length
        tags = self._tags(offset, exposure.index * front_end.block_s) if self._owes_tags else []
        self._owes_tags = False
        self._socket.send(write_header(offset, tags) + samples.T.tobytes())

    def _tags(self, offset: int, time_s: float) -> list[Tag]:
        """What a USRP source puts on the first sample after an overflow or a retuning."""
        return [
            Tag(offset, "rx_time", (int(time_s), time_s % 1)),
            Tag(offset, "rx_rate", float(self._front_end.model.sample_rate_hz)),
            Tag(offset, "rx_freq", float(self._front_end.frequency_hz)),
        ]
