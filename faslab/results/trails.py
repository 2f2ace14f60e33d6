"""Each source's direction through a series of frames or updates, ready to be drawn."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.optimize import linear_sum_assignment

import fas
from fas.arrays import Real, lengths
from fas.directions.angles import angles_from_uv, polar_and_azimuth_std_deg
from faslab.results.tracking.updates import TrackUpdate

_DEVIATIONS_95 = 1.96

_Sighting: TypeAlias = tuple[float, fas.Estimate, int]  # when, and the source's row


@dataclass(frozen=True, eq=False)
class Trail:
    """One source, each of the T times that it was reported.

    Attributes:
        number: Its track's id, or for frames a count from 1.
        times: Seconds, or the frames' numbers, (T,).
        uv: Its directions, (T, 2).
        angles_deg: Its polar angles and azimuths, (2, T). The azimuths lie within half a turn of
            their mean, so that they do not jump at ±180°.
        margins_deg: The half-widths of their 95% intervals, (2, T).
    """

    number: int
    times: Real
    uv: Real
    angles_deg: Real
    margins_deg: Real


def trails_of_updates(updates: Iterable[TrackUpdate]) -> list[Trail]:
    """One for each track, while it was not lost."""
    sightings = defaultdict[int, list[_Sighting]](list)
    for update in updates:
        tracks = update.tracks
        for row in tracks.held:
            sightings[tracks.ids[row]].append((tracks.time_s, tracks.estimate, row))
    return [_trail(number, own) for number, own in sorted(sightings.items())]


def trails_of_frames(numbered: Iterable[tuple[int, fas.Estimate]]) -> list[Trail]:
    """Frames do not name their sources, so each is paired with the nearest of the frame before."""
    sightings: list[list[_Sighting]] = []
    last_uv = np.empty((0, 2))
    for number, estimate in numbered:
        trails, rows = linear_sum_assignment(lengths(last_uv[:, None] - estimate.uv) ** 2)
        last_uv[trails] = estimate.uv[rows]
        for trail, row in zip(trails.tolist(), rows.tolist(), strict=True):
            sightings[trail].append((number, estimate, row))
        for row in sorted(set(range(len(estimate.uv))) - set(rows.tolist())):
            sightings.append([(number, estimate, row)])
            last_uv = np.vstack([last_uv, estimate.uv[row]])
    return [_trail(number, own) for number, own in enumerate(sightings, start=1)]


def _trail(number: int, sightings: list[_Sighting]) -> Trail:
    times = np.array([time for time, _, _ in sightings], dtype=float)
    uv = np.array([estimate.uv[row] for _, estimate, row in sightings])
    blocks = np.array(
        [e.covariance_uv[2 * row : 2 * row + 2, 2 * row : 2 * row + 2] for _, e, row in sightings]
    )
    polar_deg, azimuth_deg = angles_from_uv(uv)
    middle_deg = angles_from_uv(uv.mean(axis=0))[1]
    azimuth_deg = middle_deg + (azimuth_deg - middle_deg + 180) % 360 - 180
    std_deg = np.array(polar_and_azimuth_std_deg(uv[:, None], blocks))[..., 0]
    return Trail(number, times, uv, np.array([polar_deg, azimuth_deg]), _DEVIATIONS_95 * std_deg)
