"""The wire format of heimdall, the KrakenSDR's firmware, at header version 7."""

from enum import IntEnum

import numpy as np

SYNC_WORD = 0x2BF7B95A
HEADER_VERSION = 7
COMPLEX_FLOAT_BITS = 32
MOST_CHANNELS = 32
CONTROL_BYTES = 128

TUNER_GAINS_DB = np.concatenate(
    [
        [0.0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4],
        [28.0, 29.7, 32.8, 33.8, 36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48.0, 49.6],
    ]
)
"""The steps of the R820T. Heimdall confirms any other gain, and ignores it."""

HEADER = np.dtype(
    [
        ("sync_word", "<u4"),
        ("frame_type", "<u4"),
        ("hardware_id", "S16"),
        ("unit_id", "<u4"),
        ("channels", "<u4"),
        ("illuminator_type", "<u4"),
        ("frequency_hz", "<u8"),
        ("adc_rate_hz", "<u8"),
        ("sample_rate_hz", "<u8"),
        ("length", "<u4"),
        ("time_ms", "<u8"),
        ("block_index", "<u4"),
        ("frame_index", "<u4"),
        ("integration_count", "<u8"),
        ("data_type", "<u4"),
        ("sample_bits", "<u4"),
        ("overdrive_flags", "<u4"),
        ("gains_tenth_db", "<u4", MOST_CHANNELS),
        ("delay_sync", "<u4"),
        ("iq_sync", "<u4"),
        ("sync_state", "<u4"),
        ("noise_source_on", "<u4"),
        ("reserved", "<u4", 192),
        ("version", "<u4"),
    ],
    align=True,
)
"""A C struct of 1024 bytes, padding and all. Complex64 samples (channels, length) follow it."""


class FrameType(IntEnum):
    """Only data frames hold what the antennas received."""

    DATA = 0
    DUMMY = 1
    CALIBRATION = 3


def control_message(word: bytes, payload: bytes = b"") -> bytes:
    """A command for the control port, or its reply: four letters and what they take."""
    return (word + payload).ljust(CONTROL_BYTES, b"\0")
