"""Recordings from files."""

import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fas import InputError
from faslab.recordings.recording import KEYS, Recording


def load_recording(path: str | PathLike[str]) -> Recording:
    """Read an `.npz` recording. Nothing in it is ever unpickled."""
    return Recording.from_arrays(_read_npz(Path(path)), str(path))


def _read_npz(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            return {key: archive[key] for key in KEYS if key in archive}
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError) as error:
        raise InputError(f"{path} is not a whole .npz file of plain arrays: {error}.") from None
