"""Local minimisation of the likelihood, for many frames or many starts at once."""

import numpy as np

from fas.arrays import Indices, Real, lengths
from fas.directions.angles import onto_visible_disc
from fas.estimation.fitting.likelihood import Likelihood, stiffened
from fas.response.manifold import Aperture

ON_HORIZON = 1 - 1e-9
"""Directions whose (u, v) is longer than this lie on the edge of the visible disc."""

_TOLERANCE_NATS = 0.01  # leaves a seventh of a standard deviation, at worst
_RELATIVE_TOLERANCE = 5e-4  # of the unexplained cost, where a model error dwarfs the noise
_HOPELESS = 0.02  # of what a start lags by: if a step gains less, it will not catch up
_GAIN_PER_LOBE = 0.3  # the change in an echo's gain that counts as a full step
_DEEPEST = 2.0  # times the inverse of the nearest range that is sought


def minimise(likelihood: Likelihood, start: Real, max_steps: int = 40) -> tuple[Real, Real]:
    """Gauss-Newton from parameters (B, I), inside the visible disc, a lobe at most per step.

    Each frame stops on its own, so its result does not depend on the others in the batch. Of many
    starts for one frame, those that are left far behind stop short of their minima.

    Returns:
        The parameters (B, I) and their costs (B,).
    """
    here, (cost, gradient, hessian) = start, likelihood.expand(start)
    scales = _step_scales(likelihood, start.shape[1])
    parameters, final_cost = np.empty_like(start), np.empty_like(cost)
    rows: Indices = np.arange(len(start))
    last_gain: Real = np.zeros(len(cost))
    floor: Real = likelihood.floor + last_gain  # one for each row, even if they share a frame
    gap: Real = np.maximum(likelihood.gap, last_gain + 1e-9)
    reach: Real = np.full(len(start), likelihood.finest.aperture.lobe_radius)
    lowest = np.inf
    for remaining in reversed(range(max_steps)):
        trial, gain, length = _step(likelihood, here, gradient, hessian, reach, scales)
        residual = cost - floor
        left = _gain_left(gain, last_gain, (residual - gain) / gap)
        converged = left <= _TOLERANCE_NATS + _RELATIVE_TOLERANCE * residual
        done = converged if remaining else np.ones_like(converged)
        if likelihood.frames < len(start):
            lowest = min(lowest, cost.min())
            done = done | (gain < _HOPELESS * (cost - lowest))
        if finished := np.count_nonzero(done):
            trusted = converged & (length <= reach)
            parameters[rows] = np.where(trusted[:, None], trial, here)
            final_cost[rows] = cost - trusted * gain
            if finished == len(rows):
                break
            rows = rows[~done]
            going = (here, trial, cost, gradient, hessian, floor, gap, reach, length, gain)
            here, trial, cost, gradient, hessian, floor, gap, reach, length, gain = (
                array[~done] for array in going
            )

        there = likelihood.expand(trial, rows)
        worse = there.cost >= cost
        if np.count_nonzero(worse):
            for new, old in zip((trial, *there), (here, cost, gradient, hessian), strict=True):
                new[worse] = old[worse]
            reach, gain = np.where(worse, np.minimum(reach, length) / 4, reach), gain * ~worse
        here, (cost, gradient, hessian), last_gain = trial, there, gain
    return parameters, final_cost


def _gain_left(gain: Real, last_gain: Real, neglected: Real) -> Real:
    """What will be left to gain after a step.

    Gauss-Newton converges quadratically until the curvature that it neglects takes over. The
    square of that curvature's share, `neglected`, is about the residual over the eigenvalue gap.
    """
    shrink = gain / np.maximum(last_gain, np.abs(gain) + 1e-12)
    return gain * np.maximum(shrink**2, np.minimum(neglected, 1.0))


def _step_scales(likelihood: Likelihood, size: int) -> Real:
    """The step in u that does as much as a unit step in each parameter; zero for the errors."""
    aperture, scales = likelihood.finest.aperture, np.zeros(size)
    scales[: likelihood.first_error] = aperture.lobe_radius / _GAIN_PER_LOBE
    points = likelihood.points(scales[None])
    points[..., :2] = 1.0
    if likelihood.ranged:
        points[..., 2] = aperture.lobe_radius / np.sqrt(_range_variance(aperture))
    return scales


def _range_variance(aperture: Aperture) -> float:
    """The square of the main lobe's depth in inverse range, with the direction free to follow."""
    deepest = _DEEPEST / aperture.nearest_m
    return float(np.linalg.inv(aperture.point_covariance + np.diag([0, 1e-12, deepest**-2]))[2, 2])


def _step(
    likelihood: Likelihood, here: Real, gradient: Real, hessian: Real, reach: Real, scales: Real
) -> tuple[Real, Real, Real]:
    """Where a step no longer than `reach` leads, its predicted gain, and the full step's length."""
    aperture = likelihood.finest.aperture
    # No path can be on the horizon, or step past it, if all are well inside.
    near_horizon = lengths(likelihood.points(here)).max() + aperture.lobe_radius > ON_HORIZON
    if near_horizon:
        hessian = _held_on_horizon(likelihood, here, gradient, hessian)
    uphill = np.linalg.solve(stiffened(hessian), gradient[..., None])[..., 0]
    scaled = uphill * scales
    length = np.sqrt(np.vecdot(scaled, scaled))
    fraction = reach / np.maximum(length, reach)
    trial = here - fraction[:, None] * uphill
    points = likelihood.points(trial)
    if near_horizon:
        points[..., :2] = onto_visible_disc(points[..., :2])
    if likelihood.ranged:
        deepest = max(_DEEPEST / aperture.nearest_m, aperture.focus_per_m)
        points[..., 2] = points[..., 2].clip(-deepest, deepest)
    return trial, np.vecdot(uphill, gradient) * fraction * (1 - fraction / 2), length


def _held_on_horizon(likelihood: Likelihood, here: Real, gradient: Real, hessian: Real) -> Real:
    """Make the Hessian stiff across the horizon for paths that press against it."""
    uv = likelihood.points(here)[..., :2]
    on_horizon = lengths(uv) > ON_HORIZON
    if not on_horizon.any():
        return hessian
    pressing = on_horizon & (np.vecdot(uv, likelihood.points(gradient)[..., :2]) < 0)
    normals = np.zeros((len(uv), likelihood.paths, hessian.shape[-1]))
    for path in range(likelihood.paths):
        first = likelihood.width * path
        normals[:, path, first : first + 2] = uv[:, path] * pressing[:, path, None]
    stiffness = 1e4 * np.trace(hessian, axis1=1, axis2=2)
    return np.asarray(hessian + stiffness[:, None, None] * (normals.mT @ normals))
