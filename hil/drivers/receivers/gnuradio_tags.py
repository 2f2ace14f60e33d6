"""The header that GNU Radio's ZeroMQ sinks put before the samples when they pass tags."""

import struct
from typing import Any, NamedTuple

OPENING = b"\xf0\x5f\x01"
"""The magic number and version 1."""

# GNU Radio's polymorphic types: a byte for the type, then a big-endian value.
_SYMBOL, _DOUBLE, _PAIR, _VECTOR, _DICT, _UNIFORM, _UINT64, _TUPLE = 2, 4, 7, 8, 9, 10, 11, 12
_CONSTANTS = {0: True, 1: False, 6: None}
_NUMBERS = {3: ">i", _DOUBLE: ">d", 5: ">dd", _UINT64: ">Q", 13: ">q"}
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class Tag(NamedTuple):
    """A remark on one item of the stream. Pairs, vectors and tuples all become tuples."""

    offset: int
    key: str
    value: Any


class TagHeader(NamedTuple):
    """The number of a message's first item, its tags, and the bytes before its samples."""

    offset: int
    tags: list[Tag]
    size: int


def read_header(message: bytes) -> TagHeader:
    """The header at the start of a message.

    Raises:
        ValueError: If there is none, or it is damaged.
    """
    if not message.startswith(OPENING):
        raise ValueError("it has no tag header")
    reader = _Reader(message, len(OPENING))
    try:
        offset, count = reader.unpack("<QQ")
        tags = []
        for _ in range(count):
            [item] = reader.unpack("<Q")
            tags.append(Tag(item, reader.value(), reader.value()))
            reader.value()  # the block that made the tag
    except (struct.error, LookupError, RecursionError):
        raise ValueError("its tags are damaged") from None
    return TagHeader(offset, tags, reader.place)


def write_header(offset: int, tags: list[Tag]) -> bytes:
    """The header for tags whose values are text, floats, counts, or tuples of those."""
    written = (
        struct.pack("<Q", tag.offset) + _written(tag.key) + _written(tag.value) + _written("faslab")
        for tag in tags
    )
    return OPENING + struct.pack("<QQ", offset, len(tags)) + b"".join(written)


class _Reader:
    def __init__(self, message: bytes, place: int) -> None:
        self._message = message
        self.place = place

    def unpack(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(layout, self._message, self.place)
        self.place += struct.calcsize(layout)
        return values

    def value(self) -> Any:
        [kind] = self.unpack("B")
        if kind in _NUMBERS:
            parts = self.unpack(_NUMBERS[kind])
            return parts[0] if len(parts) == 1 else complex(*parts)
        if kind == _SYMBOL:
            [length] = self.unpack(">H")
            return self.unpack(f"{length}s")[0].decode(errors="replace")
        if kind in (_PAIR, _DICT):
            return self.value(), self.value()
        if kind in (_VECTOR, _TUPLE):
            return tuple(self.value() for _ in range(*self.unpack(">I")))
        if kind == _UNIFORM:
            item, length, padding = self.unpack(">BIB")
            return self.unpack(f"{padding}x{length * _UNIFORM_ITEM_BYTES[item]}s")[0]
        return _CONSTANTS[kind]


def _written(value: str | float | tuple[Any, ...]) -> bytes:
    if isinstance(value, str):
        return struct.pack(">BH", _SYMBOL, len(value.encode())) + value.encode()
    if isinstance(value, tuple):
        return struct.pack(">BI", _TUPLE, len(value)) + b"".join(map(_written, value))
    kind = _UINT64 if isinstance(value, int) else _DOUBLE
    return bytes([kind]) + struct.pack(_NUMBERS[kind], value)
