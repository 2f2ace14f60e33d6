"""A recording's arrays, checked against each other and read."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

import fas
from fas.arrays import Complex, Indices, Real
from fas.conditioning import Capture, Flaw, Treatment
from fas.conditioning.findings import NOT_FINITE
from faslab.recordings import covariances as moments
from faslab.recordings.frames import Run, reduced
from faslab.recordings.lazy_arrays import StoredArray, read_whole, with_records_as_complex
from faslab.recordings.names import KEYS, UNNAMED
from faslab.recordings.positions import planar_positions
from faslab.recordings.warnings import caution

FORMAT_VERSION = 1
RUNS = "the runs"
"""The key of a list of `Run`, for formats whose frames differ in length."""

_OPTIONS = {"positions_m": "--positions FILE.csv", "frequency_hz": '--frequency "3.5 GHz"'}


class Contents:
    """Arrays named as in an `.npz` file.

    Attributes:
        tunings_hz: The carrier, (1,); or each frame's, (F,).
        sample_rate_hz: If it is known.
        positions_m: In the array's own plane, (N, 2) or (F, N, 2).
        array_axes: That plane's x, y and broadside, if it is tilted.
    """

    def __init__(self, arrays: Mapping[str, Any], name: str) -> None:
        self._arrays = arrays
        self._name = name
        if (
            "format_version" in arrays
            and _positive(arrays, "format_version").max() > FORMAT_VERSION
        ):
            raise fas.InputError("it was written by a newer faslab; upgrade to read it")
        self._key = _data_key(arrays)
        self.tunings_hz = tunings_hz(arrays)
        self.sample_rate_hz: float | None = None
        if "sample_rate_hz" in arrays:
            self.sample_rate_hz = float(_positive(arrays, "sample_rate_hz")[0])
        stored = _stored(arrays, "positions_m")
        self.positions_m, self.array_axes = planar_positions(stored, self.tunings_hz.max())
        if self.array_axes is not None:
            x, y, broadside = map(_in_words, self.array_axes)
            caution(
                name,
                f"the array is tilted out of the x-y plane, so angles are in its own: polar from "
                f"{broadside}, and azimuth from {x} towards {y}",
            )

    def frames(
        self, axes: str | None, treatment: Treatment, conjugate: bool, frame_s: float | None
    ) -> tuple[Complex, int | Indices | None, dict[int, Capture]]:
        """The covariances, their counts of snapshots, and the captures that differ from them."""
        counts: Indices | None
        if (runs := self._runs(axes)) is None:
            covariance, counts, captures = self._covariances(treatment)
            covariance = covariance.conj() if conjugate else covariance
        else:
            if frame_s is not None and self.sample_rate_hz is not None:
                runs = [run.cut(_frame_length(frame_s, self.sample_rate_hz)) for run in runs]
            self._require_one_each(sum(run.shape[0] for run in runs))
            aperture_of = lru_cache(maxsize=1)(self._aperture)
            covariance, counts, captures = reduced(
                runs,
                lambda frame: aperture_of(*self._setting(frame)),
                treatment,
                conjugate=conjugate,
            )
        moments.require_usual_scale(covariance)
        _require_a_usable_frame(captures, len(covariance))
        is_one_count = counts is not None and (counts == counts[0]).all()
        return (
            covariance,
            int(counts[0]) if counts is not None and is_one_count else counts,
            captures,
        )

    def _setting(self, frame: int) -> tuple[float, int]:
        """A frame's carrier, and the number of its layout."""
        return self.tunings_hz[frame % len(self.tunings_hz)], frame * (self.positions_m.ndim == 3)

    def _aperture(self, frequency_hz: float, layout: int) -> fas.Aperture:
        layouts_m = self.positions_m.reshape(-1, *self.positions_m.shape[-2:])
        return fas.Manifold(frequency_hz).at(layouts_m[layout])

    def _runs(self, axes: str | None) -> list[Run] | None:
        """The samples; None if there are only covariances."""
        channels = self.positions_m.shape[-2]
        if self._key == RUNS:
            runs: list[Run] = self._arrays[RUNS]
            moments.snapshot_axes(runs[0].shape[1:], channels, "NT")
            return runs
        data = _stored(self._arrays, self._key)
        if self._key == "covariance" or moments.holds_covariance(data, channels):
            return None
        samples = moments.complex_samples(data)
        if (
            axes is None
            and "format_version" in self._arrays
            and samples.shape[-2:-1] == (channels,)
        ):
            axes = "FNT"[-len(samples.shape) :]
        run = Run(samples, moments.snapshot_axes(samples.shape, channels, axes))
        frames, _, length = run.shape
        # A layout for each frame settles which axis they are.
        if axes is None and length < min(frames, channels) and self.positions_m.ndim == 2:
            swapped = run.axes.translate(str.maketrans("FT", "TF"))
            caution(
                self._name,
                f"it was read as {frames:,} frames of only {length} snapshots; give --axes "
                f"{run.axes} if that is so, or else --axes {swapped}",
            )
        return [run]

    def _covariances(
        self, treatment: Treatment
    ) -> tuple[Complex, Indices | None, dict[int, Capture]]:
        if treatment.band_hz or treatment.dc == "remove":
            raise fas.InputError("it holds covariances, and --band and --dc need the samples")
        if self._key == "snapshots":
            caution(
                self._name, "snapshots holds a Hermitian matrix, so it was read as a covariance"
            )
        data, channels = _stored(self._arrays, self._key), self.positions_m.shape[-2]
        covariance = moments.read_covariance(data, channels)
        self._require_one_each(len(covariance))
        if data.dtype.kind != "c":
            caution(
                self._name,
                "the covariance is real, so it cannot tell a direction from its opposite",
            )
        is_finite = np.asarray(np.isfinite(covariance).all(axis=(1, 2)))
        if spoilt := np.flatnonzero(~is_finite).tolist():
            covariance = np.where(is_finite[:, None, None], covariance, 0)
        captures = dict.fromkeys(spoilt, Capture.left_out(channels, NOT_FINITE))
        if "n_snapshots" not in self._arrays:
            return covariance, None, captures
        counts = _positive(self._arrays, "n_snapshots").clip(1, 2**53).round().astype(int)
        if (counts != counts[0]).any():
            _require_count("n_snapshots", len(counts), len(covariance))
        return covariance, counts, captures

    def _require_one_each(self, frames: int) -> None:
        if self.positions_m.ndim == 3:
            _require_count("positions_m", len(self.positions_m), frames)
        if len(self.tunings_hz) > 1:
            _require_count("frequency_hz", len(self.tunings_hz), frames)


