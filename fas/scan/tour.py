"""The order in which one antenna visits its places, and the record of its way."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import permutations

import numpy as np

from fas.arrays import Indices, Real, lengths
from fas.geometry import distance_to_segment
from fas.paths.plan import Plan
from fas.paths.profile import MotionProfile

_MOST_ENUMERATED = 7  # places; they have 5,040 orders
_LEAST_SAVING_S = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Tour(Plan):
    """A scan as a plan: one route, from the antenna's home through every place and back.

    `start_m` is the places' standby layout, which says where the seed is.

    Attributes:
        places_m: The ports' places, seed first, (n, 2). Those that were not visited are left out.
        visits: The rows of `places_m` in the order in which they were read.
        fixed_m: The antennas that stand still meanwhile, (F, 2).
    """

    places_m: Real
    visits: tuple[int, ...]
    fixed_m: Real

    @cached_property
    def target_m(self) -> Real:
        """The layout that the tour stands for, (n, 2)."""
        return self.places_m

    @property
    def length_m(self) -> float:
        """The whole way."""
        return float(sum(route.legs_m.sum() for route in self.routes))

    @cached_property
    def closest_approach_m(self) -> float:
        """How near the antenna comes to a fixed one; infinite if there is none."""
        gaps_m = [
            distance_to_segment(self.fixed_m[:, None], r.waypoints_m[:-1], r.waypoints_m[1:])
            for r in self.routes
        ]
        return float(np.min(gaps_m, initial=np.inf))


def short_order(
    start_m: Real, places_m: Real, end_m: Real | None, profile: MotionProfile
) -> Indices:
    """The rows of `places_m` (n, 2) in an order that is quick to visit, stopping at each.

    The way leads from `start_m` to `end_m`, or with None to whichever place comes last. It is the
    quickest for up to seven places. For more, it is the nearest-neighbour order after every
    reversal of a stretch that saves time (2-opt).
    """
    count = len(places_m)
    points_m = np.vstack([places_m, start_m, start_m if end_m is None else end_m])
    times_s = np.asarray(profile.duration_s(lengths(points_m[:, None] - points_m)))
    start, end = count, count + 1
    if end_m is None:
        times_s[:, end] = times_s[end] = 0.0
    if count <= _MOST_ENUMERATED:
        ways = _every_way(count)
        way = ways[times_s[ways[:, :-1], ways[:, 1:]].sum(axis=1).round(9).argmin()]
    else:
        way = _untangled(_nearest_neighbours(times_s, start, end), times_s)
    return np.asarray(way[1:-1])


@cache
def _every_way(count: int) -> Indices:
    return np.array([(count, *order, count + 1) for order in permutations(range(count))])


def _nearest_neighbours(times_s: Real, start: int, end: int) -> Indices:
    way = [start]
    left = list(range(start))
    while left:
        way.append(left.pop(int(times_s[way[-1], left].round(9).argmin())))
    return np.array([*way, end])


def _untangled(way: Indices, times_s: Real) -> Indices:
    while True:
        before, after = way[:-1], way[1:]
        legs_s = times_s[before, after]
        rejoined_s = times_s[np.ix_(before, before)] + times_s[np.ix_(after, after)]
        savings_s = np.triu(legs_s[:, None] + legs_s - rejoined_s, k=2)
        first, last = np.unravel_index(savings_s.argmax(), savings_s.shape)
        if savings_s[first, last] < _LEAST_SAVING_S:
            return way
        way[first + 1 : last + 1] = way[first + 1 : last + 1][::-1].copy()
