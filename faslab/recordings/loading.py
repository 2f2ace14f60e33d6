"""Recordings from files."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from fas import InputError
from fas.geometry import SPEED_OF_LIGHT_M_S
from faslab.recordings.formats import matlab_v5
from faslab.recordings.formats.numpy_files import open_npy, open_npz
from faslab.recordings.positions import read_positions
from faslab.recordings.recording import KEYS, UNNAMED, Recording, carrier_hz, named

_HDF5_SIGNATURE = b"\x89HDF"


def load_recording(
    path: str | PathLike[str],
    *,
    positions: str | PathLike[str] | None = None,
    frequency_hz: float | None = None,
    axes: str | None = None,
) -> Recording:
    """Read an `.npz`, `.npy`, `.mat` or SigMF recording. Nothing in it is ever unpickled.

    Args:
        path: The file. Snapshots are read in blocks, so it may be larger than memory.
        positions: A table of the channels' positions, in place of any in the file.
        frequency_hz: The carrier, in place of any in the file.
        axes: The order of the snapshots' axes, such as "TN"; see `Recording.from_arrays`.
    """
    name = str(path)
    with (
        _naming(name),
        np.errstate(all="ignore"),  # what is not finite is refused by name
        _open(Path(path), with_positions=positions is None) as contents,
    ):
        arrays = dict(contents)
        if frequency_hz is not None:
            arrays["frequency_hz"] = frequency_hz
        if positions is not None:
            wavelength_m = SPEED_OF_LIGHT_M_S / carrier_hz(arrays)
            arrays["positions_m"] = read_positions(Path(positions), wavelength_m)
        return Recording.from_arrays(arrays, name, axes=axes)


def _open(path: Path, *, with_positions: bool) -> AbstractContextManager[Mapping[str, Any]]:
    """The file's arrays by name. The libraries for SigMF and HDF5 load only if needed."""
    if not path.exists() and (metadata := Path(f"{path}.sigmf-meta")).exists():
        path = metadata  # SigMF's tools name a recording without its extension
    suffixes = ["", "", *(suffix.lower() for suffix in path.suffixes)]
    path.open("rb").close()
    if suffixes[-1] == ".npz":
        return open_npz(path, KEYS)
    if suffixes[-1] == ".npy":
        return nullcontext({UNNAMED: open_npy(path)})
    if suffixes[-1] == ".mat":
        return _open_mat(path)
    if suffixes[-1].startswith(".sigmf") or suffixes[-2] == ".sigmf":
        from faslab.recordings.formats.sigmf_files import open_sigmf

        return open_sigmf(path, with_positions=with_positions)
    raise InputError(
        "a recording's name ends in .npz, .npy, .mat, .sigmf-meta, .sigmf-collection or .sigmf"
    )


@contextmanager
def _open_mat(path: Path) -> Iterator[Mapping[str, Any]]:
    with path.open("rb") as file:
        start = file.read(516)
    if _HDF5_SIGNATURE in (start[:4], start[512:]):
        from faslab.recordings.formats.matlab_v73 import open_hdf5

        with open_hdf5(path) as arrays:
            yield arrays
    else:
        with TemporaryDirectory() as scratch:
            yield dict(matlab_v5.variables(path, Path(scratch)))


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Make every error name the recording, once."""
    try:
        yield
    except InputError as error:
        raise error if str(error).startswith(name) else named(error, name) from None
    except OSError as error:
        reason = error.strerror or f"it is cut short or damaged ({error})"
        raise InputError(f"Cannot read {error.filename or name}: {reason}.") from None