def tunings_hz(arrays: Mapping[str, Any]) -> Real:
    """The one carrier of a recording's arrays, (1,), or else each frame's."""
    values = _positive(arrays, "frequency_hz")
    return values if values.min() < values.max() * (1 - 1e-9) else values[:1]


def _in_words(axis: Real) -> str:
    if np.abs(axis).max() > 1 - 1e-7:
        return f"{'+' if axis.sum() > 0 else '−'}{'xyz'[np.abs(axis).argmax()]}"
    return f"({', '.join(f'{part:.3f}' for part in axis.round(3) + 0.0)})"


def _require_a_usable_frame(captures: Mapping[int, Capture], frames: int) -> None:
    fatal = (Flaw.NOT_FINITE, Flaw.OUT_OF_BAND)
    remarks = [
        f.remark for capture in captures.values() for f in capture.findings if f.flaw in fatal
    ]
    if len(remarks) == frames:
        raise fas.InputError(remarks[0])


def _frame_length(frame_s: float, sample_rate_hz: float) -> int:
    if not 1 <= frame_s * sample_rate_hz < np.inf:
        raise fas.InputError(f"at {sample_rate_hz:g} Hz it has no frames of {frame_s:g} s")
    return round(frame_s * sample_rate_hz)


def _data_key(arrays: Mapping[str, Any]) -> str:
    for key in (RUNS, "snapshots", "covariance", UNNAMED):
        if key in arrays:
            return key
    raise fas.InputError(
        f"it has neither snapshots nor covariance, nor any complex array{_unused(arrays)}; store "
        "one under that name, or give --variable NAME"
    )


def _require_count(key: str, count: int, frames: int) -> None:
    if count != frames:
        raise fas.InputError(f"{key} is given for {count} frames, and the data have {frames}")


def _stored(arrays: Mapping[str, Any], key: str) -> StoredArray:
    if key not in arrays:
        raise fas.InputError(f"{key} is missing{_unused(arrays)}; give {_OPTIONS[key]}")
    value = arrays[key]
    return with_records_as_complex(value if hasattr(value, "dtype") else np.asarray(value))


def _unused(arrays: Mapping[str, Any]) -> str:
    others = [repr(key) for key in arrays if key not in (*KEYS, UNNAMED, RUNS)]
    return f" (names that were not used: {', '.join(others[:8])})" if others else ""


def _positive(arrays: Mapping[str, Any], key: str) -> Real:
    values = read_whole(_stored(arrays, key), key).ravel()
    if np.iscomplexobj(values) or values.min() <= 0:
        raise fas.InputError(f"{key} must be a positive number")
    return values.astype(float)
