"""A recording in memory, whatever file it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

import fas
from fas.arrays import Complex, Indices, Real
from fasio.files import replacing
from fasio.outputs import FileKind, claim_file
from faslab.recordings import covariances as moments
from faslab.recordings.lazy_arrays import StoredArray, read_whole, with_records_as_complex
from faslab.recordings.positions import planar_positions
from faslab.recordings.warnings import caution

FORMAT_VERSION = 1
KEYS = ("format_version", "positions_m", "frequency_hz", "snapshots", "covariance", "n_snapshots")
UNNAMED = "the array"
"""The key of a bare array, which may hold snapshots or covariances."""

# A file of snapshots is never this kind, whoever wrote it: covariances cannot bring them back.
_SAVED = FileKind.with_signature(
    "a saved recording of covariances", rb"\APK\x03\x04.{26}format_version\.npy.*covariance\.npy"
)
_OPTIONS = {"positions_m": "--positions FILE.csv", "frequency_hz": '--frequency "3.5 GHz"'}


@dataclass(frozen=True, eq=False)
class Recording:
    """F independent frames from N channels. `from_arrays` checks what goes into it.

    Attributes:
        positions_m: Each channel's x and y, (N, 2); or (F, N, 2) if they move between frames.
        frequency_hz: The carrier.
        covariance: The mean of x xᴴ for each frame, (F, N, N).
        n_snapshots: How many snapshots each mean is over, if known; (F,) if that varies.
        name: What to call it in messages.
    """

    positions_m: Real
    frequency_hz: float
    covariance: Complex
    n_snapshots: int | Indices | None = None
    name: str = "the recording"

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Any], name: str = "the recording", *, axes: str | None = None
    ) -> Self:
        """A recording from arrays named as in an `.npz` file. Other names are ignored.

        `axes` gives the order of the snapshots' axes, where their shape leaves it open: a letter
        for each, N for channels, T for time and F for frames.
        """
        try:
            version = _positive(arrays, "format_version").max() if "format_version" in arrays else 0
            if version > FORMAT_VERSION:
                raise fas.InputError("it was written by a newer faslab; upgrade to read it")
            key, frequency_hz = _data_key(arrays), carrier_hz(arrays)
            positions_m = planar_positions(_stored(arrays, "positions_m"), frequency_hz)
            channels = positions_m.shape[-2]
            covariance, n_snapshots = _second_moments(arrays, key, channels, axes, name)
            moments.require_usual_scale(covariance)
            if positions_m.ndim == 3:
                _require_one_each("positions_m", len(positions_m), len(covariance))
        except fas.InputError as error:
            raise named(error, name) from None
        return cls(positions_m, frequency_hz, covariance, n_snapshots, name)

    def conjugated(self) -> Self:
        """The recording under the opposite sign convention for phase."""
        return replace(self, covariance=self.covariance.conj())

    def changes(self) -> Indices:
        """The frames, from 0, that differ from the one before in layout or in snapshot count."""
        differs = np.zeros(len(self.covariance) - 1, dtype=bool)
        if self.positions_m.ndim == 3:
            differs |= np.diff(self.positions_m, axis=0).any(axis=(1, 2))
        if isinstance(self.n_snapshots, np.ndarray):
            differs |= np.diff(self.n_snapshots) != 0
        return np.flatnonzero(differs) + 1

    def layout_m(self, frame: int = 0) -> Real:
        """The positions (N, 2) in one frame, counting from 0."""
        return self.positions_m[frame] if self.positions_m.ndim == 3 else self.positions_m

    def look(self, manifold: fas.Manifold, start: int = 0, stop: int | None = None) -> fas.Look:
        """A run of frames with no `changes` inside it, as the estimator takes them."""
        count = self.n_snapshots
        count = int(count[start]) if isinstance(count, np.ndarray) else count
        return fas.Look(manifold.at(self.layout_m(start)), self.covariance[start:stop], count)

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write an `.npz` file, atomically. Without `force` it replaces only one that it wrote."""
        arrays = {k: v for k, v in vars(self).items() if k in KEYS and v is not None}
        with claim_file(Path(path), _SAVED, force=force):
            write_npz(Path(path), arrays)


