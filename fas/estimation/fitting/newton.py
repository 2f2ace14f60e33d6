"""Local minimisation of the likelihood, for many frames or many starts at once."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fas.arrays import Indices, Real
from fas.estimation.fitting.expansion import Expansion, Model
from fas.estimation.fitting.likelihood import STIFFENING, Likelihood
from fas.kernels.compiling import Indices1, Kernel, Reals1, Reals2, inner
from fas.kernels.matrices import eliminate, put, substitute
from fas.response.manifold import Aperture

ON_HORIZON = 1 - 1e-9
"""Directions whose (u, v) is longer than this lie on the edge of the visible disc."""

_TOLERANCE_NATS = 0.01  # leaves a seventh of a standard deviation, at worst
_RELATIVE_TOLERANCE = 5e-4  # of the unexplained cost, where a model error dwarfs the noise
_HOPELESS = 0.02  # of what a start lags by: if a step gains less, it will not catch up
_GAIN_PER_LOBE = 0.3  # the change in an echo's gain that counts as a full step
_DEEPEST = 2.0  # times the inverse of the nearest range that is sought


class _Terrain(NamedTuple):
    """The likelihood's floor and gap (F,), its main lobe's size, and the limit on inverse range."""

    floor: Reals1
    gap: Reals1
    lobe_radius: float
    lobe_depth_per_m: float
    deepest_per_m: float


class _Descent(NamedTuple):
    """Where each of B rows stands, and the step that it is trying.

    Attributes:
        here: The parameters, (B, I).
        local: The expansion there.
        trial: Where the step leads, (B, I).
        gain: What it should gain, (B,); zero before the first.
        length: That of the full step, (B,), as a step in u.
        reach: The longest step that is trusted, (B,).
    """

    here: Reals2
    local: Expansion
    trial: Reals2
    gain: Reals1
    length: Reals1
    reach: Reals1


def minimise(likelihood: Likelihood, start: Real, max_steps: int = 40) -> tuple[Real, Real]:
    """Gauss-Newton from parameters (B, I), inside the visible disc, a lobe at most per step.

    Each frame stops on its own, so its result does not depend on the others in the batch. Of many
    starts for one frame, those that are left far behind stop short of their minima.

    Returns:
        The parameters (B, I) and their costs (B,).
    """
    model, terrain = likelihood.model, _terrain(likelihood)
    here = np.array(start, float, order="C")
    there, (gain, length, reach) = likelihood.expand(here), np.zeros((3, len(here)))
    descent = _Descent(here, there, here.copy(), gain, length, reach + terrain.lobe_radius)
    rows, lowest = _advance(descent, np.arange(len(here)), there, model, terrain, math.inf)
    for _ in range(max_steps - 1):
        if len(rows) == 0:
            break
        there = likelihood.expand(descent.trial[rows], rows)
        rows, lowest = _advance(descent, rows, there, model, terrain, lowest)
    return here, descent.local.cost


def _terrain(likelihood: Likelihood) -> _Terrain:
    aperture = likelihood.finest.aperture
    depths_per_m = _depths_per_m(aperture) if likelihood.ranged else (1.0, 0.0)
    return _Terrain(likelihood.floor, likelihood.gap, aperture.lobe_radius, *depths_per_m)


@lru_cache(maxsize=4)
def _depths_per_m(aperture: Aperture) -> tuple[float, float]:
    """The main lobe's depth in inverse range, with the direction free to follow, and the limit."""
    deepest_per_m = _DEEPEST / aperture.nearest_m
    bounded = aperture.point_covariance + np.diag([0, 1e-12, deepest_per_m**-2])
    return math.sqrt(np.linalg.inv(bounded)[2, 2]), float(max(deepest_per_m, aperture.focus_per_m))


@inner
def _take_if_better(descent: _Descent, rows: Indices1, there: Expansion) -> None:
    """Move each row to its trial, whose expansion is `there`, or else shorten its reach."""
    local = descent.local
    for tried, row in enumerate(rows):
        if there.cost[tried] >= local.cost[row]:
            descent.reach[row] = min(descent.reach[row], descent.length[row]) / 4
            descent.gain[row] = 0.0
        else:
            local.cost[row] = there.cost[tried]
            put(descent.here[row], descent.trial[row])
            put(local.gradient[row], there.gradient[tried])
            put(local.hessian[row], there.hessian[tried])


