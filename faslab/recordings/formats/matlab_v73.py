"""The numeric arrays of `.mat` files of version 7.3, which are HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import h5py
import numpy as np
from numpy.typing import NDArray

from fas import InputError
from faslab.recordings.lazy_arrays import MOST_NESTING, NO_NUMBERS, StoredArray

_NUMERIC_CLASSES = ("double", "single", "int", "uint")


@contextmanager
def open_hdf5(path: Path) -> Iterator[dict[str, StoredArray]]:
    """Each variable's array, by name. A struct's field is named `struct.field`."""
    with h5py.File(path, "r") as file:
        try:
            arrays = dict(_members(file, ""))
        except (RuntimeError, TypeError, ValueError, LookupError) as error:
            raise InputError(f"it is damaged ({error}); copy or save it again") from None
        yield arrays


def _members(group: Any, prefix: str) -> Iterator[tuple[str, StoredArray]]:
    for name in (name for name in group if not name.startswith("#")):
        node = group.get(name)
        if isinstance(node, h5py.Group) and prefix.count(".") < MOST_NESTING:
            yield from _members(node, f"{prefix}{name}.")
        else:
            yield prefix + name, _array(node)


def _array(node: Any) -> StoredArray:
    if not isinstance(node, h5py.Dataset) or node.shape is None or "MATLAB_empty" in node.attrs:
        return NO_NUMBERS
    kind = np.asarray(node.attrs.get("MATLAB_class", "double")).astype(str).item()
    if not kind.startswith(_NUMERIC_CLASSES):
        return NO_NUMBERS
    # Plain h5py keeps NumPy's order. Reversing that would conjugate a covariance.
    is_matlabs = node.file.userblock_size or "MATLAB_class" in node.attrs or node.dtype.names
    return _Reversed(node.shape[::-1], node.dtype, node) if is_matlabs else cast(StoredArray, node)


@dataclass(frozen=True, eq=False)
class _Reversed:
    """MATLAB stores the axes in reverse order."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    dataset: Any

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[Any]:
        return np.asarray(self.dataset[index[::-1]]).T
