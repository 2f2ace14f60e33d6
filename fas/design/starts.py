"""Starting layouts, and a quick climb of the surrogate from all of them at once."""

import math
from dataclasses import replace

import numpy as np

from fas.arrays import Real, lengths
from fas.design.objective import Objective

_DRAWS = 6
_FURTHEST = 1.3  # of the best common travel
_CLIMB_STEPS = 10
_FIRST_STEP = 0.07  # of the span that a port can cover
_LAST_STEP = 0.1  # of the minimum spacing


def starting_layouts(objective: Objective, rng: np.random.Generator) -> Real:
    """Layouts (starts, N, 2), in metres, with ports at the corners, on the edges and inside.

    Each start has its own mix, from all corners to mostly edges and interior, and is the best of
    a few draws of that mix. The positions are fractions of each port's own reach, pulled back
    within the travel limits.
    """
    constraints, count = objective.constraints, objective.settings.starts
    shape = (_DRAWS, count, len(constraints.standby_m), 2)
    fractions = rng.random(shape)
    pinned = rng.random(shape) < np.linspace(1.0, 0.6, count)[:, None, None]
    fractions = np.where(pinned, np.round(fractions), fractions)
    fractions += (0.5 - fractions) * 0.05 * rng.random(shape)  # no two coincide
    worthwhile = replace(constraints, max_port_travel_m=_useful_travel_m(objective))
    lower_m, upper_m = worthwhile.within_travel_m.swapaxes(0, 1)
    draws_m = constraints.confine(lower_m + fractions * (upper_m - lower_m))
    best = objective.surrogate(draws_m / objective.wavelength_m, 0.0).value.argmax(axis=0)
    return draws_m[best, np.arange(count)]


def _useful_travel_m(objective: Objective) -> float:
    """How far a port may usefully go on each axis.

    M ports that all travel d wavelengths gain about 4L log d of L_D and pay χ M d², so the best d
    is √(2L / χM). Some go further than the rest.
    """
    constraints = objective.constraints
    price = objective.settings.movement_weight * len(constraints.movable)
    best = math.sqrt(2 * objective.sources / price) if price else math.inf
    return min(_FURTHEST * best * objective.wavelength_m, constraints.max_port_travel_m)


def climb_surrogate(objective: Objective, layouts_m: Real, spacing_m: float) -> Real:
    """Projected ascent in which every port steps the same, shrinking, distance uphill."""
    constraints, wavelength_m = objective.constraints, objective.wavelength_m
    span_m = max(lengths(layouts_m - constraints.standby_m).max(), spacing_m)
    lower_m, upper_m = constraints.port_reach_m.swapaxes(0, 1)
    for step_m in np.geomspace(_FIRST_STEP * span_m, _LAST_STEP * spacing_m, _CLIMB_STEPS):
        uphill = objective.surrogate(layouts_m / wavelength_m, spacing_m / wavelength_m).gradient
        uphill[np.where(uphill > 0, layouts_m >= upper_m, layouts_m <= lower_m)] = 0.0
        uphill /= np.maximum(lengths(uphill), 1e-12)[..., None]
        layouts_m = constraints.confine(layouts_m + step_m * uphill)
    return layouts_m
