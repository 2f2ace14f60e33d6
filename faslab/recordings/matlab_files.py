"""MATLAB's `.mat` files: version 7.3, which is HDF5, and the older ones."""

import warnings
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fas import InputError
from faslab.recordings.stored import StoredArray, require_room

_NUMERIC_CLASSES = ("double", "single", "int", "uint")
_NO_NUMBERS = np.empty(0)


@contextmanager
def open_mat(path: Path, keys: Collection[str]) -> Iterator[dict[str, StoredArray | None]]:
    """Every variable's name, with its array if it is among the keys."""
    if not h5py.is_hdf5(path):
        yield _read_before_7_3(path, keys)
        return
    with h5py.File(path, "r") as file:
        names = [name for name in file if not name.startswith("#")]
        yield {name: _hdf5_array(file.get(name)) if name in keys else None for name in names}


def _read_before_7_3(path: Path, keys: Collection[str]) -> dict[str, StoredArray | None]:
    """These versions can only be read whole."""
    from scipy.io.matlab import MatReadError, loadmat, whosmat

    try:
        with warnings.catch_warnings(action="ignore"):
            listed = {name: (shape, kind) for name, shape, kind in whosmat(str(path))}
            wanted = [k for k in keys if k in listed and listed[k][1].startswith(_NUMERIC_CLASSES)]
            for key in wanted:
                require_room(listed[key][0], f"{key}, unless saved with -v7.3,")
            arrays = loadmat(str(path), variable_names=wanted)
    except InputError:
        raise
    except (MatReadError, ValueError, TypeError, LookupError, NotImplementedError, zlib.error):
        raise InputError("it is not a whole .mat file; save it again with -v7 or -v7.3") from None
    return {name: arrays.get(name, _NO_NUMBERS) if name in keys else None for name in listed}


def _hdf5_array(node: Any) -> StoredArray:
    if not isinstance(node, h5py.Dataset) or node.shape is None or "MATLAB_empty" in node.attrs:
        return _NO_NUMBERS
    kind = np.asarray(node.attrs.get("MATLAB_class", "double")).astype(str).item()
    return _Hdf5Array(node) if kind.startswith(_NUMERIC_CLASSES) else _NO_NUMBERS


@dataclass(frozen=True, eq=False)
class _Hdf5Array:
    """MATLAB stores the axes in reverse order, and a complex number as a record of two parts."""

    dataset: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.dataset.shape[::-1])

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex if self._is_complex else self.dataset.dtype)

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[Any]:
        part = np.asarray(self.dataset[index[::-1]]).T
        if not self._is_complex:
            return part
        return np.stack([part["real"], part["imag"]], axis=-1).astype(float).view(complex)[..., 0]

    @property
    def _is_complex(self) -> bool:
        return self.dataset.dtype.names == ("real", "imag")
