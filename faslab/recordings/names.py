"""Which of a file's variables is which, whatever their owner called them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fas import InputError
from faslab.recordings.lazy_arrays import SideBySide, StoredArray, with_records_as_complex
from faslab.recordings.warnings import caution

KEYS = (
    "format_version",
    "positions_m",
    "frequency_hz",
    "sample_rate_hz",
    "snapshots",
    "covariance",
    "n_snapshots",
)
UNNAMED = "the array"
"""The key of a bare array, which may hold snapshots or covariances."""

_OTHER_NAMES = {  # each in hertz; a length's unit is never guessed
    "frequency_hz": r"fc|f0|(cent(er|re)|carrier)?freq(uency)?(hz)?",
    "sample_rate_hz": r"fs(hz)?|samp(le|ling)?(rate|freq|frequency)(hz)?",
}


def by_our_names(
    arrays: Mapping[str, StoredArray], name: str, variable: str | None
) -> dict[str, Any]:
    """The variables, with those that are used under our keys too. `a.b` is a struct's field."""
    known: dict[str, Any] = dict(arrays)
    for key in (key for key in KEYS if key not in arrays):
        found = [other for other in arrays if other.rpartition(".")[2] == key]
        if pattern := _OTHER_NAMES.get(key):
            found = found or [
                other
                for other, array in arrays.items()
                if re.fullmatch(pattern, other.rpartition(".")[2].replace("_", ""), re.I)
                and _is_one_positive_number(array)
            ]
        if len(found) == 1:
            known[key] = known.pop(found[0])
    if variable is not None:
        if variable not in arrays:
            raise InputError(f"it has no variable {variable!r}, only {_listed(arrays)}")
        kept = {key: v for key, v in known.items() if key not in ("snapshots", "covariance")}
        return kept | {UNNAMED: arrays[variable]}
    if not {"snapshots", "covariance", UNNAMED} & {*known}:
        known |= _samples(arrays, name)
    return known


def _is_one_positive_number(array: StoredArray) -> bool:
    if array.dtype.kind not in "iuf" or {*array.shape} - {1}:
        return False
    return bool(0 < np.asarray(array[(slice(None),) * len(array.shape)]).item() < np.inf)


def _samples(arrays: Mapping[str, StoredArray], name: str) -> dict[str, StoredArray]:
    """The only complex matrix; or else numbered vectors, one for each channel."""
    arrays = {key: with_records_as_complex(array) for key, array in arrays.items()}
    sizes = {
        key: [size for size in array.shape if size > 1]
        for key, array in arrays.items()
        if array.dtype.kind == "c"
    }
    matrices = [key for key in sizes if len(sizes[key]) > 1]
    vectors = sorted((key for key in sizes if len(sizes[key]) == 1), key=natural_order)
    if len(matrices) > 1:
        raise InputError(
            f"it has several complex arrays, {_listed(matrices)}; give --variable NAME"
        )
    if matrices:
        return {UNNAMED: arrays[matrices[0]]}
    if len(vectors) > 1 and len({re.sub(r"\d+", "#", key) for key in vectors}) == 1:
        caution(name, f"{vectors[0]!r} to {vectors[-1]!r} were taken as its channels")
        return {"snapshots": SideBySide.of([arrays[key] for key in vectors], name)}
    return {UNNAMED: arrays[vectors[0]]} if len(vectors) == 1 else {}


def _listed(names: Any) -> str:
    return ", ".join(repr(name) for name in list(names)[:8])


def natural_order(name: object) -> list[tuple[str, int]]:
    """A key that sorts ch2 before ch10."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d{0,18})", str(name))]
