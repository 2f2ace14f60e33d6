"""The layout search: surrogate starts, ranked by the exact objective, then refined."""

from dataclasses import dataclass

import numpy as np

from fas.arguments import checked
from fas.arrays import Real
from fas.constraints import Constraints
from fas.design.objective import Objective
from fas.design.refine import refine
from fas.design.settings import DesignSettings
from fas.design.starts import climb_surrogate, starting_layouts
from fas.errors import InputError
from fas.paths.planner import assign_ports
from fas.presenting import Presentable
from fas.response.manifold import Manifold
from fas.sources import Sources

_SPACING_MARGIN = 1.02  # a penalty settles just short of its spacing, and paths need room to end
_ERROR_DEVIATIONS = 3.0
_SPARE_LAYOUTS = 2  # left unrefined, in case no path leads to the best


@dataclass(frozen=True, eq=False)
class Design(Presentable):
    """A feasible layout.

    Attributes:
        layout_m: The commands for all ports, seed first, (N, 2).
        objective: The paper's objective there.
        runners_up_m: Other feasible layouts, best first, should this one have no path. Standby
            is always the last.
    """

    layout_m: Real
    objective: float
    runners_up_m: tuple[Real, ...]


@checked
def design_layout(
    manifold: Manifold,
    constraints: Constraints,
    prior: Sources,
    snapshots: tuple[float, float],
    settings: DesignSettings | None = None,
    rng: np.random.Generator | None = None,
) -> Design:
    """The refinement layout for a prior. It is a good local optimum, and always feasible.

    Args:
        manifold: The array's response.
        constraints: Where the ports rest and may go.
        prior: Samples (Q, L, 2) of where the sources may be, or a single scene (L, 2).
        snapshots: T of the seed state and of the refinement state.
        settings: Weights and effort; the paper's weights by default.
        rng: Draws the starts. By default they are the same each time.
    """
    if not 0 < prior.count < len(constraints.standby_m):
        raise InputError(
            f"A design for {len(constraints.standby_m)} ports needs from 1 to "
            f"{len(constraints.standby_m) - 1} sources, not {prior.count}."
        )
    settings, rng = settings or DesignSettings(), rng or np.random.default_rng(0)
    objective = Objective(manifold, constraints, prior, snapshots, settings, rng)
    candidates_m = [constraints.standby_m]
    if len(constraints.movable) and min(
        constraints.max_port_travel_m, constraints.max_total_travel_m
    ):
        candidates_m += _search(objective, _aimed_spacing_m(manifold, constraints, settings), rng)
    values = objective.value(np.array(candidates_m) / manifold.wavelength_m)
    if manifold.positions is not None:
        candidates_m = [_commanded_m(manifold, constraints, layout_m) for layout_m in candidates_m]
    best, *others = np.argsort(-values)
    runners_up_m = (*(candidates_m[other] for other in others if other), constraints.standby_m)
    return Design(candidates_m[best], float(values[best]), runners_up_m)


def _search(objective: Objective, spacing_m: float, rng: np.random.Generator) -> list[Real]:
    constraints, settings = objective.constraints, objective.settings
    starts_m = assign_ports(constraints, starting_layouts(objective, rng))
    climbed_m = assign_ports(constraints, climb_surrogate(objective, starts_m, spacing_m))
    ranking = np.argsort(-objective.promise(climbed_m / objective.wavelength_m))
    layouts_m = []
    for rank, start in enumerate(ranking[: settings.refined + _SPARE_LAYOUTS]):
        layout_m = constraints.repair(climbed_m[start], spacing_m)
        if rank < settings.refined:
            refined_m = constraints.repair(refine(objective, layout_m, spacing_m), spacing_m)
            layout_m = assign_ports(constraints, refined_m)
        layouts_m.append(layout_m)
    return layouts_m


def _commanded_m(manifold: Manifold, constraints: Constraints, layout_m: Real) -> Real:
    """Feasible commands that undo the stages' known errors. A parked port is left alone."""
    moved = (layout_m != constraints.standby_m).any(axis=1, keepdims=True)
    commanded_m = np.where(moved, manifold.command_for(layout_m), layout_m)
    return constraints.repair(commanded_m, constraints.min_spacing_m * _SPACING_MARGIN)


def _aimed_spacing_m(
    manifold: Manifold, constraints: Constraints, settings: DesignSettings
) -> float:
    """The minimum spacing, with a margin, and with room for the error in two ports' distance."""
    spacing_m = max(constraints.min_spacing_m * _SPACING_MARGIN, manifold.trusted_spacing_m)
    if settings.criterion == "nominal" or manifold.position_covariance_m2 is None:
        return spacing_m
    variance_m2 = np.linalg.eigvalsh(manifold.position_covariance_m2).max()
    return float(spacing_m + _ERROR_DEVIATIONS * np.sqrt(2 * variance_m2))
