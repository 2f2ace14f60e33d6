"""A KrakenSDR behind heimdall: its IQ server, its control port, and its self-calibration."""

import time
from collections import deque
from typing import Any

import numpy as np

from emulator.virtual.radios.front_end import FrontEnd
from emulator.virtual.radios.samples import Exposure
from emulator.virtual.wire import Sink
from hil.drivers.receivers import heimdall
from hil.drivers.receivers.heimdall import FrameType, control_message

KRAKEN_CHANNELS = 5

_SLOTS = 2
_CHECK_INTERVAL = 687  # frames between checks of the calibration, as heimdall is shipped
_TRACKING = 6
# Each frame's type and whether it is in sync. Dummy frames cover every change of the hardware.
_DUMMIES = [(FrameType.DUMMY, False)] * 5
_CHECK = [*_DUMMIES, *[(FrameType.CALIBRATION, True)] * 10, *_DUMMIES]
_CALIBRATION = [(FrameType.DATA, False)] * 2 + [(FrameType.CALIBRATION, False)] * 5 + _CHECK[10:]


class VirtualKraken:
    """The IQ server. Its two slots keep their frames until they are read, and newer ones are lost.

    It has one client at a time. Away from the carrier it goes on hearing the scene.
    """

    def __init__(self, front_end: FrontEnd) -> None:
        self.control = _Control(self)
        self._front_end = front_end
        self._gains_tenth_db = np.zeros(front_end.model.channels, int)
        self._slots = deque[tuple[Any, Exposure]]()
        self._script = deque[tuple[FrameType, bool]]()
        self._waiting: Sink | None = None
        front_end.start(self._take_in, lambda: len(self._slots) < _SLOTS)

    def connect(self, send: Sink) -> Sink:
        """Each request is answered with one frame. Any other word ends the session."""
        expected = b"streaming"

        def receive(data: bytes) -> None:
            nonlocal expected
            is_request = bool(data) and data == expected
            expected = b"IQDownload" if is_request else b""
            if is_request or self._waiting is send:
                self._waiting = send if is_request else None
            self._answer()

        return receive

    def obey(self, message: bytes) -> None:
        """Carry out a message from the control port."""
        if message.startswith(b"FREQ"):
            self._front_end.tune(int.from_bytes(message[4:12], "little"))
            self._script = deque(_DUMMIES + _CALIBRATION)
        elif message.startswith(b"GAIN"):
            gains = np.frombuffer(message.ljust(256, b"\0"), "<u4", len(self._gains_tenth_db), 4)
            if np.isin(gains, np.round(10 * heimdall.TUNER_GAINS_DB)).all():
                self._gains_tenth_db = gains.astype(int)
                self._script.extend(_DUMMIES)

    def _take_in(self, exposure: Exposure) -> None:
        if (exposure.index + 1) % _CHECK_INTERVAL == 0:
            self._script.extend(_CHECK)
        kind, in_sync = self._script.popleft() if self._script else (FrameType.DATA, True)
        if kind == FrameType.CALIBRATION and in_sync:
            self._front_end.sampler.turns[:] = 1
        if len(self._slots) < _SLOTS:
            self._slots.append((self._header(exposure.index, kind, in_sync), exposure))
        self._answer()

    def _answer(self) -> None:
        front_end = self._front_end
        if self._waiting is None or not self._slots or front_end.is_stalled:
            return
        header, exposure = self._slots.popleft()
        fault = front_end.strike()
        if fault in ("lost_sync", "retuned"):
            front_end.sampler.scramble()
            self._script = deque(_CALIBRATION)
            self._slots.clear()
        if fault is None:
            send, self._waiting = self._waiting, None
            send(self._frame(header, exposure))

    def _frame(self, header: Any, exposure: Exposure) -> bytes:
        sampler = self._front_end.sampler
        if header["frame_type"] == FrameType.DUMMY:
            return header.tobytes()
        samples = sampler.noise_source() if header["noise_source_on"] else sampler.block(exposure)
        overdriven = np.flatnonzero((samples.view(np.float32) >= 1).any(axis=1))
        header["overdrive_flags"] = sum(1 << channel for channel in overdriven.tolist())
        return header.tobytes() + samples.tobytes()

    def _header(self, index: int, kind: FrameType, in_sync: bool) -> Any:
        front_end = self._front_end
        channels = front_end.model.channels
        fields = {
            "sync_word": heimdall.SYNC_WORD,
            "frame_type": kind,
            "hardware_id": b"VIRTUAL",
            "channels": channels,
            "frequency_hz": round(front_end.frequency_hz),
            "adc_rate_hz": round(front_end.model.sample_rate_hz),
            "sample_rate_hz": round(front_end.model.sample_rate_hz),
            "length": 0 if kind == FrameType.DUMMY else front_end.length,
            "time_ms": round(1e3 * time.time()),
            "block_index": index,
            "frame_index": index,
            "data_type": 3,
            "sample_bits": heimdall.COMPLEX_FLOAT_BITS,
            "gains_tenth_db": np.pad(self._gains_tenth_db, (0, heimdall.MOST_CHANNELS - channels)),
            "delay_sync": in_sync,
            "iq_sync": in_sync,
            "sync_state": _TRACKING if in_sync else 1,
            "noise_source_on": kind == FrameType.CALIBRATION,
            "version": heimdall.HEADER_VERSION,
        }
        header = np.zeros((), heimdall.HEADER)
        for name, value in fields.items():
            header[name] = value
        return header


class _Control:
    """The control port, which confirms whatever it is sent."""

    def __init__(self, kraken: VirtualKraken) -> None:
        self._kraken = kraken

    def connect(self, send: Sink) -> Sink:
        unread = bytearray()

        def receive(data: bytes) -> None:
            unread.extend(data)
            while len(unread) >= heimdall.CONTROL_BYTES:
                message = bytes(unread[: heimdall.CONTROL_BYTES])
                del unread[: heimdall.CONTROL_BYTES]
                if not message.startswith(b"EXIT"):
                    self._kraken.obey(message)
                    send(control_message(b"FNSD"))

        return receive
