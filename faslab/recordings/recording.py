"""A recording in memory, whatever file it came from."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

import fas
from fas.arguments import checked
from fas.arrays import Complex, Indices, Real
from fas.conditioning import Capture, DcPolicy, Treatment
from fas.conditioning.capture import Band, detuned
from fas.presenting import Presentable
from fasio.files import replacing
from fasio.outputs import FileKind, claim_file
from faslab.recordings.contents import FORMAT_VERSION, Contents
from faslab.recordings.warnings import caution, report

# A file of snapshots is never this kind, whoever wrote it: covariances cannot bring them back.
_SAVED = FileKind.with_signature(
    "a saved recording of covariances", rb"\APK\x03\x04.{26}format_version\.npy.*covariance\.npy"
)


class _Captures(NamedTuple):
    """The frames that conditioning changed. They hold only with that very covariance."""

    of: Complex
    by_frame: Mapping[int, Capture]


@checked
@dataclass(frozen=True, eq=False)
class Recording(Presentable):
    """F independent frames from N channels. `from_arrays` checks what goes into it.

    Attributes:
        positions_m: Each channel's x and y, (N, 2); or (F, N, 2) if they move between frames.
        frequency_hz: The carrier.
        covariance: The mean of x xᴴ for each frame, (F, N, N), of the samples as they came.
        n_snapshots: How many snapshots each mean is over, if known; (F,) if that varies.
        name: What to call it in messages.
        tunings_hz: Each frame's carrier, (F,), if it changes. The first is `frequency_hz`.
        array_axes: If the positions were given in a tilted plane, the x, y and broadside that were
            taken for it, as rows, (3, 3).
    """

    positions_m: Real
    frequency_hz: float
    covariance: Complex
    n_snapshots: int | Indices | None = None
    name: str = "the recording"
    _: KW_ONLY
    tunings_hz: Real | None = None
    array_axes: Real | None = None
    _captures: _Captures | None = None

    @classmethod
    def from_arrays(
        cls,
        arrays: Mapping[str, Any],
        name: str = "the recording",
        *,
        axes: str | None = None,
        band_hz: tuple[float, float] | None = None,
        dc: DcPolicy = "auto",
        conjugate: bool = False,
        frame_s: float | None = None,
    ) -> Self:
        """A recording from arrays named as in an `.npz` file. Other names are ignored.

        `axes` gives the order of the snapshots' axes, where their shape leaves it open: a letter
        for each, N for channels, T for time and F for frames. `load_recording` explains the rest.
        """
        try:
            contents = Contents(arrays, name)
            treatment = Treatment(contents.sample_rate_hz, band_hz, dc)
            covariance, n_snapshots, captures = contents.frames(axes, treatment, conjugate, frame_s)
        except fas.InputError as error:
            raise named(error, name) from None
        report(name, {frame: c.findings for frame, c in captures.items()}, len(covariance))
        return cls(
            contents.positions_m,
            float(contents.tunings_hz[0]),
            covariance,
            n_snapshots,
            name,
            tunings_hz=contents.tunings_hz if len(contents.tunings_hz) > 1 else None,
            array_axes=contents.array_axes,
            _captures=_Captures(covariance, captures),
        )

    @property
    def captures(self) -> Mapping[int, Capture]:
        """By their number from 0, the frames whose samples were changed by conditioning."""
        is_current = self._captures is not None and self._captures.of is self.covariance
        return self._captures.by_frame if self._captures and is_current else {}

    def conditioned(self, frame: int) -> Band:
        """One frame's statistics after conditioning. An unknown count of snapshots is zero."""
        if frame in self.captures:
            return self.captures[frame].whole
        count = self.n_snapshots
        count = int(count[frame]) if isinstance(count, np.ndarray) else count
        return Band(self.covariance[frame], count or 0)

    def conjugated(self) -> Self:
        """The recording under the opposite sign convention for phase."""
        covariance = self.covariance.conj()
        captures = {frame: capture.conjugated() for frame, capture in self.captures.items()}
        return replace(self, covariance=covariance, _captures=_Captures(covariance, captures))

    def changes(self) -> Indices:
        """The frames, from 0, that differ from the one before in layout, frequency or length."""
        frames = len(self.covariance)
        kinds = np.zeros((frames, 4))
        kinds[:, 0] = 0 if self.n_snapshots is None else np.resize(self.n_snapshots, frames)
        kinds[:, 1] = 0 if self.tunings_hz is None else self.tunings_hz[:frames]
        for frame, capture in self.captures.items():
            apart = frame + 1 if capture.bands else 0
            kinds[frame, [0, 2, 3]] = capture.whole.n_snapshots, capture.whole.detuning, apart
        differs = np.diff(kinds, axis=0).any(axis=1)
        if self.positions_m.ndim == 3:
            differs |= np.diff(self.positions_m, axis=0).any(axis=(1, 2))
        return np.flatnonzero(differs) + 1

    def carrier_hz(self, frame: int = 0) -> float:
        """The frequency that the radio was tuned to in one frame, counting from 0."""
        return self.frequency_hz if self.tunings_hz is None else float(self.tunings_hz[frame])

    def layout_m(self, frame: int = 0) -> Real:
        """The positions (N, 2) in one frame, counting from 0."""
        return self.positions_m[frame] if self.positions_m.ndim == 3 else self.positions_m

    def look(self, manifold: fas.Manifold, start: int = 0, stop: int | None = None) -> fas.Look:
        """A run of frames with no `changes` inside it, as the estimator takes them."""
        aperture = manifold.at(self.layout_m(start))
        covariance = self.covariance[start:stop]
        if changed := [f for f in range(start, start + len(covariance)) if f in self.captures]:
            if self.captures[changed[0]].bands:
                return self.captures[changed[0]].look(aperture)
            covariance = covariance.copy()
            for frame in changed:
                covariance[frame - start] = self.conditioned(frame).covariance
        _, count, detuning, _ = self.conditioned(start)
        return fas.Look(detuned(aperture, detuning), covariance, count or None)

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write an `.npz` file, atomically. Without `force` it replaces only one that it wrote.

        It holds each frame's covariance after conditioning, and its signal's mean frequency.
        """
        arrays = {
            "positions_m": self.positions_m,
            "frequency_hz": self.frequency_hz if self.tunings_hz is None else self.tunings_hz,
            "covariance": self.covariance,
        } | ({} if self.n_snapshots is None else {"n_snapshots": self.n_snapshots})
        if self.captures:
            frames = range(len(self.covariance))
            covariance, counts, detunings, _ = zip(*map(self.conditioned, frames), strict=True)
            arrays |= {"covariance": np.array(covariance), "n_snapshots": np.array(counts)}
            if any(detunings):
                arrays["frequency_hz"] = arrays["frequency_hz"] * (1 + np.array(detunings))
        if any(capture.bands for capture in self.captures.values()):
            caution(self.name, "its sub-bands cannot be saved, so keep the samples too")
        with claim_file(Path(path), _SAVED, force=force):
            write_npz(Path(path), arrays)


def write_npz(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write a recording's arrays and the format's version, atomically."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **arrays)


def named(error: Exception, name: str) -> fas.InputError:
    """The error as a sentence that starts with the recording's name."""
    return fas.InputError(f"{name}: {str(error).rstrip('.')}.")
