"""NumPy's `.npy` and `.npz` files. Only their headers are parsed, so nothing is ever unpickled."""

import math
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any, Self

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from fas import InputError
from faslab.recordings.lazy_arrays import NO_NUMBERS, StoredArray, unpack

_SMALL_BYTES = 2**25  # a member up to this size is read at once, which also checks its CRC
_LOCAL_HEADER = struct.Struct("<26xHH")  # of a zip member; ends in the lengths of what follows it


@dataclass(frozen=True, eq=False)
class _NpyArray:
    """An array in `.npy` format. `locate` gives those bytes, or the file and offset of them."""

    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype[Any]
    header_bytes: int
    locate: Callable[[], bytes | tuple[Path, int]]

    @classmethod
    def of(cls, file: IO[bytes], size: int, locate: Callable[[], bytes | tuple[Path, int]]) -> Self:
        try:
            is_first_version = npy.read_magic(file) == (1, 0)
            read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            shape, is_fortran, dtype = read(file)
        except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
            raise InputError("it is not an array as numpy.save writes one") from None
        needed = 0 if dtype.hasobject else math.prod(shape) * dtype.itemsize
        if min(shape, default=0) < 0 or needed > size - file.tell():
            raise InputError(f"it is cut short: an array of shape {shape} does not fit in it")
        return cls(shape, is_fortran, dtype, file.tell(), cache(locate))

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[Any]:
        place, order = self.locate(), "F" if self.is_fortran else "C"
        count = math.prod(self.shape)
        if isinstance(place, bytes):
            flat = np.frombuffer(place, self.dtype, count, self.header_bytes)
        else:  # mapped afresh for each part, so that the pages already read are let go
            flat = np.memmap(place[0], self.dtype, "r", place[1] + self.header_bytes, count)
        return np.array(flat.reshape(self.shape, order=order)[index])  # type: ignore[call-overload]


def open_npy(path: Path) -> StoredArray:
    """The one array of an `.npy` file."""
    with path.open("rb") as file:
        return _NpyArray.of(file, path.stat().st_size, lambda: (path, 0))


@contextmanager
def open_npz(path: Path, needed: Collection[str]) -> Iterator[dict[str, StoredArray]]:
    """Every array in an `.npz` file. A damaged member is refused only if its name is `needed`."""
    try:
        with zipfile.ZipFile(path) as archive, TemporaryDirectory() as scratch:
            arrays = {}
            for number, member in enumerate(archive.filelist):
                key = member.filename.removesuffix(".npy")
                arrays[key] = NO_NUMBERS
                with nullcontext() if key in needed else suppress(InputError):
                    arrays[key] = _member_array(archive, member, Path(scratch, str(number)))
            yield arrays
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
        raise InputError(f"it is not a whole .npz file ({error}); copy or save it again") from None


def _member_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo, scratch: Path) -> StoredArray:
    with archive.open(member) as file:
        return _NpyArray.of(file, member.file_size, partial(_locate, archive, member, scratch))


def _locate(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, scratch: Path
) -> bytes | tuple[Path, int]:
    if member.file_size <= _SMALL_BYTES:
        return archive.read(member)
    if member.compress_type != zipfile.ZIP_STORED:
        with archive.open(member) as packed:
            unpack(packed, member.file_size, scratch)
        return scratch, 0
    path = Path(str(archive.filename))
    with path.open("rb") as file:
        file.seek(member.header_offset)
        skipped = sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size)))
        return path, file.tell() + skipped
