"""Local refinement of one layout on the exact objective."""

import math
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from fas.arrays import Real
from fas.design.objective import Objective

_PATIENCE = 3  # steps; the stiff spacing penalty often makes a single one short
_SMOOTHING = 1e-3  # wavelengths; rounds the kink that travel has at standby


def refine(objective: Objective, layout_m: Real, spacing_m: float) -> Real:
    """Climb with L-BFGS-B inside the ports' reach, or with SLSQP if travel is limited too."""
    constraints, wavelength_m = objective.constraints, objective.wavelength_m
    movable, layout = constraints.movable, layout_m / wavelength_m
    start = layout[movable].ravel()
    settings, losses = objective.settings, []

    def loss(coordinates: Real) -> tuple[float, Real]:
        layout[movable] = coordinates.reshape(-1, 2)
        value, gradient = objective.exact(layout, spacing_m / wavelength_m)
        return -float(value), -gradient[movable].ravel()

    def stop_if_stalled(intermediate_result: OptimizeResult) -> None:
        losses.append(intermediate_result.fun)
        if len(losses) > _PATIENCE and losses[-1 - _PATIENCE] - losses[-1] < settings.tolerance:
            raise StopIteration

    lower, upper = constraints.port_reach_m[movable].swapaxes(0, 1).reshape(2, -1) / wavelength_m
    limits = _travel_limits(
        constraints.standby_m[movable] / wavelength_m,
        constraints.max_port_travel_m / wavelength_m,
        constraints.max_total_travel_m / wavelength_m,
    )
    result = minimize(
        loss,
        start,
        jac=True,
        method="SLSQP" if limits else "L-BFGS-B",
        bounds=Bounds(lower, upper),
        constraints=limits,
        callback=None if limits else stop_if_stalled,
        options={"maxiter": settings.max_steps, "ftol": settings.tolerance / 10 if limits else 0},
    )
    refined_m = layout_m.copy()
    refined_m[movable] = result.x.reshape(-1, 2) * wavelength_m
    return refined_m


def _travel_limits(standby: Real, per_port: float, total: float) -> list[Any]:
    """The finite travel limits, as SLSQP's inequalities with their Jacobians."""
    ports = len(standby)
    # Each row sums some ports' travel: one row for each port, and one for them all.
    sums = np.vstack([np.eye(ports), np.ones(ports)])
    limits = np.array([per_port] * ports + [total])
    sums, limits = sums[limits < math.inf], limits[limits < math.inf]

    def moves(coordinates: Real) -> tuple[Real, Real]:
        vectors = coordinates.reshape(-1, 2) - standby
        return vectors, np.sqrt((vectors**2).sum(axis=1) + _SMOOTHING**2)

    def room(coordinates: Real) -> Real:
        return np.asarray(limits - sums @ (moves(coordinates)[1] - _SMOOTHING))

    def room_jacobian(coordinates: Real) -> Real:
        vectors, travel = moves(coordinates)
        return np.asarray(-sums[:, :, None] * (vectors / travel[:, None])).reshape(len(sums), -1)

    return [{"type": "ineq", "fun": room, "jac": room_jacobian}] if len(limits) else []
