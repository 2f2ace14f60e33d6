"""Bare samples, as file sinks and radios' own tools write them: by time, channel, then I and Q."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from fas import InputError
from fas.arrays import Complex
from faslab.recordings.warnings import caution

_DATATYPE = r"c(f32|f64|[iu]8|[iu]16|[iu]32|i24)(_le|_be)?"  # SigMF's names, and 24 bits

_OTHER_NAMES = {
    "cf32_le": "cfile fc32 complex complex64 32fc",
    "cf64_le": "fc64 complex128",
    "ci16_le": "cs16 sc16 complex32s 16sc",
    "ci8": "cs8 sc8 complex16s",
    "cu8": "uc8 complex16u",
}
_UNTYPED = ("bin", "dat", "iq", "raw")


def _datatype(word: str) -> str | None:
    word = word.lower()
    if re.fullmatch(_DATATYPE, word):
        return word
    return next((name for name, others in _OTHER_NAMES.items() if word in others.split()), None)


def is_raw(path: Path) -> bool:
    """Whether its name is that of a file of bare samples."""
    return path.suffix[1:].lower() in _UNTYPED or _datatype(path.suffix[1:]) is not None


def datatype_of(path: Path, stated: str | None) -> str:
    """The type of a file's samples: as stated, or else by its name."""
    datatype = _datatype(stated or path.suffix[1:])
    if stated and datatype is None:
        raise InputError(
            f"--datatype {stated} is unknown; give cf32_le, cf64_le, ci16_le, ci8, cu8 or another "
            "of SigMF's complex types"
        )
    if datatype is None:
        caution(str(path), "its samples were taken to be cf32_le; give --datatype")
    return datatype or "cf32_le"


@dataclass(frozen=True, eq=False)
class Interleaved:
    """Samples in a file, as a stored array (T, channels). Integers are scaled to ±1."""

    path: Path
    offset: int
    shape: tuple[int, int]
    datatype: str
    dtype = np.dtype(complex)

    @classmethod
    def of_file(cls, path: Path, channels: int, datatype: str) -> Self:
        """A whole file. One of a single channel may stop inside a sample, as a killed sink does."""
        length, spare = divmod(path.stat().st_size, channels * sample_bytes(datatype))
        if length == 0 or (spare and channels > 1):
            raise InputError(
                f"{path.name} does not hold whole samples of {channels} × {datatype}; give one "
                "file for each channel, or check --datatype and the number of positions"
            )
        return cls(path, 0, (length, channels), datatype)

    def __getitem__(self, index: tuple[slice, ...]) -> Complex:
        start, stop, _ = index[0].indices(self.shape[0])
        kind, size = self.datatype[1], sample_bytes(self.datatype) // 2
        row_bytes = 2 * size * self.shape[1]
        stored = np.fromfile(
            self.path, np.uint8, (stop - start) * row_bytes, offset=self.offset + start * row_bytes
        )
        is_big_endian = self.datatype.endswith("be")
        if size == 3:  # widened at the low end, which keeps the sign
            stored = np.pad(stored.reshape(-1, 3), [(0, 0), (0, 1) if is_big_endian else (1, 0)])
            size = 4
        with np.errstate(invalid="ignore"):
            parts = stored.view(f"{'>' if is_big_endian else '<'}{kind}{size}").astype(float)
        if kind != "f":
            parts = parts / 2 ** (8 * size - 1) - (kind == "u")
        return parts.reshape(stop - start, -1).view(complex)[:, index[1]]


def sample_bytes(datatype: str) -> int:
    """The size of one channel's I and Q."""
    return int(datatype[2:].partition("_")[0]) // 4
