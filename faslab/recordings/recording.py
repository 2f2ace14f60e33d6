"""A recording in memory, whatever file it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

import fas
from fas.arrays import Complex, Real, adjoint
from fas.estimation.look import sample_covariance
from hil.files import replacing

FORMAT_VERSION = 1
KEYS = ("format_version", "positions_m", "frequency_hz", "snapshots", "covariance", "n_snapshots")


@dataclass(frozen=True, eq=False)
class Recording:
    """Independent frames from one layout. `from_arrays` checks what goes into it.

    Attributes:
        positions_m: Each channel's x and y, (N, 2).
        frequency_hz: The carrier.
        covariance: The mean of x xᴴ for each frame, (frames, N, N).
        n_snapshots: How many snapshots each mean is over, if known.
        name: What to call it in messages.
    """

    positions_m: Real
    frequency_hz: float
    covariance: Complex
    n_snapshots: int | None = None
    name: str = "the recording"

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], name: str = "the recording") -> Self:
        """A recording from arrays named as in an `.npz` file. Other names are ignored."""
        try:
            if "format_version" in arrays and _scalar(arrays, "format_version") > FORMAT_VERSION:
                raise fas.InputError("it was written by a newer faslab; upgrade to read it")
            positions_m = _numbers(arrays, "positions_m")
            if positions_m.ndim != 2 or positions_m.shape[1] != 2 or np.iscomplexobj(positions_m):
                raise fas.InputError(f"positions_m must be real and N × 2, not {positions_m.shape}")
            frequency_hz = _scalar(arrays, "frequency_hz")
            covariance, n_snapshots = _second_moments(arrays, len(positions_m))
        except fas.InputError as error:
            raise fas.InputError(f"{name}: {error}.") from None
        return cls(positions_m.astype(float), frequency_hz, covariance, n_snapshots, name)

    def conjugated(self) -> Self:
        """The recording under the opposite sign convention for phase."""
        return replace(self, covariance=self.covariance.conj())

    def look(self, manifold: fas.Manifold) -> fas.Look:
        """The frames as the estimator takes them."""
        return fas.Look(manifold.at(self.positions_m), self.covariance, self.n_snapshots)

    def save(self, path: str | PathLike[str]) -> None:
        """Write an `.npz` file, atomically."""
        arrays: dict[str, Any] = {"format_version": FORMAT_VERSION}
        arrays |= {
            key: value for key, value in vars(self).items() if key in KEYS and value is not None
        }
        with replacing(Path(path)) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)


def _second_moments(arrays: Mapping[str, Any], channels: int) -> tuple[Complex, int | None]:
    key = "snapshots" if "snapshots" in arrays else "covariance"
    if key not in arrays:
        raise fas.InputError("it has neither snapshots nor covariance")
    data = _numbers(arrays, key).astype(complex)
    frames = data if data.ndim == 3 else data[None]
    columns = "T" if key == "snapshots" else channels
    if frames.ndim != 3 or frames.shape[1] != channels or columns not in ("T", frames.shape[2]):
        raise fas.InputError(
            f"with {channels} positions, {key} must be {channels} × {columns}, after any frame "
            f"axis; its shape is {data.shape}"
        )
    if key == "snapshots":
        return sample_covariance(frames), frames.shape[2]
    scale = np.abs(frames).max(axis=(1, 2), keepdims=True)
    if (np.abs(frames - adjoint(frames)) > 1e-4 * scale).any():
        raise fas.InputError(
            "covariance is not Hermitian; if these are samples, name them snapshots"
        )
    return frames, round(_scalar(arrays, "n_snapshots")) if "n_snapshots" in arrays else None


def _numbers(arrays: Mapping[str, Any], key: str) -> Any:
    if key not in arrays:
        raise fas.InputError(f"{key} is missing")
    values = np.asarray(arrays[key])
    if not np.issubdtype(values.dtype, np.number) or values.size == 0:
        raise fas.InputError(f"{key} holds no numbers")
    if not np.isfinite(values).all():
        raise fas.InputError(f"{key} holds non-finite values (NaN or infinity)")
    return values


def _scalar(arrays: Mapping[str, Any], key: str) -> float:
    values = _numbers(arrays, key)
    if values.size != 1 or np.iscomplexobj(values) or values.item() <= 0:
        raise fas.InputError(f"{key} must be one positive number")
    return float(values.item())
