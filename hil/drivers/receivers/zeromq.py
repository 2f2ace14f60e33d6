"""Any radio behind a GNU Radio flowgraph that ends in Streams to Vector and a ZeroMQ sink."""

import logging
import struct
import time
from itertools import pairwise

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from fas import InputError
from hil.drivers.links.link import Connection
from hil.drivers.receivers.gnuradio_tags import OPENING, Tag, TagHeader, read_header
from hil.drivers.receivers.live import LiveReceiver
from hil.drivers.receivers.settings import RadioSettings
from hil.drivers.receivers.stream import (
    POLL_S,
    USUAL_LATENCY_S,
    Block,
    TimeStamps,
    in_mhz,
    is_tuned,
)

_SOCKETS = {"pub": zmq.SUB, "push": zmq.PULL, "rep": zmq.REQ}
_QUEUED_MESSAGES = 256
_REQUEST = struct.pack("<I", 2**16)  # the most items that a REP sink is to send at once
_MESSAGES_TO_COUNT_CHANNELS = 3
_SAMPLE = np.dtype("<c8")
_SEND_VECTORS = (
    "Put Streams to Vector before the sink, give the sink complex vectors of that length, and "
    "state it as instruments.receiver.channels"
)
_logger = logging.getLogger(__name__)


def open_zeromq(
    connection: Connection, radio: RadioSettings, sink: str = "pub", key: str = ""
) -> LiveReceiver:
    """Connect to a running flowgraph, which stays in charge of tuning and gain."""
    if radio.gain_db is not None:
        raise InputError("instruments.receiver.gain_db cannot reach a flowgraph; set it there.")
    return LiveReceiver(connection, ZeroMqStream(connection, radio, sink, key), radio)


class ZeroMqStream:
    """Messages of whole vectors, each one sample of every channel.

    With Pass Tags, each says where in the stream it belongs. That gives the vectors' length and
    shows what was dropped, and the tags of a USRP source show its overflows and retunings.
    """

    def __init__(self, connection: Connection, radio: RadioSettings, sink: str, key: str) -> None:
        self._connection = connection
        self._radio = radio
        self._sink = sink
        self._stamps = TimeStamps(radio.sample_rate_hz)
        self._has_tags: bool | None = None
        self._channels: int | None = None
        self._first_messages: list[tuple[int, int]] = []  # each one's offset and samples
        self._end = 0
        self._context = zmq.Context()
        self._socket = self._context.socket(_SOCKETS[sink])
        self._socket.rcvhwm = _QUEUED_MESSAGES
        self._monitor = self._socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self._was_greeted = False
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._monitor, zmq.POLLIN)
        address = connection.address
        try:
            self._socket.connect(address if "://" in address else f"tcp://{address}")
        except zmq.ZMQError:
            self.close()
            raise InputError(
                f'A ZeroMQ address is like "tcp://127.0.0.1:5555", and not {address!r}.'
            ) from None
        if sink == "pub":
            self._socket.subscribe(key)
        self._request()

    def read(self) -> Block | None:
        """The next message."""
        ready = dict(self._poller.poll(round(1e3 * POLL_S)))
        if self._monitor in ready:
            self._follow_the_link()
        if self._socket not in ready:
            return None
        message = self._socket.recv_multipart()[-1]  # any key comes first
        arrived_s = time.monotonic()
        self._request()
        header = self._header_of(message)
        losses = [tag for tag in header.tags if self._shows_a_loss(tag)]
        size = len(message) - header.size
        if not (size and (channels := self._count_channels(header.offset, size))):
            return None
        if size % (channels * _SAMPLE.itemsize):
            problem = f"sent {size} bytes, which are not whole samples of {channels} channels"
            raise self._connection.fault(problem, _SEND_VECTORS)
        if header.offset < self._end:
            raise self._restarted("began its stream again")
        samples = np.frombuffer(message, _SAMPLE, offset=header.size).reshape(-1, channels).T
        self._end = header.offset + samples.shape[1]
        rate_hz = self._radio.sample_rate_hz
        return Block(samples, header.offset, rate_hz, arrived_s, after_loss=bool(losses))

    def usual_latency_s(self, block: Block) -> float:
        """Far more than a flowgraph without long filters adds."""
        return USUAL_LATENCY_S

    def describe(self) -> dict[str, str]:
        """A sink says nothing of the radio behind it."""
        return {
            "identity": f"a ZeroMQ {self._sink.upper()} sink",
            "tags": "passed" if self._has_tags else "not passed",
        }

    def close(self) -> None:
        """Disconnect. The flowgraph runs on."""
        self._context.destroy(linger=0)

    def _request(self) -> None:
        if self._sink == "rep":
            self._socket.send(_REQUEST)

    def _follow_the_link(self) -> None:
        """ZeroMQ would reconnect in silence, to a radio whose phases are new."""
        if recv_monitor_message(self._monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._was_greeted = True
        elif self._was_greeted:
            raise self._restarted("has disconnected")
        else:
            raise self._connection.fault(
                f"is not a ZeroMQ {self._sink.upper()} sink",
                'Check its address, and set options.sink to "pub", "push" or "rep"',
            )

    def _restarted(self, problem: str) -> Exception:
        return self._connection.fault(
            problem,
            "Check the flowgraph. Restarting it retunes the radio, which scrambles the channels' "
            "phases, so run `faslab verify` afterwards",
        )

    def _header_of(self, message: bytes) -> TagHeader:
        """The message's own, or without tags one that takes nothing to have been dropped."""
        if self._has_tags is None:
            self._has_tags = message.startswith(OPENING)
            if not self._has_tags:
                _logger.warning(
                    "Warning: the %s passes no tags, so a retuning, dropped samples or a wrong "
                    "count of channels can go unseen. Turn on Pass Tags in its sink.",
                    self._connection.name,
                )
        if not self._has_tags:
            return TagHeader(self._end, [], 0)
        try:
            return read_header(message)
        except ValueError as error:
            problem = f"sent a message that cannot be read: {error}"
            raise self._connection.fault(problem, "Use a sink of GNU Radio 3.8 to 3.10") from None

    def _count_channels(self, offset: int, size: int) -> int | None:
        """The samples of a message, over the items from its start to that of the next."""
        if not self._has_tags:
            return self._radio.channels
        if self._channels is None:
            self._first_messages.append((offset, size // _SAMPLE.itemsize))
            lengths = [
                samples / max(following - start, 1)
                for (start, samples), (following, _) in pairwise(self._first_messages)
            ]
            # A dropped message makes the vectors seem shorter.
            if lengths.count(max(lengths, default=0)) >= _MESSAGES_TO_COUNT_CHANNELS - 1:
                if max(lengths) < 2 or not max(lengths).is_integer():
                    raise self._connection.fault("does not send vectors", _SEND_VECTORS)
                self._channels = int(max(lengths))
        return self._channels

    def _shows_a_loss(self, tag: Tag) -> bool:
        """Whether a tag shows an overflow. One that shows another tuning is raised."""
        radio = self._radio
        match tag.key, tag.value:
            case "rx_time", (int(whole_s), float(fraction_s)):
                return self._stamps.show_a_loss(tag.offset, whole_s, fraction_s)
            case "rx_freq", float(frequency_hz) if not is_tuned(frequency_hz, radio.frequency_hz):
                raise self._connection.fault(
                    f"was tuned to {in_mhz(frequency_hz)}, and the array is at "
                    f"{in_mhz(radio.frequency_hz)}. Retuning scrambles the channels' phases",
                    "Tune it back, and run `faslab verify`",
                )
        return False
