"""Tracking through recorded looks: `faslab.track_recordings`."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from os import PathLike

import numpy as np
from threadpoolctl import threadpool_limits

import fas
from calib.calibration import Calibration
from fas.arguments import checked
from fas.arrays import Real, lengths
from fas.tracking.inputs import TimedLook, TrackSettings
from fas.tracking.tracker import Tracker
from faslab.api.estimate import as_calibration
from faslab.recordings.diagnosis import check_spacing
from faslab.recordings.loading import load_recording
from faslab.recordings.looks import Looks
from faslab.recordings.recording import Recording
from faslab.recordings.warnings import caution
from faslab.results.tracking.updates import TrackUpdate
from hil.observer import observer

_SAME_PLACE = 1e-3  # wavelengths
_SAME_FREQUENCY = 1e-6
_LEAST_SNAPSHOTS = 3
_LEAST_SEED_PORTS = 3
_WIDEST_SEED_PITCH = 0.75  # wavelengths


@checked
def track_recordings(
    *recordings: Recording | str | PathLike[str],
    period_s: float,
    look_s: float | None = None,
    calibration: Calibration | str | PathLike[str] | None = None,
    settings: TrackSettings | None = None,
) -> Generator[TrackUpdate, None, None]:
    """An update for each frame of the recordings, which come in order and may differ in layout.

    Sources are seen from the centre of the leading ports that never move: the seed, or all of them.

    Args:
        recordings: Recordings, or their files. A file with a sample rate is cut into frames of the
            period, if its own are longer.
        period_s: The time from one frame to the next, also from one recording to the next.
        look_s: How long each frame listened; by default the whole period.
        calibration: The array's calibration, or its file.
        settings: What the tracker may assume.
    """
    look_s = period_s if look_s is None else look_s
    if not recordings:
        raise fas.InputError("Give at least one recording to track through.")
    if not (0 < period_s < math.inf and 0 <= look_s <= period_s):
        raise fas.InputError("The period must be positive, and a look cannot be longer than that.")
    loaded = [
        r if isinstance(r, Recording) else load_recording(r, frame_s=period_s) for r in recordings
    ]
    _check_frames(loaded)
    manifold = _manifold(loaded, None if calibration is None else as_calibration(calibration))
    fixed_m = _fixed_m(loaded, manifold.wavelength_m)
    centre_m = (fixed_m if len(fixed_m) >= _LEAST_SEED_PORTS else loaded[0].layout_m()).mean(axis=0)
    tracker = Tracker(settings, _seed(manifold, fixed_m, centre_m))

    def updates() -> Generator[TrackUpdate, None, None]:
        with threadpool_limits(1):
            for index, (layout_m, look) in enumerate(_looks(loaded, manifold, centre_m)):
                tracks = tracker.update(TimedLook(look, index * period_s + look_s / 2, look_s))
                observer().looked(look)
                yield TrackUpdate(tracks, layout_m)

    return updates()


def _check_frames(recordings: Sequence[Recording]) -> None:
    first = recordings[0]
    for recording in recordings:
        for frame in (0, *recording.changes()):
            if (
                abs((carrier_hz := recording.carrier_hz(frame)) / first.frequency_hz - 1)
                > _SAME_FREQUENCY
            ):
                raise fas.InputError(
                    f"{first.name} is at {first.frequency_hz:g} Hz and frame {frame + 1} of "
                    f"{recording.name} at {carrier_hz:g} Hz; a track keeps to one frequency."
                )
        if recording.n_snapshots is not None and np.max(recording.n_snapshots) < _LEAST_SNAPSHOTS:
            raise fas.InputError(
                f"{recording.name}: to tell a source from the noise, a track needs "
                f"{_LEAST_SNAPSHOTS} or more snapshots in each frame."
            )
    check_spacing(recordings)
    for recording in recordings:
        if any(capture.bands for capture in recording.captures.values()):
            caution(recording.name, "its band is wide, and a track takes it as one frequency")
            break
    if len(recordings) == len(first.covariance) == 1:
        caution(first.name, "it is one frame; with a sample rate it would be cut at the period")


def _manifold(recordings: Sequence[Recording], calibration: Calibration | None) -> fas.Manifold:
    first = recordings[0]
    if calibration is None:
        return fas.Manifold(first.frequency_hz)
    for recording in recordings:
        for frame in (0, *recording.changes()):
            layout_m = recording.layout_m(frame)
            calibration.require_for(recording.name, first.frequency_hz, layout_m, or_seed=True)
    return replace(calibration.manifold(), frequency_hz=first.frequency_hz)


def _fixed_m(recordings: Sequence[Recording], wavelength_m: float) -> Real:
    """The leading ports that stand in the same places in every frame."""
    seed_m = recordings[0].layout_m()
    for recording in recordings:
        for frame in (0, *recording.changes()):
            layout_m = recording.layout_m(frame)[: len(seed_m)]
            is_same = lengths(layout_m - seed_m[: len(layout_m)]) <= _SAME_PLACE * wavelength_m
            seed_m = seed_m[: int(np.cumprod(is_same).sum())]
    return seed_m


def _seed(manifold: fas.Manifold, fixed_m: Real, centre_m: Real) -> fas.Aperture | None:
    """The leading ports that each stand near an earlier one, and so have no grating lobes."""
    ports = 1
    for port_m in fixed_m[1:]:
        if lengths(fixed_m[:ports] - port_m).min() > _WIDEST_SEED_PITCH * manifold.wavelength_m:
            break
        ports += 1
    if ports < _LEAST_SEED_PORTS:
        return None
    seed = manifold.at(fixed_m[:ports], centre_m)
    return None if seed.is_linear else seed


def _looks(
    recordings: Sequence[Recording], manifold: fas.Manifold, centre_m: Real
) -> Iterator[tuple[Real, fas.Look]]:
    """Each frame's layout and look. Layouts and apertures stay the same objects while they can."""

    @lru_cache(maxsize=1)
    def recentred(aperture: fas.Aperture) -> fas.Aperture:
        return replace(aperture, seen_from_m=centre_m)

    layout_m = recordings[0].layout_m()
    for recording in recordings:
        looks = Looks(recording, lambda _: manifold)
        for frame in range(len(looks)):
            if not np.array_equal(recording.layout_m(frame), layout_m):
                layout_m = recording.layout_m(frame)
            yield layout_m, looks.look(frame, frame + 1).through(recentred)
