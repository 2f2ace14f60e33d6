"""Moves that need no planning: along channels that keep apart, or by switching."""

from functools import cached_property

import numpy as np

from fas.arrays import Real, lengths
from fas.geometry import TOLERANCE_M, pair_distances
from fas.paths.plan import Plan, Route
from fas.paths.profile import MotionProfile

INSTANT = MotionProfile(speed_m_s=1e9, acceleration_m_s2=1e24)
"""The profile of a port that is switched and not carried: a metre takes a nanosecond."""


class Switch(Plan):
    """A change of pixels. No port passes through the places in between, so it is not for stages."""

    @cached_property
    def closest_approach_m(self) -> float:
        """The least distance between two ports, before or after."""
        return float(pair_distances(np.stack([self.start_m, self.target_m])).min())


def straight_routes(start_m: Real, target_m: Real, profile: MotionProfile) -> tuple[Route, ...]:
    """A single leg, begun at once, for each port that has somewhere to go."""
    moving = np.flatnonzero(lengths(target_m - start_m) > TOLERANCE_M).tolist()
    return tuple(Route(i, np.stack([start_m[i], target_m[i]]), profile) for i in moving)
