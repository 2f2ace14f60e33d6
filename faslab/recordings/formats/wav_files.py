"""IQ in WAV and RF64 files: each radio channel is a pair of audio channels, I and then Q.

SciPy's reader holds 24-bit files in memory whole, and refuses one whose writer was killed.
"""

import struct
from pathlib import Path

from fas import InputError
from faslab.recordings.formats.raw_files import Interleaved, sample_bytes

_CHUNK = struct.Struct("<4sI")
_FORMAT = struct.Struct("<HHI6xH")  # coding, audio channels, rate, bits
_EXTENSIBLE, _SUB_FORMAT_OFFSET = 0xFFFE, 24
_DATATYPES = {
    (1, 8): "cu8",
    (1, 16): "ci16_le",
    (1, 24): "ci24_le",
    (1, 32): "ci32_le",
    (3, 32): "cf32_le",
    (3, 64): "cf64_le",
}
_UNKNOWN_SIZES = (0, 2**32 - 1)


def open_wav(path: Path) -> tuple[Interleaved, float]:
    """The samples (T, channels), and their rate in hertz."""
    chunks = _chunks(path)
    content = chunks.get(b"fmt ", (0, 0, b""))[2]
    if b"data" not in chunks or len(content) < _FORMAT.size:
        raise InputError(f"{path.name} is not a whole WAV file; copy or save it again")
    coding, audio_channels, rate_hz, bits = _FORMAT.unpack_from(content)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(content[_SUB_FORMAT_OFFSET:][:2], "little")
    if (datatype := _DATATYPES.get((coding, bits))) is None:
        raise InputError(f"{path.name} is compressed; save it as PCM or floating point")
    if audio_channels % 2 or not audio_channels:
        raise InputError(
            f"{path.name} has {audio_channels} audio channels, but IQ needs two for each antenna; "
            "real samples cannot tell a direction from its opposite"
        )
    start, size, _ = chunks[b"data"]
    if size in _UNKNOWN_SIZES:
        size = int.from_bytes(chunks.get(b"ds64", (0, 0, b""))[2][8:16], "little") or 2**63
    channels = audio_channels // 2
    length = min(size, path.stat().st_size - start) // (channels * sample_bytes(datatype))
    return Interleaved(path, start, (length, channels), datatype), float(rate_hz)


def _chunks(path: Path) -> dict[bytes, tuple[int, int, bytes]]:
    """Each chunk's offset, size and first bytes, up to that of the samples."""
    chunks: dict[bytes, tuple[int, int, bytes]] = {}
    with path.open("rb") as file:
        start = file.read(12)
        is_wav = start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:] == b"WAVE"
        while is_wav and b"data" not in chunks and len(header := file.read(8)) == _CHUNK.size:
            name, size = _CHUNK.unpack(header)
            offset = file.tell()
            chunks[name] = offset, size, file.read(min(size, 64))
            file.seek(offset + size + size % 2)
    return chunks
