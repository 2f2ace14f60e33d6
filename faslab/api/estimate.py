"""Directions from recordings: `faslab.estimate`."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

import fas
from calib.calibration import Calibration
from calib.folder.touchstone import Network, sweep_of
from calib.models.coupling import MeasuredCoupling, coupling_from_s
from calib.store import load_calibration
from fas import limits
from fas.arguments import checked
from fas.arrays import Complex, Mask, Real, lengths
from fasio.progress import Progress, unreported
from faslab.recordings.diagnosis import check_fit, check_spacing
from faslab.recordings.loading import load_recording
from faslab.recordings.looks import Looks, estimates_of
from faslab.recordings.recording import Recording
from faslab.recordings.warnings import RecordingWarning, caution
from faslab.results.sequences import Estimates

SParameters: TypeAlias = str | PathLike[str] | Network
_Item = TypeVar("_Item")

_SAME_PLACE = 1e-3  # wavelengths
_SAME_FREQUENCY = 1e-6
_MOST_INTERPOLATION_ERROR = 0.02


@checked
def estimate(
    *recordings: Recording | str | PathLike[str],
    sources: fas.SourceCount,
    calibration: Calibration | str | PathLike[str] | None = None,
    coupling: SParameters | Sequence[SParameters] = (),
    position_std_m: float | None = None,
    range_m: fas.SourceRange = "auto",
    echoes: bool = True,
    progress: Progress = unreported,
) -> Estimates:
    """Each frame's directions, from one recording or jointly from a seed and a refinement one.

    What looks like a mistake in a recording is issued as a `RecordingWarning`.

    Args:
        recordings: Recordings, or their files.
        sources: How many to find in each frame, or "auto".
        calibration: The array's calibration, or its file.
        coupling: A Touchstone file or a scikit-rf `Network` for each recording, of the layout that
            it was taken with. It takes the place of the calibration's coupling model.
        position_std_m: The uncertainty, on each axis, of the ports that only the second recording
            has (or of all ports, if there is one). Their errors are then estimated too. It takes
            the place of the calibration's figure.
        range_m: The range of all the sources, or "far", or "auto" to find each one's. It is seen
            from the centre of the seed recording's ports.
        echoes: Whether to seek paths that repeat a source's waveform, and fit them with it.
        progress: Told of each frame done.
    """
    if len(recordings) not in (1, 2):
        raise fas.InputError(
            f"Give one recording, or a seed and a refinement recording; not {len(recordings)}."
        )
    if sources != "auto":
        limits.require_at_most(limits.SOURCES, sources, "sources")
    if calibration is not None:
        calibration = as_calibration(calibration)
    if isinstance(coupling, str | PathLike | Network):
        coupling = [coupling]
    given = [each if isinstance(each, Network) else Path(each) for each in coupling]
    sweeps = one_each("coupling", given, len(recordings))
    loaded = [r if isinstance(r, Recording) else load_recording(r) for r in recordings]
    _require_a_pair(loaded[0], loaded[-1])
    check_spacing(loaded)
    stds_m = [None] * (len(loaded) - 1) + [position_std_m]
    estimator = partial(fas.estimate_frames, sources=sources, range_m=range_m, echoes=echoes)
    estimates = Estimates()
    with threadpool_limits(1):
        looks = [
            Looks(recording, _manifolds(recording, loaded, calibration, file, std_m).__getitem__)
            for recording, file, std_m in zip(loaded, sweeps, stds_m, strict=True)
        ]
        for result in estimates_of(looks, estimator):
            estimates.append(result)
            progress(len(estimates), len(loaded[0].covariance))
        for each in looks:
            check_fit(each, estimates)
    return estimates


@checked
def find_directions(
    snapshots: Complex,
    positions_m: Real,
    frequency_hz: float,
    *,
    sources: fas.SourceCount = "auto",
    sample_rate_hz: float | None = None,
    calibration: Calibration | str | PathLike[str] | None = None,
    coupling: SParameters | None = None,
    range_m: fas.SourceRange = "auto",
    echoes: bool = True,
) -> fas.Estimate:
    """The directions in one frame of samples, which are checked as a recording's are.

    Args:
        snapshots: Complex baseband samples from N channels, (N, T) or (T, N).
        positions_m: Each channel's x and y, and any z, (N, 2 or 3).
        frequency_hz: The carrier.
        sources: How many to find, or "auto".
        sample_rate_hz: Needed if the signal is too wide to be taken as one frequency.
        calibration: The array's calibration, or its file.
        coupling: The array's S-parameters: a Touchstone file or a scikit-rf `Network`.
        range_m: The range of all the sources, or "far", or "auto" to find each one's.
        echoes: Whether to seek paths that repeat a source's waveform, and fit them with it.
    """
    arrays = {"snapshots": snapshots, "positions_m": positions_m, "frequency_hz": frequency_hz}
    if sample_rate_hz is not None:
        arrays["sample_rate_hz"] = sample_rate_hz
    recording = Recording.from_arrays(arrays, "the snapshots")
    if (frames := len(recording.covariance)) > 1:
        raise fas.InputError(
            f"The snapshots hold {frames} frames, and this takes one. For many, give "
            "`Recording.from_arrays(...)` to `faslab.estimate`."
        )
    return estimate(
        recording,
        sources=sources,
        calibration=calibration,
        coupling=() if coupling is None else coupling,
        range_m=range_m,
        echoes=echoes,
    )[0]


def as_calibration(given: Calibration | str | PathLike[str]) -> Calibration:
    """The calibration that a public function was given. Its caller is warned of a poor one."""
    calibration = given if isinstance(given, Calibration) else load_calibration(given)
    if calibration.caution:
        warnings.warn(f"{calibration.caution}.", RecordingWarning, stacklevel=4)
    return calibration


def one_each(what: str, files: Sequence[_Item], recordings: int) -> list[_Item | None]:
    """A file for each recording, or None for each."""
    if files and len(files) != recordings:
        raise fas.InputError(
            f"Give one {what} file for each recording, in the same order: {recordings}, not "
            f"{len(files)}."
        )
    return list(files) or [None] * recordings


def _require_a_pair(first: Recording, last: Recording) -> None:
    if len(first.covariance) != len(last.covariance):
        raise fas.InputError(
            f"{first.name} has {len(first.covariance)} frames and {last.name} has "
            f"{len(last.covariance)}; they must pair up."
        )
    for frame in (0, *first.changes(), *last.changes()):
        if abs(last.carrier_hz(frame) / first.carrier_hz(frame) - 1) > _SAME_FREQUENCY:
            raise fas.InputError(
                f"{first.name} is at {first.carrier_hz(frame):g} Hz and {last.name} at "
                f"{last.carrier_hz(frame):g} Hz; two looks must share their frequency."
            )


def _manifolds(
    recording: Recording,
    pair: Sequence[Recording],
    calibration: Calibration | None,
    touchstone: Path | Network | None,
    position_std_m: float | None,
) -> dict[float, fas.Manifold]:
    """The response at each frequency that the recording was tuned to."""
    manifolds = {}
    for frequency_hz in {recording.carrier_hz(frame) for frame in (0, *recording.changes())}:
        manifold = _manifold(recording, frequency_hz, calibration, touchstone)
        if position_std_m is not None:
            manifold = _with_uncertain_ports(manifold, pair, position_std_m)
        manifolds[frequency_hz] = manifold
    return manifolds


def _manifold(
    recording: Recording,
    frequency_hz: float,
    calibration: Calibration | None,
    touchstone: Path | Network | None,
) -> fas.Manifold:
    s = None
    if touchstone is not None:
        if np.ptp(recording.positions_m.reshape(-1, recording.layout_m().size), axis=0).any():
            raise fas.InputError(
                f"An S-matrix is the coupling of one layout, but the ports of {recording.name} "
                "move between frames; use a calibration."
            )
        s = _s_matrix(touchstone, frequency_hz, ports=len(recording.layout_m()))
    if calibration is None:
        coupling = None if s is None else MeasuredCoupling(coupling_from_s(s))
        return fas.Manifold(frequency_hz, coupling=coupling)
    for frame in (0, *recording.changes()):
        layout_m = recording.layout_m(frame)
        calibration.require_for(recording.name, frequency_hz, layout_m, or_seed=True)
    return replace(calibration.manifold(s), frequency_hz=frequency_hz)


def _s_matrix(touchstone: Path | Network, frequency_hz: float, ports: int) -> Complex:
    sweep = sweep_of(touchstone, ports)
    s = sweep.at(frequency_hz)
    if (error := sweep.interpolation_error(frequency_hz)) > _MOST_INTERPOLATION_ERROR:
        caution(
            sweep.name,
            f"its points are far apart near {frequency_hz:g} Hz, so S-parameters may be off by "
            f"{error:.2f} or more; sweep through that frequency",
        )
    return s


def _with_uncertain_ports(
    manifold: fas.Manifold, recordings: Sequence[Recording], std_m: float
) -> fas.Manifold:
    if not 0 <= std_m <= manifold.wavelength_m:
        raise fas.InputError(
            f"The positions' standard deviation must be from 0 to one wavelength "
            f"({manifold.wavelength_m:.4g} m), not {std_m:g} m."
        )
    if std_m == 0:
        return replace(manifold, position_covariance_m2=None)
    variances_m2 = _new_ports(recordings, manifold.wavelength_m) * std_m**2
    return replace(manifold, position_covariance_m2=np.multiply.outer(variances_m2, np.eye(2)))


def _new_ports(recordings: Sequence[Recording], wavelength_m: float) -> Mask:
    """Which ports of the last recording stand where the first has none; all, if it is alone."""
    first, last = recordings[0], recordings[-1]
    if len(recordings) == 1:
        return np.ones(len(last.layout_m()), dtype=bool)
    nearest_m = lengths(last.layout_m()[:, None] - first.layout_m()).min(axis=1)
    is_new = nearest_m > _SAME_PLACE * wavelength_m
    if not is_new.any():
        raise fas.InputError(
            f"The position uncertainty is for the ports that only {last.name} has, but "
            f"{first.name} has them all; give the seed recording first."
        )
    return is_new
