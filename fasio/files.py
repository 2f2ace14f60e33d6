"""Reading users' text and writing files safely, for every package that touches the disk."""

import json
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fas import InputError, limits


def read_text(path: Path, most_bytes: int = limits.TEXT_BYTES) -> str:
    """A text file as an editor or a spreadsheet saved it, with every line end as a line feed."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            too_large = size > most_bytes
            content = b"" if too_large else file.read(size or most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if too_large or len(content) > most_bytes:
        raise InputError(f"{path} is past the limit of {most_bytes / 2**20:g} MiB of text.")
    text = _decode(content).rstrip("\x1a")  # the end-of-file mark of DOS
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", ""))


def _decode(content: bytes) -> str:
    """Unicode by its byte-order mark or its zero bytes. Bytes that are not UTF-8 are Western.

    Any other code page agrees with that one on all that numbers and keys are made of.
    """
    encoding = json.detect_encoding(content)
    if not encoding.startswith("utf-8"):
        return content.decode(encoding, errors="replace")
    text = content.decode(encoding, errors="surrogateescape")
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"),
        text,
    )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path to write to, which takes the place of `path` only once it is whole."""
    scratch = path.with_name(f".{secrets.token_hex(4)}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("r+b") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically, with the same line ends on every system."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())


def make_folder(path: Path) -> None:
    """Create a folder for results, so that a bad path shows before the work and not after."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}.") from None
