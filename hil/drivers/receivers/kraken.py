"""A KrakenSDR, through heimdall's IQ server and its control port."""

import logging
import math
import re
import select
import socket
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from fas import InputError
from hil.drivers.links.exchange_log import record
from hil.drivers.links.link import Connection
from hil.drivers.receivers import heimdall
from hil.drivers.receivers.heimdall import HEADER, FrameType, control_message
from hil.drivers.receivers.live import LiveReceiver
from hil.drivers.receivers.settings import RadioSettings
from hil.drivers.receivers.stream import POLL_S, Block, in_mhz, is_tuned
from hil.errors import InstrumentError

_ADDRESS = re.compile(r"(?:tcp://)?(?P<host>[\w.-]+)(?::(?P<port>[0-9]{1,5}))?")
_DATA_PORT = 5000
_SLOTS = 2  # the server holds this many frames for however long, and drops the newer ones
_STAGES = 3  # regrouping, decimating and aligning each hold a frame for up to its own duration
_REOPENING_S = 0.2  # the server stops listening for a moment after each client
_MOST_FRAME_BYTES = 2**29
_START_IT = "Start heimdall with out_data_iface_type = eth, and close its other clients"
_logger = logging.getLogger(__name__)


def open_kraken(
    connection: Connection, radio: RadioSettings, control_port: int | None = None
) -> LiveReceiver:
    """Connect, tune it if it is elsewhere, and wait until it is in sync."""
    address = _ADDRESS.fullmatch(connection.address)
    if address is None or not 0 < (port := int(address["port"] or _DATA_PORT)) < 65535:
        raise InputError(
            f'A KrakenSDR\'s address is a host and a port, as in "127.0.0.1:{_DATA_PORT}", and not '
            f"{connection.address!r}."
        )
    stream = KrakenStream(connection, radio, address["host"], port, control_port or port + 1)
    return LiveReceiver(connection, stream, radio)


