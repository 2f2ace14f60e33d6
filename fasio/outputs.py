"""Where results may go: one writer at a time, and never over a file of the user's.

A command claims its outputs before it starts work, and holds the claim until they are written:

    with claim_file(out, CALIBRATION, force=force):
        calibration = ...
        keep_earlier(out, out.with_suffix(".html"))
        save_calibration(calibration, out)

Claims nest within a thread, so the function that does the writing can make its own as well.
"""

import filecmp
import os
import re
import shutil
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Self

from fas import InputError
from fasio.files import make_folder, replacing
from fasio.locks import locked

_END_BYTES = 2**16  # how much of each end of a file is searched for a signature

_held: set[tuple[int, Path]] = set()  # each claim's thread and lock file


@dataclass(frozen=True)
class FileKind:
    """A kind of file that faslab writes, known by its content wherever it has been copied to.

    Attributes:
        name: What messages call it, such as "a codebook".
        recognises: Whether a file is one. Raising `ValueError` or `OSError` says that it is not.
    """

    name: str
    recognises: Callable[[Path], object]

    @classmethod
    def with_signature(cls, name: str, signature: bytes) -> Self:
        """The kind whose files match a regular expression within 64 KiB of their start or end."""
        return cls(name, lambda path: re.search(signature, _ends(path), re.DOTALL))

    def matches(self, path: Path) -> bool:
        """Whether there is a file of this kind at the path."""
        try:
            return bool(self.recognises(path))
        except (ValueError, OSError):
            return False


@contextmanager
def claim_folder(
    folder: Path, files: Mapping[str, FileKind] | None = None, *, force: bool = False
) -> Iterator[None]:
    """Be the only writer of a folder, which is made if need be.

    Args:
        folder: A second writer of it gets an `InUseError` that names this one.
        files: The name and kind of each file that will be written there.
        force: Whether those may replace files of another kind.
    """
    make_folder(folder)
    with _owning(folder.resolve() / ".faslab.lock", f"The folder {folder}"):
        for name, kind in (files or {}).items():
            require_replaceable(folder / name, kind, force=force)
        yield


@contextmanager
def claim_file(path: Path, kind: FileKind, *, force: bool = False) -> Iterator[None]:
    """Be the only writer of one file. Others may write beside it. See `claim_folder`."""
    make_folder(path.parent)
    require_replaceable(path, kind, force=force)
    with _owning(path.parent.resolve() / f".{path.name}.lock", str(path)):
        yield


def require_replaceable(path: Path, kind: FileKind, *, force: bool = False) -> None:
    """Refuse a path that holds anything but an empty file or one of this kind.

    With `force` any file will do, but still no folder, pipe or device.
    """
    if not os.path.lexists(path):
        return
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {kind.name} as {path}, which is not a file.")
    if not (force or _is_empty(path) or kind.matches(path)):
        raise InputError(
            f"{path} already exists and is not {kind.name} from faslab, so it was left as it is. "
            "Move it, write elsewhere, or add --force to replace it."
        )


def keep_earlier(path: Path, *companions: Path) -> Path | None:
    """Copy a file that is about to be replaced, and give the copy's path; None if it is empty.

    The copy is named for when the file was written, as in `calibration-20260301-142500.json`.
    Any `companions` that exist, such as its report, are kept under the same date.
    """
    if not path.is_file() or _is_empty(path):
        return None
    date = datetime.fromtimestamp(path.stat().st_mtime).strftime("%Y%m%d-%H%M%S")
    originals = [path, *filter(Path.is_file, companions)]
    for attempt in count(1):
        tag = date if attempt == 1 else f"{date}-{attempt}"
        copies = {file: file.with_stem(f"{file.stem}-{tag}") for file in originals}
        if all(_is_free_for(original, copy) for original, copy in copies.items()):
            break
    for original, copy in copies.items():
        with replacing(copy) as scratch:
            shutil.copyfile(original, scratch)
    return copies[path]


@contextmanager
def _owning(lock_file: Path, what: str) -> Iterator[None]:
    claim = threading.get_ident(), lock_file
    if claim in _held:
        yield
        return
    with locked(lock_file, what):
        _held.add(claim)
        try:
            yield
        finally:
            _held.remove(claim)


def _is_empty(path: Path) -> bool:
    return path.is_file() and not path.stat().st_size


def _is_free_for(original: Path, copy: Path) -> bool:
    return not os.path.lexists(copy) or (
        copy.is_file() and filecmp.cmp(original, copy, shallow=False)
    )


def _ends(path: Path) -> bytes:
    with path.open("rb") as file:
        start = file.read(_END_BYTES)
        file.seek(max(path.stat().st_size - _END_BYTES, len(start)))
        return start + file.read()
