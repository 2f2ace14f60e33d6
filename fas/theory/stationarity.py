"""How far a layout is from a first-order optimum of the design problem."""

import numpy as np
from scipy.optimize import nnls

from fas.arguments import checked
from fas.arrays import Real, lengths
from fas.constraints import Constraints
from fas.design.objective import Objective
from fas.design.settings import DesignSettings
from fas.geometry import pair_distances
from fas.response.manifold import Manifold
from fas.sources import Sources

_ACTIVE = 0.05  # of the minimum spacing; the search itself keeps a margin of 0.02


@checked
def kkt_residual(
    manifold: Manifold,
    constraints: Constraints,
    prior: Sources,
    snapshots: tuple[float, float],
    layout_m: Real,
    settings: DesignSettings | None = None,
) -> float:
    """The least ‖∇f − Σ μ_i ∇g_i‖ over μ ≥ 0, per wavelength; zero at a KKT point.

    f is the objective of `design_layout` with the same arguments. The g_i ≤ 0 are the limits of
    reach, travel and spacing that the layout touches, to a twentieth of the minimum spacing. The
    residual is the steepest rise of f that those limits allow. It says nothing of other optima.
    """
    constraints.require(layout_m)
    if not min(constraints.max_port_travel_m, constraints.max_total_travel_m):
        return 0.0
    settings, rng = settings or DesignSettings(), np.random.default_rng(0)
    objective = Objective(manifold, constraints, prior, snapshots, settings, rng)
    gradient = objective.exact(layout_m / manifold.wavelength_m).gradient
    slack_m = _ACTIVE * constraints.min_spacing_m
    moves_m = layout_m - constraints.standby_m
    travel_m = lengths(moves_m)
    parked = travel_m <= slack_m
    headings = moves_m / np.maximum(travel_m, np.finfo(float).tiny)[:, None]
    budget_spent = travel_m.sum() >= constraints.max_total_travel_m - slack_m

    normals = np.array(
        [
            headings * ~parked[:, None] * budget_spent,
            *_reach_normals(constraints, layout_m, slack_m),
            *_by_port(headings)[travel_m >= constraints.max_port_travel_m - slack_m],
            *_spacing_normals(layout_m, constraints.min_spacing_m + slack_m),
        ]
    )
    multipliers = nnls(normals.reshape(len(normals), -1).T, gradient.ravel())[0]
    unbalanced = lengths(gradient - np.tensordot(multipliers, normals, axes=1))
    # Travel has a kink at standby: a parked port stays while its pull is below the budget's price.
    return float(np.linalg.norm(np.maximum(unbalanced - multipliers[0] * parked, 0.0)))


def _by_port(vectors: Real) -> Real:
    """Each port's vector (N, 2) alone among zeros, (N, N, 2)."""
    return np.eye(len(vectors))[:, :, None] * vectors


def _reach_normals(constraints: Constraints, layout_m: Real, slack_m: float) -> Real:
    """The outward normals (K, N, 2) of the edges touched. A fixed port touches all four."""
    lower_m, upper_m = constraints.port_reach_m.swapaxes(0, 1)
    axes = np.eye(layout_m.size).reshape(*layout_m.shape, *layout_m.shape)
    return np.concatenate(
        [-axes[layout_m <= lower_m + slack_m], axes[layout_m >= upper_m - slack_m]]
    )


def _spacing_normals(layout_m: Real, within_m: float) -> Real:
    """For each pair of ports this close, the direction (K, N, 2) that draws them together."""
    distances_m = pair_distances(layout_m)
    first, second = np.nonzero(np.triu(distances_m <= within_m))
    towards = (layout_m[second] - layout_m[first]) / distances_m[first, second, None]
    ports = np.eye(len(layout_m))
    return np.asarray((ports[first] - ports[second])[:, :, None] * towards[:, None])
