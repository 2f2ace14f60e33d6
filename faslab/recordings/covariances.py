"""Stored snapshots and covariances: their types, the order of their axes, and their limits."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fas import InputError, limits
from fas.arrays import Complex, adjoint
from faslab.recordings.lazy_arrays import (
    StoredArray,
    require_numbers,
    require_room,
)

_BLOCK_SAMPLES = 2**18  # 4 MiB
_USUAL_POWERS = (1e-250, 1e250)  # beyond them, a fit would leave the range of a double
_HERMITIAN_TOLERANCE = 1e-4  # of the largest power: room for text or single precision

REAL_SAMPLES = (
    "snapshots are real, and so cannot tell a direction from its opposite; store complex "
    "samples I + jQ, or I and Q along a last axis of length 2"
)


def require_usual_scale(covariance: Complex) -> None:
    """Refuse powers that no receiver gives, but that bytes read as the wrong type do."""
    power, (least, most) = covariance.diagonal(axis1=1, axis2=2).real.max(axis=1), _USUAL_POWERS
    if len(absurd := power[(power > 0) & ((power < least) | (power > most))]):
        raise InputError(
            f"its power is {absurd[0]:.0e}, which no receiver gives; check the samples' type and "
            "byte order"
        )


def require_frames(frames: int, channels: int) -> None:
    """Refuse covariances that are past a limit, before they are made or read."""
    limits.require_at_most(limits.PORTS, channels, "channels")
    limits.require_at_most(limits.FRAMES, frames, "frames")
    require_room((frames, channels, channels), f"the covariances of {frames:,} frames")


def complex_samples(snapshots: StoredArray) -> StoredArray:
    """Snapshots as complex numbers, whether stored so or with I and Q along a last axis."""
    require_numbers(snapshots, "snapshots")
    if snapshots.dtype.kind == "c":
        return snapshots
    if len(snapshots.shape) < 3 or snapshots.shape[-1] != 2:
        raise InputError(REAL_SAMPLES)
    if snapshots.dtype.kind == "u":
        raise InputError("snapshots are unsigned; subtract the converter's mid-scale count first")
    return _Pairs(snapshots)


def snapshot_axes(shape: tuple[int, ...], channels: int, stated: str | None) -> str:
    """What each axis of the snapshots is, as stated or as their shape decides."""
    orders = {1: ["N"], 2: ["NT", "TN"], 3: ["FNT", "FTN"]}.get(len(shape), [])
    if stated is not None:
        if not orders or sorted(stated.upper()) != sorted(orders[0]):
            raise InputError(
                f"--axes {stated} does not fit snapshots of shape {shape}; give a letter for each "
                "axis, N for channels, T for time and F for frames, as in NT or NTF"
            )
        orders = [stated.upper()]
    fitting = [order for order in orders if shape[order.index("N")] == channels]
    if len(fitting) == 1:
        return fitting[0]
    if stated is None and len(shape) == 3 and shape[0] == channels:
        fitting = fitting or ["NTF", "NFT"]
    if fitting:
        raise InputError(
            f"the shape of the snapshots, {shape}, does not say which axis is time (T), and "
            f"which the {channels} channels (N); give --axes {' or --axes '.join(fitting)}"
        )
    raise InputError(_mismatch("snapshots", shape, channels, "T"))


def read_covariance(covariance: StoredArray, channels: int) -> Complex:
    """Covariances (F, N, N), from (N, N), (F, N, N) or MATLAB's (N, N, F). NaN is let pass."""
    shape, square = covariance.shape, (channels, channels)
    if len(shape) not in (2, 3) or square not in (shape[-2:], shape[:2]):
        raise InputError(_mismatch("covariance", shape, channels, channels))
    require_frames(math.prod(shape) // channels**2, channels)
    require_numbers(covariance, "covariance")
    values = np.asarray(covariance[(slice(None),) * len(shape)])
    stack = values[None] if values.ndim == 2 else values
    for frames in (stack, np.moveaxis(stack, 2, 0)):
        if frames.shape[1:] != square:
            continue
        blocks = np.array_split(frames, min(len(frames), -(-frames.size // _BLOCK_SAMPLES)))
        if all(map(_is_covariance, blocks)):
            return np.ascontiguousarray(frames, dtype=complex)
    raise InputError(
        "covariance is not Hermitian with powers on its diagonal; store the whole mean of "
        "x xᴴ, or, if these are samples, name them snapshots"
    )


def holds_covariance(array: StoredArray, channels: int) -> bool:
    """Whether an array is one of covariances, going by its first frame: samples never are."""
    shape, whole = array.shape, slice(None)
    if len(shape) not in (2, 3) or array.dtype.kind not in "fc" or 0 in shape:
        return False
    if shape[-2:] == (channels, channels):
        first = array[(slice(1), whole, whole)[-len(shape) :]]
    elif shape[:2] == (channels, channels):
        first = array[whole, whole, slice(1)]
    else:
        return False
    is_judged = first.any() and np.isfinite(first).all()
    return bool(is_judged) and _is_covariance(first.reshape(1, channels, channels))


def _is_covariance(frames: NDArray[Any]) -> bool:
    frames = frames[np.isfinite(frames).all(axis=(1, 2))]
    with np.errstate(all="ignore"):
        power = frames.diagonal(axis1=1, axis2=2).real
        slack = _HERMITIAN_TOLERANCE * power.max(axis=1, keepdims=True)
        is_hermitian = (np.abs(frames - adjoint(frames)) <= slack[..., None]).all()
        return bool(is_hermitian and (power >= -slack).all())


def _mismatch(key: str, shape: tuple[int, ...], channels: int, columns: int | str) -> str:
    return (
        f"there are {channels} positions, so {key} must be {channels} × {columns} after any frame "
        f"axis, but the shape is {shape}; give one position for each channel, in the same order"
    )


@dataclass(frozen=True, eq=False)
class _Pairs:
    """I and Q along the last axis, as complex numbers."""

    parts: StoredArray
    dtype = np.dtype(complex)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts.shape[:-1]

    def __getitem__(self, index: tuple[slice, ...]) -> Complex:
        pairs = np.ascontiguousarray(self.parts[(*index, slice(None))], dtype=float)
        return pairs.view(complex)[..., 0]