class KrakenStream:
    """Heimdall's frames. It sends one on connecting, and one more for each request."""

    def __init__(
        self, connection: Connection, radio: RadioSettings, host: str, port: int, control_port: int
    ) -> None:
        self._connection = connection
        self._radio = radio
        self._control_address = host, control_port
        self._gain_tenth_db: int | None = None
        self._frames_read = 0
        self._busy_s = 0.0
        # When the latest frames were asked for. Sending the oldest freed the slot of the newest.
        self._requests_s = deque([-math.inf] * (_SLOTS + 1), maxlen=_SLOTS + 1)
        self._was_tuned = False
        self._is_aligned = True
        self._is_owed_a_frame = False
        for _ in range(connection.retries):
            with suppress(OSError, UnicodeError):
                self._start(host, port)
                break
            time.sleep(_REOPENING_S)
        else:
            with self._guarded("does not stream"):
                self._start(host, port)
        try:
            self._set_up()
        except BaseException:
            self.close()
            raise

    def read(self) -> Block | None:
        """The next frame, which is unusable if heimdall was calibrating or out of sync."""
        with self._guarded("lost its link"):
            if not select.select([self._socket], [], [], POLL_S)[0]:
                return None
            slot_freed_s = self._requests_s[0]
            self._header, samples, made_s = self._frame()
        header = self._header
        flags = int(header["overdrive_flags"])
        return Block(
            samples=samples,
            first=int(header["frame_index"]) * samples.shape[1],
            rate_hz=float(header["sample_rate_hz"]),
            arrived_s=made_s,
            queued_after_s=slot_freed_s,
            overdriven=tuple(row for row in range(len(samples)) if flags >> row & 1),
            unusable=self._objection(header),
        )

    def usual_latency_s(self, block: Block) -> float:
        """A frame's duration for each stage of heimdall's pipeline."""
        return _STAGES * block.duration_s

    def describe(self) -> dict[str, str]:
        """What the last header said."""
        header = self._header
        gains_db = header["gains_tenth_db"][: header["channels"]] / 10
        return {
            "identity": f"heimdall, {ascii(header['hardware_id'].decode('latin-1'))[1:-1]}",
            "frequency": in_mhz(header["frequency_hz"]),
            "gain": ", ".join(f"{gain_db:g} dB" for gain_db in dict.fromkeys(gains_db)),
            "frame": f"{header['length']} samples",
        }

    def close(self) -> None:
        """Take the frame that was asked for, since heimdall dies if it writes to a closed socket.

        Anything but a request then ends the session, and it waits for a new client.
        """
        with suppress(OSError, InstrumentError):
            if self._is_owed_a_frame:
                self._frame(then=b"q")
        self._socket.close()

    def _start(self, host: str, port: int) -> None:
        self._socket = socket.create_connection((host, port), self._connection.timeout_s)
        try:
            self._socket.sendall(b"streaming")
            self._header, _, _ = self._frame()
        except BaseException:
            self._socket.close()
            raise

    def _frame(self, then: bytes = b"IQDownload") -> tuple[Any, Any, float]:
        """Read a frame and ask for the next. Give its header, its samples, and when it was made.

        It may have waited in the server for as long as the frame before it took to read.
        """
        self._is_owed_a_frame = False
        header = np.frombuffer(_receive(self._socket, HEADER.itemsize), HEADER)[0]
        began_s = time.monotonic()
        made_s = began_s - self._busy_s
        shape = int(header["channels"]), int(header["length"])
        self._require_sense(header, size=8 * shape[0] * shape[1])
        samples = _receive(self._socket, 8 * shape[0] * shape[1]).view("<c8").reshape(shape)
        self._requests_s.append(time.monotonic())
        self._socket.sendall(then)
        self._is_owed_a_frame = True
        self._busy_s = time.monotonic() - began_s
        self._frames_read += 1
        return header, samples, made_s

    def _require_sense(self, header: Any, size: int) -> None:
        fault = self._connection.fault
        channels = header["channels"]
        if header["sync_word"] != heimdall.SYNC_WORD:
            raise fault(
                "sent a frame without heimdall's sync word", "Check the port in its address"
            )
        if not (0 < channels <= heimdall.MOST_CHANNELS and size <= _MOST_FRAME_BYTES):
            raise fault(
                f"announced a frame of {channels} × {header['length']} samples",
                "Check num_ch and cpi_size in its daq_chain_config.ini",
            )
        is_float = header["sample_bits"] == heimdall.COMPLEX_FLOAT_BITS
        if size and not (is_float and header["sample_rate_hz"]):
            raise fault("sent samples that are not complex float32 at a known rate", _START_IT)

    def _objection(self, header: Any) -> str:
        """Why a frame is of no use. A retuning by somebody else is raised."""
        tuned = is_tuned(float(header["frequency_hz"]), self._radio.frequency_hz)
        if self._was_tuned and not tuned:
            raise self._connection.fault(
                f"was retuned to {in_mhz(header['frequency_hz'])} during the run, and retuning "
                "scrambles the channels' phases",
                "Close whatever else controls it",
            )
        self._was_tuned = tuned
        if header["frame_type"] == FrameType.CALIBRATION:
            # The data frames that follow are flagged as in sync even if this check has failed.
            self._is_aligned = bool(header["delay_sync"])
        gains = header["gains_tenth_db"][: header["channels"]]
        is_data = header["frame_type"] == FrameType.DATA and header["length"]
        objections = {
            f"at {in_mhz(header['frequency_hz'])} (its tuners cover 24 to 1766 MHz)": not tuned,
            "calibrating": header["noise_source_on"] or not is_data,
            "out of sync": not (header["delay_sync"] and header["iq_sync"] and self._is_aligned),
            "at another gain": self._gain_tenth_db is not None
            and (gains != self._gain_tenth_db).any(),
            "sending old frames": self._frames_read <= _SLOTS,
        }
        return next((objection for objection, applies in objections.items() if applies), "")

    def _set_up(self) -> None:
        """Send only what differs: every command costs heimdall frames, and tuning a calibration."""
        radio = self._radio
        header = self._header
        commands = []
        if not is_tuned(float(header["frequency_hz"]), radio.frequency_hz):
            _logger.warning(
                "Warning: retuning the %s from %s to %s scrambles its channels' phases. Waiting "
                "for heimdall to align them again; that does not cover the antennas' cables.",
                self._connection.name,
                in_mhz(header["frequency_hz"]),
                in_mhz(radio.frequency_hz),
            )
            commands.append(
                control_message(b"FREQ", round(radio.frequency_hz).to_bytes(8, "little"))
            )
        if radio.gain_db is not None:
            steps_db = heimdall.TUNER_GAINS_DB
            self._gain_tenth_db = round(10 * steps_db[np.abs(steps_db - radio.gain_db).argmin()])
            gains = np.full(header["channels"], self._gain_tenth_db, "<u4")
            if (header["gains_tenth_db"][: len(gains)] != gains).any():
                commands.append(control_message(b"GAIN", gains.tobytes()))
        if commands:
            self._command([control_message(b"INIT"), *commands])

    def _command(self, messages: list[bytes]) -> None:
        """Heimdall answers each only between the steps of a calibration."""
        with (
            self._guarded(f"took no command on port {self._control_address[1]}"),
            socket.create_connection(self._control_address, self._connection.timeout_s) as control,
        ):
            control.settimeout(self._radio.sync_timeout_s)
            for message in messages:
                record(self._connection.name, "sent", message)
                control.sendall(message)
                reply = _receive(control, heimdall.CONTROL_BYTES).tobytes()
                record(self._connection.name, "received", reply)
                if not reply.startswith(b"FNSD"):
                    raise OSError(f"it answered {reply[:4]!r}")
            control.sendall(control_message(b"EXIT"))

    @contextmanager
    def _guarded(self, problem: str) -> Iterator[None]:
        try:
            yield
        except (OSError, UnicodeError) as error:  # the second is from a malformed host name
            reason = getattr(error, "strerror", None) or error
            raise self._connection.fault(f"{problem} ({reason})", _START_IT) from None


def _receive(link: socket.socket, size: int) -> Any:
    """Just that many bytes, as an array."""
    data = np.empty(size, np.uint8)
    unfilled = data.data
    while len(unfilled):
        if not (count := link.recv_into(unfilled)):
            raise ConnectionError("it closed the connection")
        unfilled = unfilled[count:]
    return data
