"""Arrays that stay in their file until a part is asked for."""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from fas import InputError, limits
from faslab.recordings.warnings import caution


class StoredArray(Protocol):
    """The little of a NumPy array that a file can offer without being read."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the parts."""

    def __getitem__(self, index: tuple[slice, ...], /) -> NDArray[Any]:
        """A part, given by a slice for each axis."""


NO_NUMBERS: StoredArray = np.empty(0)
"""What stands for a variable of another kind, such as text."""

MOST_NESTING = 4
"""How deep in structs a variable is sought."""

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


def with_records_as_complex(array: StoredArray) -> StoredArray:
    """The array, as complex numbers if it holds records of a real and an imaginary part."""
    names = array.dtype.names or ()
    is_pair = tuple(name.lower() for name in names) in _PART_NAMES
    return _Records(array) if is_pair and all(array.dtype[n].kind in "if" for n in names) else array


@dataclass(frozen=True, eq=False)
class _Records:
    records: StoredArray
    dtype = np.dtype(complex)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.records.shape

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[Any]:
        part = self.records[index]
        real, imaginary = (part[name] for name in part.dtype.names or ())
        values = real.astype(complex)
        values.imag = imaginary
        return values


@dataclass(frozen=True, eq=False)
class SideBySide:
    """Streams of complex samples as the channels of one array, (T, N)."""

    streams: Sequence[StoredArray]
    shape: tuple[int, int]
    dtype = np.dtype(complex)

    @classmethod
    def of(cls, streams: Sequence[StoredArray], name: str) -> Self:
        """Streams (T, channels), or vectors, which begin together. The shortest sets the end."""
        streams = [_Column(s) if math.prod(s.shape) == max(s.shape) else s for s in streams]
        if any(len(stream.shape) != 2 or 0 in stream.shape for stream in streams):
            raise InputError("each channel's file must hold one vector of samples")
        lengths = [stream.shape[0] for stream in streams]
        caution_if_unequal(name, lengths)
        return cls(streams, (min(lengths), sum(stream.shape[1] for stream in streams)))

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[Any]:
        times = slice(*index[0].indices(self.shape[0]))
        return np.hstack([stream[times, :] for stream in self.streams])[:, index[1]]


@dataclass(frozen=True, eq=False)
class _Column:
    """A vector (T,) or a row (1, T), as (T, 1)."""

    vector: StoredArray
    dtype = np.dtype(complex)

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.vector.shape), 1

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[Any]:
        spans = tuple(index[0] if size > 1 else slice(None) for size in self.vector.shape)
        return self.vector[spans].reshape(-1, 1)


def caution_if_unequal(name: str, lengths: Sequence[int]) -> None:
    """Warn that streams of these lengths are cut to the shortest."""
    if min(lengths) < max(lengths):
        caution(
            name,
            f"its streams have from {min(lengths):,} to {max(lengths):,} samples, so the first "
            f"{min(lengths):,} of each were used; that is right only if they began together and "
            "dropped none",
        )


def require_numbers(array: StoredArray, key: str) -> None:
    """Refuse text, objects and empty arrays, unread."""
    if array.dtype.hasobject:
        raise InputError(
            f"{key} holds no numbers but pickled objects; save arrays with numpy.savez"
        )
    if array.dtype.kind not in "iufc" or 0 in array.shape:
        raise InputError(f"{key} holds no numbers")


def require_finite(values: NDArray[Any], key: str) -> None:
    """Refuse NaN and infinity."""
    if not np.isfinite(values).all():
        raise InputError(f"{key} holds non-finite values (NaN or infinity)")


def require_room(shape: tuple[int, ...], key: str) -> None:
    """Refuse an array that would pass the limit in memory, at 16 bytes a complex number."""
    if (size := 16 * math.prod(shape)) > limits.ARRAY_BYTES:
        raise InputError(
            f"{key} would take {size / 2**30:,.1f} GiB of memory, past the limit of "
            f"{limits.ARRAY_BYTES >> 30} GiB; split the recording"
        )


def read_whole(array: StoredArray, key: str) -> NDArray[Any]:
    """All of an array of finite numbers."""
    require_numbers(array, key)
    require_room(array.shape, key)
    values = np.asarray(array[(slice(None),) * len(array.shape)])
    require_finite(values, key)
    return values


def require_scratch_room(size: int, target: Path) -> None:
    """Refuse to unpack more bytes than the limit, or than fit."""
    if size > min(limits.UNPACKED_BYTES, shutil.disk_usage(target.parent).free):
        raise InputError(
            f"it unpacks to {size / 2**30:,.1f} GiB, past the limit of "
            f"{limits.UNPACKED_BYTES >> 30} GiB or the free space in {target.parent.parent}; "
            "store it unpacked"
        )


def unpack(packed: IO[bytes], size: int, target: Path) -> None:
    """Copy a member of an archive to a scratch file, where it can be read in any order."""
    require_scratch_room(size, target)
    with target.open("wb") as file:
        shutil.copyfileobj(packed, file)
