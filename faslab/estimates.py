"""Directions from recordings: `faslab.estimate`."""

from collections.abc import Sequence
from os import PathLike

import numpy as np
from threadpoolctl import threadpool_limits

import fas
from fas.arrays import Mask, lengths
from faslab.assembly import isotropic_m2
from faslab.recordings.loading import load_recording
from faslab.recordings.recording import Recording
from hil.progress import Progress, unreported

_SAME_PLACE = 1e-3  # wavelengths
_SAME_FREQUENCY = 1e-6


def estimate(
    *recordings: Recording | str | PathLike[str],
    sources: fas.SourceCount,
    position_std_m: float = 0.0,
    progress: Progress = unreported,
) -> list[fas.Estimate]:
    """Each frame's directions, from one recording or jointly from a seed and a refinement one.

    Args:
        recordings: Recordings, or their files.
        sources: How many to find in each frame, or "auto".
        position_std_m: The uncertainty, on each axis, of the ports that only the second recording
            has (or of all ports, if there is one). Their errors are then estimated too.
        progress: Told of each frame done.
    """
    loaded = [r if isinstance(r, Recording) else load_recording(r) for r in recordings]
    _require_one_frame_series(loaded)
    if not position_std_m >= 0:
        raise fas.InputError("The positions' standard deviation cannot be negative.")
    manifolds = [fas.Manifold(recording.frequency_hz) for recording in loaded]
    if position_std_m > 0:
        covariance_m2 = isotropic_m2(position_std_m, _new_ports(loaded))
        manifolds[-1] = fas.Manifold(loaded[-1].frequency_hz, position_covariance_m2=covariance_m2)
    looks = [
        recording.look(manifold) for recording, manifold in zip(loaded, manifolds, strict=True)
    ]

    estimates: list[fas.Estimate] = []
    try:
        with threadpool_limits(1):
            for result in fas.estimate_frames(*looks, sources=sources):
                estimates.append(result)
                progress(len(estimates), len(looks[0].frames))
    except fas.InputError as error:
        raise fas.InputError(f"{' and '.join(r.name for r in loaded)}: {error}") from None
    return estimates


def _require_one_frame_series(recordings: Sequence[Recording]) -> None:
    if len(recordings) not in (1, 2):
        raise fas.InputError(
            f"Give one recording, or a seed and a refinement recording; not {len(recordings)}."
        )
    first, last = recordings[0], recordings[-1]
    if abs(last.frequency_hz / first.frequency_hz - 1) > _SAME_FREQUENCY:
        raise fas.InputError(
            f"{first.name} is at {first.frequency_hz:g} Hz and {last.name} at "
            f"{last.frequency_hz:g} Hz; the two looks of a frame must share their frequency."
        )


def _new_ports(recordings: Sequence[Recording]) -> Mask:
    """Which ports of the last recording stand where the first has none; all, if it is alone."""
    positions_m = recordings[-1].positions_m
    if len(recordings) == 1:
        return np.ones(len(positions_m), dtype=bool)
    nearest_m = lengths(positions_m[:, None] - recordings[0].positions_m).min(axis=1)
    wavelength_m = fas.Manifold(recordings[0].frequency_hz).wavelength_m
    return np.asarray(nearest_m > _SAME_PLACE * wavelength_m)
