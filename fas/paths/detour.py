"""The quickest way for one port round the ports that stand in it."""

import numpy as np

from fas.arrays import Mask, Real, lengths
from fas.geometry import TOLERANCE_M, distance_to_segment
from fas.paths.profile import MotionProfile

_TURNS = np.arange(8) * np.pi / 4
_OCTAGON = np.stack([np.cos(_TURNS), np.sin(_TURNS)], axis=1)
# The inner ring's sides just clear the obstacle; the outer ring passes it with a single stop.
_RINGS = np.concatenate([1.001 / np.cos(np.pi / 8) * _OCTAGON, 2.6 * _OCTAGON])
_NEIGHBOURHOOD = 2.0  # spacings


def find_detour(
    ends_m: Real, obstacles_m: Real, spacing_m: float, reach_m: Real, profile: MotionProfile
) -> Real | None:
    """Waypoints from `ends_m[0]` to `ends_m[1]` that keep clear of all obstacles, if there are any.

    The way stays inside the rectangle `reach_m` (lower corner, upper corner). Obstacles join the
    search only once a candidate has met them or their neighbours, as few of a large array matter.
    """
    way_m, met = ends_m, np.zeros(len(obstacles_m), dtype=bool)
    while True:
        distances_m = distance_to_segment(obstacles_m[:, None], way_m[:-1], way_m[1:]).min(axis=1)
        if np.all(distances_m[~met] >= spacing_m - TOLERANCE_M):
            return way_m
        met |= distances_m < _NEIGHBOURHOOD * spacing_m
        # A shut-in target is the usual failure, and a search from there soon runs out.
        way_back_m = _quickest_way(ends_m[::-1], obstacles_m[met], spacing_m, reach_m, profile)
        if way_back_m is None:
            return None
        way_m = way_back_m[::-1]


def _quickest_way(
    ends_m: Real, obstacles_m: Real, spacing_m: float, reach_m: Real, profile: MotionProfile
) -> Real | None:
    """A* over rings round the obstacles and the ends. A leg costs its time, so stops count."""
    centres_m = np.concatenate([ends_m, obstacles_m])
    corners_m = (centres_m[:, None] + spacing_m * _RINGS).reshape(-1, 2).clip(*reach_m)
    free = _is_clear(corners_m, corners_m, obstacles_m, spacing_m)
    nodes_m = np.concatenate([ends_m, corners_m[free]])
    at_least_s = profile.duration_s(lengths(nodes_m - ends_m[1]))
    reached_s = np.full(len(nodes_m), np.inf)
    reached_s[0] = 0.0
    previous = np.zeros(len(nodes_m), dtype=int)
    waiting = np.ones(len(nodes_m), dtype=bool)
    while True:
        outlook_s = np.where(waiting, reached_s + at_least_s, np.inf)
        node = int(outlook_s.argmin())
        if outlook_s[node] == np.inf:
            return None
        if outlook_s[node] >= reached_s[1]:
            break
        waiting[node] = False
        via_s = reached_s[node] + profile.duration_s(lengths(nodes_m - nodes_m[node]))
        better = np.flatnonzero((via_s < reached_s) & (via_s + at_least_s < reached_s[1]))
        better = better[_is_clear(nodes_m[node], nodes_m[better], obstacles_m, spacing_m)]
        reached_s[better], previous[better] = via_s[better], node
    way = [1]
    while way[-1] != 0:
        way.append(previous[way[-1]])
    return nodes_m[way[::-1]]


def _is_clear(starts_m: Real, ends_m: Real, obstacles_m: Real, spacing_m: float) -> Mask:
    distances_m = distance_to_segment(obstacles_m[:, None], starts_m, ends_m)
    return np.asarray((distances_m >= spacing_m - TOLERANCE_M).all(axis=0))
