"""How far along its route each port may be sent, given how far the others have come.

A plan keeps its spacing only on its own timing, which real stages do not keep. So only the plan's
order is used: where two routes come within the spacing, the port that passes later in the plan is
not sent there until the other has reported that it is past. The spacing then holds whatever the
speeds and delays are, and also if a stage stalls or the program dies.
"""

import math

import numpy as np

from fas import InfeasibleError, Plan, Route
from fas.arrays import Real, lengths
from fas.paths.plan import CHECK_ACCURACY_M

_MARKS_PER_SPACING = 32  # between marks, a port cuts into the spacing by 1/8192 of it at most
_GRAZE_M = 3 * CHECK_ACCURACY_M  # a checked plan may pass this far inside the spacing


class Clearance:
    """The order of passing in one plan. Distances are along routes, in the order of its routes.

    Raises:
        InfeasibleError: If ports would wait for each other for ever, as a tight ring of them does.
    """

    def __init__(self, plan: Plan, spacing_m: float) -> None:
        step_m = max(spacing_m / _MARKS_PER_SPACING, CHECK_ACCURACY_M)
        self._marks_m: list[Real] = []
        self._needs_m: list[Real] = []  # (marks, routes): how far each other must have come
        for route in plan.routes:
            marks_m, times_s = _marks(route, step_m)
            places_m = route.position_m(times_s)
            needs_m = np.zeros((len(marks_m), len(plan.routes)))
            for column, other in enumerate(plan.routes):
                if other is not route:
                    needs_m[:, column] = _passed_m(other, places_m, times_s, spacing_m - _GRAZE_M)
            self._marks_m.append(np.append(0.0, marks_m))
            self._needs_m.append(np.maximum.accumulate(needs_m))
        self._require_no_deadlock(plan)

    def limits_m(self, done_m: Real) -> Real:
        """How far each port may go, once each has come `done_m`."""
        return np.array(
            [
                marks_m[np.count_nonzero((needs_m <= done_m).all(axis=1))]
                for marks_m, needs_m in zip(self._marks_m, self._needs_m, strict=True)
            ]
        )

    def _require_no_deadlock(self, plan: Plan) -> None:
        done_m: Real = np.zeros(len(plan.routes))
        while ((limits_m := self.limits_m(done_m)) > done_m).any():
            done_m = limits_m
        for route, reached_m, marks_m in zip(plan.routes, done_m, self._marks_m, strict=True):
            if reached_m < marks_m[-1]:
                raise InfeasibleError(
                    f"Port {route.index + 1} keeps its spacing only if another moves in exact "
                    "step with it, which real stages cannot promise."
                )


def corners_m(route: Route) -> Real:
    """The distance of each waypoint along a route."""
    return np.append(0.0, np.cumsum(route.legs_m))


def _marks(route: Route, step_m: float) -> tuple[Real, Real]:
    """Distances along a route, with every waypoint but the first, and when the plan passes them."""
    marks_m = []
    times_s = []
    corner_m = corners_m(route)
    for leg, length_m in enumerate(route.legs_m):
        pieces = max(math.ceil(length_m / step_m), 1)
        along_m = np.linspace(corner_m[leg], corner_m[leg + 1], pieces + 1)[1:]
        marks_m.append(along_m)
        times_s.append(
            route.times_s[leg] + route.profile.elapsed_s(along_m - corner_m[leg], length_m)
        )
    return np.concatenate(marks_m), np.concatenate(times_s)


def _passed_m(route: Route, places_m: Real, times_s: Real, radius_m: float) -> Real:
    """How far `route` must come to leave behind the discs round `places_m` that it crosses first.

    Each of its legs cuts a chord from a disc. At the disc's own time the plan has the route outside
    the disc, so a chord lies either wholly behind it, and counts, or wholly ahead.
    """
    legs_m = route.legs_m
    corner_m = corners_m(route)
    headings = np.diff(route.waypoints_m, axis=0) / np.maximum(legs_m, 1e-300)[:, None]
    offsets_m = places_m[:, None] - route.waypoints_m[:-1]
    along_m = np.sum(offsets_m * headings, axis=-1)
    half_m = np.sqrt(np.maximum(radius_m**2 - lengths(offsets_m) ** 2 + along_m**2, 0.0))
    enters_m, leaves_m = (
        (corner_m[:-1] + along_m + sign * half_m).clip(corner_m[:-1], corner_m[1:])
        for sign in (-1, 1)
    )
    planned_m = route.profile.covered_m(times_s[:, None] - route.times_s[:-1], legs_m).sum(axis=1)
    behind = (enters_m < leaves_m) & ((enters_m + leaves_m) / 2 < planned_m[:, None])
    return np.asarray(np.where(behind, leaves_m, 0.0).max(axis=1))
