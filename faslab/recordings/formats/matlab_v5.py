"""The numeric arrays of `.mat` files before version 7.3, which MATLAB still writes by default.

SciPy's reader holds each array in memory whole, and a damaged file can crash its process.

After a header of 128 bytes, a file is a series of elements: a type, a size and the data. A variable
is a matrix element, perhaps compressed, whose own elements are its flags, shape and name, then its
real part and any imaginary part, both in Fortran order. A struct has, in place of those parts, the
length of a field's name, the names, and a matrix element for each field.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fas import InputError
from faslab.recordings.lazy_arrays import (
    MOST_NESTING,
    NO_NUMBERS,
    StoredArray,
    require_scratch_room,
)

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_PART_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))
_STRUCT_CLASS = 2
_OBJECT_CLASS = 17  # such as a string or a table; it has no shape
_COMPLEX_FLAG = 0x800
_HEAD_BYTES = 1024  # more than a variable's flags, shape and name take
_CHUNK_BYTES = 2**20
_DAMAGED = "it is not a whole .mat file; save it again with -v7 or -v7.3"


class _Element(NamedTuple):
    kind: int
    start: int
    size: int


def variables(path: Path, scratch: Path) -> Iterator[tuple[str, StoredArray]]:
    """Each variable's name and array. A compressed one is unpacked into `scratch` if it is read.

    A struct's field is named `struct.field`.
    """
    with path.open("rb") as file:
        order = _BYTE_ORDERS.get(file.read(_HEADER_BYTES)[-2:])
        if order is None:
            raise InputError(_DAMAGED)
        end, place = path.stat().st_size, _HEADER_BYTES
        while place < end:
            file.seek(place)
            element = _next_element(file, order)
            place = element.start + element.size
            if place > end or element.kind not in (_MATRIX, _COMPRESSED):
                raise InputError(_DAMAGED)
            yield from _variable(file, _Source(path, order, element, scratch / str(place)))


@dataclass(frozen=True, eq=False)
class _Source:
    """Where a variable's matrix element is."""

    path: Path
    order: str
    element: _Element
    scratch: Path

    def head(self, file: IO[bytes]) -> bytes:
        """The start of the matrix element, from its tag on."""
        if self.element.kind == _COMPRESSED:
            return next(_inflated(file, self.element, _HEAD_BYTES), b"")
        file.seek(self.element.start - 8)
        return file.read(min(_HEAD_BYTES, self.element.size + 8))

    def locate(self, size: int) -> tuple[Path, int]:
        """A plain file that holds the matrix element of that size, and the offset of its tag."""
        if self.element.kind != _COMPRESSED:
            return self.path, self.element.start - 8
        require_scratch_room(size, self.scratch)
        with self.path.open("rb") as file, self.scratch.open("wb") as unpacked:
            for chunk in _inflated(file, self.element, _CHUNK_BYTES):
                unpacked.write(chunk)
                if unpacked.tell() > size:
                    raise InputError(_DAMAGED)
        return self.scratch, 0


@dataclass(frozen=True, eq=False)
class _Matrix:
    """A numeric variable. MATLAB may store its parts in a narrower type than its class."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    source: _Source
    parts_offset: int
    size: int

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[Any]:
        real, *imaginary = (
            np.memmap(path, dtype, "r", offset, self.shape, "F")[index]
            for path, dtype, offset in self._parts
        )
        values = np.array(real, dtype=self.dtype)
        if imaginary:
            values.imag = imaginary[0]
        return values

    @cached_property
    def _parts(self) -> list[tuple[Path, np.dtype[Any], int]]:
        (path, start), order = self.source.locate(self.size), self.source.order
        parts = []
        with path.open("rb") as file:
            file.seek(start + self.parts_offset)
            for _ in range(2 if self.dtype.kind == "c" else 1):
                part = _next_element(file, order)
                dtype = np.dtype(order + _PART_TYPES.get(part.kind, "V0"))
                fits = part.start + part.size <= min(start + self.size, path.stat().st_size)
                if not fits or not 0 < part.size == math.prod(self.shape) * dtype.itemsize:
                    raise InputError(_DAMAGED)
                parts.append((path, dtype, part.start))
        return parts


def _variable(
    file: IO[bytes], source: _Source, name: str = ""
) -> Iterator[tuple[str, StoredArray]]:
    """A numeric variable, or each field of a struct. A field's own element has no name."""
    content, order = source.head(file), source.order
    head = io.BytesIO(content)
    size = _next_element(head, order).size + 8
    head.seek(8)

    def field() -> bytes:
        _, start, length = _next_element(head, order)
        return content[start : start + length]

    def numbers() -> list[int]:
        return [n for (n,) in struct.iter_unpack(f"{order}I", field())]

    try:
        flags, *_ = numbers()
        shape = () if flags & 0xFF == _OBJECT_CLASS else tuple(numbers())
    except (struct.error, ValueError):
        raise InputError(_DAMAGED) from None
    name += field().decode(errors="replace")
    if flags & 0xFF == _STRUCT_CLASS and math.prod(shape) == 1 and name.count(".") < MOST_NESTING:
        yield from _fields(source, size, head.tell(), name)
    elif flags & 0xFF in _CLASSES and 0 < len(shape) <= 32:
        dtype = np.dtype(complex if flags & _COMPLEX_FLAG else _CLASSES[flags & 0xFF])
        yield name, _Matrix(shape, dtype, source, head.tell(), size)
    else:
        yield name, NO_NUMBERS


def _fields(
    source: _Source, size: int, offset: int, name: str
) -> Iterator[tuple[str, StoredArray]]:
    (path, start), order = source.locate(size), source.order
    with path.open("rb") as file:
        file.seek(start + offset)
        width, names = _next_element(file, order), _next_element(file, order)
        place = file.tell()
        file.seek(width.start)
        step = int.from_bytes(file.read(4), "little" if order == "<" else "big")
        file.seek(names.start)
        text = file.read(min(names.size, size))
        for first in range(0, len(text), max(step, 1)):
            file.seek(place)
            element = _next_element(file, order)
            place = file.tell()
            if element.kind != _MATRIX or place > start + size:
                raise InputError(_DAMAGED)
            field = text[first : first + step].partition(b"\0")[0].decode(errors="replace")
            if element.size:
                inner = _Source(path, order, element, source.scratch)
                yield from _variable(file, inner, f"{name}.{field}")


def _next_element(file: IO[bytes], order: str) -> _Element:
    """Read a tag, and move past its data. Up to four bytes of data may stand in the tag itself."""
    tag = file.read(8)
    if len(tag) < 8:
        raise InputError(_DAMAGED)
    (kind, size), start = struct.unpack(f"{order}II", tag), file.tell()
    if kind >> 16:
        return _Element(kind & 0xFFFF, start - 4, kind >> 16)
    file.seek(start + size + -size % 8)
    return _Element(kind, start, size)


def _inflated(file: IO[bytes], element: _Element, chunk_bytes: int) -> Iterator[bytes]:
    file.seek(element.start)
    inflater, left = zlib.decompressobj(), element.size
    while not inflater.eof:
        if not (packed := inflater.unconsumed_tail):
            packed = file.read(min(left, _CHUNK_BYTES))
            left -= len(packed)
        try:
            chunk = inflater.decompress(packed, chunk_bytes)
        except zlib.error:
            raise InputError(_DAMAGED) from None
        if not (chunk or packed):
            raise InputError(_DAMAGED)
        yield chunk
