"""A timed move of several ports at once."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fas.arguments import checked
from fas.arrays import Real, lengths
from fas.geometry import distance_to_segment, pair_distances
from fas.paths.profile import MotionProfile
from fas.presenting import Tabular

CHECK_ACCURACY_M = 1e-5
"""How closely `Plan.closest_approach_m` follows the true motion."""

_MOST_CHECKED_DISTANCES = 2**20  # at once


@checked
@dataclass(frozen=True, eq=False)
class Route:
    """One port's way: it waits, then runs straight legs, stopping at each waypoint.

    Attributes:
        index: The port's row in the layout, counting from 0.
        waypoints_m: From its start to its target, (legs + 1, 2).
        profile: How it runs each leg.
        delay_s: When it sets off, after the move begins.
    """

    index: int
    waypoints_m: Real
    profile: MotionProfile
    delay_s: float = 0.0

    @cached_property
    def legs_m(self) -> Real:
        """The length of each leg."""
        return lengths(np.diff(self.waypoints_m, axis=0))

    @cached_property
    def times_s(self) -> Real:
        """When it leaves each waypoint, and at last arrives, (legs + 1,)."""
        return np.cumsum([self.delay_s, *self.profile.duration_s(self.legs_m)])

    @property
    def arrival_s(self) -> float:
        """When it reaches its target."""
        return float(self.times_s[-1])

    def position_m(self, time_s: ArrayLike) -> Real:
        """Where it is at times (...), shape (..., 2)."""
        since_s = np.asarray(time_s, dtype=float)[..., None] - self.times_s[:-1]
        done = self.profile.covered_m(since_s, self.legs_m) / np.maximum(self.legs_m, 1e-300)
        return np.asarray(self.waypoints_m[0] + done @ np.diff(self.waypoints_m, axis=0))


@checked
@dataclass(frozen=True, eq=False)
class Plan(Tabular):
    """All ports' move from one layout to another. Ports without a route stay where they are."""

    start_m: Real
    routes: tuple[Route, ...] = ()

    @cached_property
    def target_m(self) -> Real:
        """The layout at the end, (N, 2)."""
        target_m = self.start_m.copy()
        for route in self.routes:
            target_m[route.index] = route.waypoints_m[-1]
        return target_m

    @property
    def duration_s(self) -> float:
        """The time until the last port arrives, settling aside."""
        return max((route.arrival_s for route in self.routes), default=0.0)

    def layout_m(self, time_s: ArrayLike) -> Real:
        """The layout at times (...), shape (..., N, 2)."""
        layout_m = np.tile(self.start_m, (*np.shape(time_s), 1, 1))
        for route in self.routes:
            layout_m[..., route.index, :] = route.position_m(time_s)
        return layout_m

    @cached_property
    def reverse(self) -> Self:
        """The way back: the same motion played backwards, so it keeps the same distances."""
        routes = (
            replace(r, waypoints_m=r.waypoints_m[::-1], delay_s=self.duration_s - r.arrival_s)
            for r in self.routes
        )
        return type(self)(self.target_m, tuple(routes))

    @cached_property
    def closest_approach_m(self) -> float:
        """The least distance between two ports during the move, to within `CHECK_ACCURACY_M`.

        It samples the motion, and so does not rely on how the plan was made. Between samples dt
        apart, two ports' separation strays from a straight line by at most a·dt²/4.
        """
        if not self.routes:
            return float(pair_distances(self.start_m).min())
        moving = [route.index for route in self.routes]
        fixed_m = np.delete(self.start_m, moving, axis=0)
        starts_m = np.concatenate([route.waypoints_m[:-1] for route in self.routes])
        ends_m = np.concatenate([route.waypoints_m[1:] for route in self.routes])
        to_fixed_m = distance_to_segment(fixed_m[:, None], starts_m, ends_m)
        closest_m = min(
            to_fixed_m.min(initial=math.inf), pair_distances(fixed_m).min(initial=math.inf)
        )

        first, second = np.triu_indices(len(moving), k=1)
        times_s = self._check_times_s()
        block = max(_MOST_CHECKED_DISTANCES // max(len(first), 1), 1)
        for begin in range(0, len(times_s) - 1, block):
            positions_m = self.layout_m(times_s[begin : begin + block + 1])[:, moving]
            apart_m = positions_m[:, first] - positions_m[:, second]
            gaps_m = distance_to_segment(np.zeros(2), apart_m[:-1], apart_m[1:])
            closest_m = min(closest_m, gaps_m.min(initial=math.inf))
        return float(closest_m)

    def _check_times_s(self) -> Real:
        """Times that cover every change of speed finely; between them all motion is uniform."""
        ramp_s = max(r.profile.speed_m_s / r.profile.acceleration_m_s2 for r in self.routes)
        acceleration_m_s2 = max(route.profile.acceleration_m_s2 for route in self.routes)
        step_s = math.sqrt(4 * CHECK_ACCURACY_M / acceleration_m_s2)
        span = math.ceil(min(ramp_s, self.duration_s) / step_s) + 1
        stops = np.round(np.concatenate([route.times_s for route in self.routes]) / step_s)
        ticks = np.unique(np.unique(stops)[:, None] + np.arange(-span, span + 1))
        return np.asarray(ticks[(ticks >= 0) & (ticks <= stops.max() + 1)] * step_s)