@Kernel
def _advance(
    descent: _Descent,
    rows: Indices1,
    there: Expansion,
    model: Model,
    terrain: _Terrain,
    lowest: float,
) -> tuple[Indices, float]:
    """Judge the rows' trials, and give each its next. One that has converged takes it, and stops.

    Returns:
        The rows that go on, and the lowest cost so far.
    """
    if lowest < math.inf:  # at first there has been no trial
        _take_if_better(descent, rows, there)
    costs, are_rivals = descent.local.cost, len(terrain.floor) < len(descent.here)
    for row in rows:
        lowest = min(lowest, costs[row])
    going, count = rows.copy(), 0
    for row in rows:
        frame, last_gain = row % len(terrain.floor), descent.gain[row]
        _step(descent, row, model, terrain)
        gain, residual = descent.gain[row], costs[row] - terrain.floor[frame]
        left = _gain_left(gain, last_gain, (residual - gain) / max(terrain.gap[frame], 1e-9))
        if left <= _TOLERANCE_NATS + _RELATIVE_TOLERANCE * residual:
            if descent.length[row] <= descent.reach[row]:
                put(descent.here[row], descent.trial[row])
                costs[row] -= gain
        elif not (are_rivals and gain < _HOPELESS * (costs[row] - lowest)):
            going[count], count = row, count + 1
    return going[:count], lowest


@inner
def _gain_left(gain: float, last_gain: float, neglected: float) -> float:
    """What will be left to gain after a step.

    Gauss-Newton converges quadratically until the curvature that it neglects takes over. The
    square of that curvature's share, `neglected`, is about the residual over the eigenvalue gap.
    """
    shrink = gain / max(last_gain, abs(gain) + 1e-12)
    return gain * max(shrink**2, min(neglected, 1.0))


@inner
def _step(descent: _Descent, row: int, model: Model, terrain: _Terrain) -> None:
    """Set a row's trial, no further off than its reach, with its gain and the full length."""
    here, trial, gradient = descent.here[row], descent.trial[row], descent.local.gradient[row]
    uphill = _solved(descent.local.hessian[row], here, gradient, model)
    first_gain = model.width * model.paths
    lobes_squared = slope = 0.0
    for place in range(len(here)):
        slope += uphill[place] * gradient[place]
        if place < first_gain:
            full = terrain.lobe_depth_per_m if place % model.width == 2 else terrain.lobe_radius
            lobes_squared += (uphill[place] / full) ** 2
        elif place < first_gain + 2 * len(model.hosts):
            lobes_squared += (uphill[place] / _GAIN_PER_LOBE) ** 2
    descent.length[row] = terrain.lobe_radius * math.sqrt(lobes_squared)
    fraction = descent.reach[row] / max(descent.length[row], descent.reach[row])
    descent.gain[row] = slope * fraction * (1 - fraction / 2)
    for place in range(len(here)):
        trial[place] = here[place] - fraction * uphill[place]
    for u in range(0, first_gain, model.width):
        beyond = max(math.sqrt(trial[u] ** 2 + trial[u + 1] ** 2), 1.0)
        trial[u], trial[u + 1] = trial[u] / beyond, trial[u + 1] / beyond
        if model.width == 3:
            trial[u + 2] = min(max(trial[u + 2], -terrain.deepest_per_m), terrain.deepest_per_m)


@inner
def _solved(hessian: Real, here: Real, gradient: Real, model: Model) -> Real:
    """H⁻¹g, with H `stiffened`, and stiff across the horizon for paths that press against it."""
    size, stiffness = len(here), 0.0
    bordered, step = np.zeros((size + 1, size + 1)), np.empty(size + 1)
    for row in range(size):
        stiffness += 1e4 * hessian[row, row]
        bordered[row + 1, 0] = gradient[row]
        put(bordered[row + 1, 1:], hessian[row])
    for u in range(0, model.width * model.paths, model.width):
        is_on = math.sqrt(here[u] ** 2 + here[u + 1] ** 2) > ON_HORIZON
        if is_on and here[u] * gradient[u] + here[u + 1] * gradient[u + 1] < 0:
            for first in range(u, u + 2):
                for second in range(u, u + 2):
                    bordered[first + 1, second + 1] += stiffness * here[first] * here[second]
    for row in range(1, size + 1):
        bordered[row, row] *= STIFFENING
    step[0] = -1.0  # so that the rows of [g, H] take it to H x − g
    eliminate(bordered, size)
    substitute(bordered, step, size)
    return step[1:]