def write_npz(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write a recording's arrays and the format's version, atomically."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **arrays)


def named(error: Exception, name: str) -> fas.InputError:
    """The error as a sentence that starts with the recording's name."""
    return fas.InputError(f"{name}: {str(error).rstrip('.')}.")


def carrier_hz(arrays: Mapping[str, Any]) -> float:
    """The one frequency of a recording's arrays."""
    values = _positive(arrays, "frequency_hz")
    if values.min() < values.max() * (1 - 1e-9):
        raise fas.InputError(
            f"it holds frequencies from {values.min():g} to {values.max():g} Hz; make a recording "
            "of each"
        )
    return float(values[0])


def _data_key(arrays: Mapping[str, Any]) -> str:
    for key in ("snapshots", "covariance", UNNAMED):
        if key in arrays:
            return key
    raise fas.InputError(
        f"it has neither snapshots nor covariance{_contents(arrays)}; store one under that name, "
        "outside any struct or dict"
    )


def _second_moments(
    arrays: Mapping[str, Any], key: str, channels: int, axes: str | None, name: str
) -> tuple[Complex, int | Indices | None]:
    data = _stored(arrays, key)
    if key != "covariance" and not moments.holds_covariance(data, channels):
        samples = moments.complex_samples(data)
        if axes is None and "format_version" in arrays and samples.shape[-2:-1] == (channels,):
            axes = "FNT"[-len(samples.shape) :]
        return _from_snapshots(samples, channels, axes, name)
    if key == "snapshots":
        caution(name, "snapshots holds a Hermitian matrix, so it was read as a covariance")
    covariance = moments.read_covariance(data, channels)
    if data.dtype.kind != "c":
        caution(name, "the covariance is real, so it cannot tell a direction from its opposite")
    return covariance, _snapshot_counts(arrays, len(covariance))


def _from_snapshots(
    samples: StoredArray, channels: int, axes: str | None, name: str
) -> tuple[Complex, int]:
    order = moments.snapshot_axes(samples.shape, channels, axes)
    sizes = dict(zip(order, samples.shape, strict=True))
    frames, length = sizes.get("F", 1), sizes.get("T", 1)
    if axes is None and length < min(frames, channels):
        swapped = order.translate(str.maketrans("FT", "TF"))
        caution(
            name,
            f"it was read as {frames:,} frames of only {length} snapshots; give --axes {order} if "
            f"that is so, or else --axes {swapped}",
        )
    covariance = moments.covariance_of(samples, order)
    if moments.has_common_offset(samples, order):
        caution(
            name,
            "all channels share a constant offset, which looks like a source at broadside; unless "
            "it is one, subtract the converter's mid-scale count or each channel's mean",
        )
    return covariance, length


def _snapshot_counts(arrays: Mapping[str, Any], frames: int) -> int | Indices | None:
    if "n_snapshots" not in arrays:
        return None
    counts = _positive(arrays, "n_snapshots").clip(1, 2**53).round().astype(int)
    if (counts == counts[0]).all():
        return int(counts[0])
    _require_one_each("n_snapshots", len(counts), frames)
    return counts


def _require_one_each(key: str, count: int, frames: int) -> None:
    if count != frames:
        raise fas.InputError(f"{key} is given for {count} frames, and the data have {frames}")


def _stored(arrays: Mapping[str, Any], key: str) -> StoredArray:
    if key not in arrays:
        raise fas.InputError(f"{key} is missing{_contents(arrays)}; give {_OPTIONS[key]}")
    value = arrays[key]
    return with_records_as_complex(value if hasattr(value, "dtype") else np.asarray(value))


def _contents(arrays: Mapping[str, Any]) -> str:
    others = [repr(key) for key in arrays if key not in (*KEYS, UNNAMED)]
    return f" (names that were not used: {', '.join(others[:8])})" if others else ""


def _positive(arrays: Mapping[str, Any], key: str) -> Real:
    values = read_whole(_stored(arrays, key), key).ravel()
    if np.iscomplexobj(values) or values.min() <= 0:
        raise fas.InputError(f"{key} must be a positive number")
    return values.astype(float)
