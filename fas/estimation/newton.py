"""Local minimisation of the likelihood, for many frames or many starts at once."""

import numpy as np

from fas.angles import onto_visible_disc
from fas.arrays import Indices, Real, lengths
from fas.estimation.likelihood import Likelihood, stiffened

ON_HORIZON = 1 - 1e-9
"""Directions whose (u, v) is longer than this lie on the edge of the visible disc."""

_TOLERANCE_NATS = 0.01  # leaves a seventh of a standard deviation, at worst
_RELATIVE_TOLERANCE = 1e-4  # of the unexplained cost, where a model error dwarfs the noise


def minimise(likelihood: Likelihood, start: Real, max_steps: int = 40) -> tuple[Real, Real]:
    """Gauss-Newton from parameters (B, I), inside the visible disc, a lobe at most per step.

    Each row stops on its own, so its result does not depend on the others in the batch.

    Returns:
        The parameters (B, I) and their costs (B,).
    """
    here, (cost, gradient, hessian) = start, likelihood.expand(start)
    parameters, final_cost = np.empty_like(start), np.empty_like(cost)
    rows: Indices = np.arange(len(start))
    last_gain: Real = np.zeros(len(cost))
    floor: Real = likelihood.floor + last_gain  # one for each row, even if they share a frame
    gap: Real = np.maximum(likelihood.gap, last_gain + 1e-9)
    reach: Real = np.full(len(start), likelihood.finest.aperture.lobe_radius)
    for remaining in reversed(range(max_steps)):
        trial, gain, length = _step(likelihood, here, gradient, hessian, reach)
        residual = cost - floor
        left = _gain_left(gain, last_gain, (residual - gain) / gap)
        converged = left <= _TOLERANCE_NATS + _RELATIVE_TOLERANCE * residual
        done = converged if remaining else np.ones_like(converged)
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


def _step(
    likelihood: Likelihood, here: Real, gradient: Real, hessian: Real, reach: Real
) -> tuple[Real, Real, Real]:
    """Where a step no longer than `reach` leads, its predicted gain, and the full step's length."""
    size = 2 * likelihood.count
    # No source can be on the horizon, or step past it, if all are well inside.
    furthest = np.hypot(here[:, 0:size:2], here[:, 1:size:2]).max()
    near_horizon = furthest + likelihood.finest.aperture.lobe_radius > ON_HORIZON
    if near_horizon:
        hessian = _held_on_horizon(likelihood.directions(here), gradient, hessian)
    uphill = np.linalg.solve(stiffened(hessian), gradient[..., None])[..., 0]
    length = np.sqrt(np.vecdot(uphill[:, :size], uphill[:, :size]))
    fraction = reach / np.maximum(length, reach)
    trial = here - fraction[:, None] * uphill
    if near_horizon:
        trial[:, :size] = onto_visible_disc(likelihood.directions(trial)).reshape(-1, size)
    return trial, np.vecdot(uphill, gradient) * fraction * (1 - fraction / 2), length


def _held_on_horizon(uv: Real, gradient: Real, hessian: Real) -> Real:
    """Make the Hessian stiff across the horizon for sources that press against it."""
    on_horizon = lengths(uv) > ON_HORIZON
    if not on_horizon.any():
        return hessian
    count = uv.shape[1]
    pressing = on_horizon & (np.vecdot(uv, gradient[:, : 2 * count].reshape(uv.shape)) < 0)
    normals = np.zeros((len(uv), count, hessian.shape[-1]))
    own = np.eye(count)[:, :, None] * (uv * pressing[..., None])[:, :, None, :]
    normals[:, :, : 2 * count] = own.reshape(len(uv), count, -1)
    stiffness = 1e4 * np.trace(hessian, axis1=1, axis2=2)
    return np.asarray(hessian + stiffness[:, None, None] * (normals.mT @ normals))
