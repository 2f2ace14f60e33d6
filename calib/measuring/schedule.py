"""Layouts that identify the models, and checked moves to them.

Spread layouts take each stage over its whole reach, which shows its scale and skew. Huddles put
many pairs close together, where coupling is strong and least simple. Each port ends its move with
a short run-up from a changing side, which tells backlash from offset.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fas import Constraints, InfeasibleError, Plan
from fas.arrays import Real, lengths
from fas.design.discrete import snap
from fas.paths.direct import straight_routes
from hil import Mechanics, check_plan

_RUN_UP = 0.05  # wavelengths
_HUDDLE_GAP = 0.9  # wavelengths; the most between a port and the one that it is placed beside
_ATTEMPTS = 60


@dataclass(frozen=True, eq=False)
class Visit:
    """One layout to measure.

    Attributes:
        name: Its name in the folder.
        layout_m: The ports that are measured, (n, 2).
        heading: The sign of each axis's last motion, or 0, (n, 2).
        plans: The moves from standby. They are played backwards afterwards.
    """

    name: str
    layout_m: Real
    heading: Real
    plans: tuple[Plan, ...] = ()


def schedule(
    constraints: Constraints, mechanics: Mechanics, wavelength_m: float, layouts: int
) -> list[Visit]:
    """The seed state, the layouts, and the seed state again to show drift. Always the same ones."""
    rng, seed_m, movable = np.random.default_rng(0), constraints.seed_m, constraints.movable
    planner = _Planner(constraints, mechanics, wavelength_m)
    # Every port takes each of these shares of its reach once, and each side equally often.
    spreads = (layouts + 1) // 2
    levels = (1 - np.cos(np.pi * (np.arange(spreads) + 0.3) / (spreads - 0.4))) / 2
    shares = rng.permuted(np.tile(levels[:, None, None], (1, len(movable), 2)), axis=0)
    sides = np.tile((-1.0) ** np.arange(layouts)[:, None, None], (1, len(movable), 2))
    sides = rng.permuted(sides, axis=0)

    visits = []
    for index in range(layouts if len(movable) else 0):
        share = None if index % 2 else shares[index // 2]
        visits.append(planner.visit(f"layout{index + 1:02}", share, sides[index], rng))
    still = np.zeros_like(seed_m)
    return [Visit("seed", seed_m, still), *visits, Visit("seed-again", seed_m, still)]


class _Planner:
    def __init__(self, constraints: Constraints, mechanics: Mechanics, wavelength_m: float) -> None:
        self._constraints, self._mechanics = constraints, mechanics
        pitch_m = max((sites.pitch_m for sites in mechanics.sites.values()), default=0.0)
        self._run_up_m = max(_RUN_UP * wavelength_m, pitch_m) * (mechanics.motion == "plane")
        self._closest_m = constraints.min_spacing_m + 3 * self._run_up_m
        self._furthest_m = max(_HUDDLE_GAP * wavelength_m, 1.5 * self._closest_m)

    def visit(self, name: str, share: Real | None, sides: Real, rng: np.random.Generator) -> Visit:
        """A spread layout at these shares of the ports' reach, or without them a huddle."""
        for attempt in range(_ATTEMPTS):
            if share is None and attempt < _ATTEMPTS / 3:
                layout_m = self._huddle_m(rng)
            elif share is None or attempt:  # narrow reaches leave no room to choose
                layout_m = self._spread_m(rng.random(sides.shape))
            else:
                layout_m = self._spread_m(share)
            with suppress(InfeasibleError):
                return self._visit(name, layout_m, sides)
        raise InfeasibleError(
            "No calibration layout can be reached. Allow the ports more reach or travel, or a "
            "smaller array.min_spacing."
        )

    def _visit(self, name: str, layout_m: Real, sides: Real) -> Visit:
        constraints, mechanics = self._constraints, self._mechanics
        target_m = constraints.repair(layout_m, self._closest_m)
        if mechanics.sites:
            target_m = snap(constraints, mechanics.sites, target_m)
        start_m = target_m.copy()
        start_m[constraints.movable] -= self._run_up_m * sides
        plans = [mechanics.plan(constraints, constraints.confine(start_m))]
        start_m = plans[0].target_m
        if self._run_up_m:
            routes = straight_routes(start_m, target_m, mechanics.profile)
            plans.append(mechanics.plan_of(start_m, routes))
        for plan in plans:
            check_plan(constraints, plan)
        run_up_m = plans[-1].target_m - start_m
        heading = np.sign(run_up_m) * (np.abs(run_up_m) > self._run_up_m / 4)
        return Visit(name, plans[-1].target_m, heading, tuple(plans))

    def _spread_m(self, share: Real) -> Real:
        constraints = self._constraints
        lower_m, upper_m = constraints.within_travel_m[constraints.movable].swapaxes(0, 1)
        margin_m = np.minimum(self._run_up_m, (upper_m - lower_m) / 2)
        layout_m = constraints.standby_m.copy()
        layout_m[constraints.movable] = (
            lower_m + margin_m + share * (upper_m - lower_m - 2 * margin_m)
        )
        return layout_m

    def _huddle_m(self, rng: np.random.Generator) -> Real:
        """Each port beside one that is placed already, if its reach lets it."""
        constraints = self._constraints
        layout_m = self._spread_m(rng.random((len(constraints.movable), 2)))
        order = rng.permutation(constraints.movable)
        for count, port in enumerate(order[1:], start=1):
            gaps_m = self._closest_m * (self._furthest_m / self._closest_m) ** rng.random(_ATTEMPTS)
            bearings = rng.uniform(0, 2 * math.pi, _ATTEMPTS)
            spots_m = layout_m[rng.choice(order[:count], _ATTEMPTS)]
            spots_m += gaps_m[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
            others_m = np.delete(layout_m, port, axis=0)
            clear = lengths(spots_m[:, None] - others_m).min(axis=1) >= self._closest_m
            clear &= (spots_m == spots_m.clip(*constraints.within_travel_m[port])).all(axis=1)
            if clear.any():
                layout_m[port] = spots_m[clear.argmax()]
        return layout_m
