"""Local minimisation of the likelihood, for many frames or many starts at once."""

import numpy as np

from fas.angles import onto_visible_disc
from fas.arrays import Real, lengths
from fas.estimation.likelihood import Likelihood, stiffened

ON_HORIZON = 1 - 1e-9
"""Directions whose (u, v) is longer than this lie on the edge of the visible disc."""

_TOLERANCE_NATS = 0.02  # the step that is left, and still taken, is a fifth of a deviation
_RELATIVE_TOLERANCE = 1e-4  # of the unexplained cost, where a model error dwarfs the noise


def minimise(likelihood: Likelihood, start: Real, max_steps: int = 40) -> tuple[Real, Real]:
    """Gauss-Newton from parameters (B, I), inside the visible disc, a lobe at most per step.

    Returns:
        The parameters (B, I) and their costs (B,).
    """
    parameters = start.copy()
    cost, gradient, hessian = likelihood.expand(parameters)
    final_cost, floor = cost.copy(), np.broadcast_to(likelihood.floor, len(start))
    rows, here = np.arange(len(start)), start
    reach = np.full(len(start), likelihood.finest.aperture.lobe_radius)
    size = 2 * likelihood.count
    for remaining in reversed(range(max_steps)):
        held = _held_on_horizon(likelihood.directions(here), gradient, hessian)
        step = -np.linalg.solve(stiffened(held), gradient[..., None])[..., 0]
        length = np.abs(step[:, :size]).max(axis=1)
        fraction = reach / np.maximum(length, reach)
        gain = -np.vecdot(step, gradient) * fraction * (1 - fraction / 2)
        trial = here + fraction[:, None] * step
        trial[:, :size] = onto_visible_disc(likelihood.directions(trial)).reshape(-1, size)

        converged = gain < _TOLERANCE_NATS + _RELATIVE_TOLERANCE * (cost - floor)
        if converged.any() or not remaining:
            last_step = converged & (fraction == 1)
            parameters[rows] = np.where(last_step[:, None], trial, here)
            final_cost[rows] = cost - last_step * gain
            if converged.all() or not remaining:
                break
            going = (rows, here, trial, cost, gradient, hessian, floor, reach, length)
            rows, here, trial, cost, gradient, hessian, floor, reach, length = (
                array[~converged] for array in going
            )

        there = likelihood.expand(trial, rows)
        worse = there.cost >= cost
        if worse.any():
            trial[worse] = here[worse]
            for new, old in zip(there, (cost, gradient, hessian), strict=True):
                new[worse] = old[worse]
            reach = np.where(worse, np.minimum(reach, length) / 4, reach)
        here, (cost, gradient, hessian) = trial, there
    return parameters, final_cost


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
