"""The arrays that a partly movable one is compared with. Each has the same number of ports."""

import math
from dataclasses import replace

import numpy as np

from fas.arrays import Real
from fas.constraints import Constraints
from fas.design.settings import DesignSettings
from fas.design.solve import design_layout
from fas.errors import InputError
from fas.geometry import square_patch
from fas.paths.planner import assign_ports
from fas.response.manifold import Manifold
from fas.sources import Sources


def grid_side(ports: int) -> int:
    """The side of the smallest square grid that holds this many ports."""
    return math.isqrt(ports - 1) + 1


def uniform_grid(ports: int, pitch_m: float) -> Real:
    """A square grid (N, 2) from the origin. If N is no square, the last row and column have gaps.

    Directions that differ by λ / pitch in u or in v look exactly alike to it.
    """
    steps = square_patch(grid_side(ports), 1.0)
    return np.asarray(pitch_m * steps[np.argsort(steps.max(axis=1), kind="stable")[:ports]])


def random_layout(constraints: Constraints, rng: np.random.Generator) -> Real:
    """A feasible layout (N, 2): each movable port uniform over its reach, then repaired."""
    drawn_m = rng.uniform(constraints.port_reach_m[:, 0], constraints.port_reach_m[:, 1])
    feasible_m = constraints.repair(assign_ports(constraints, drawn_m), constraints.min_spacing_m)
    return assign_ports(constraints, feasible_m)


def frozen_layout(
    manifold: Manifold,
    constraints: Constraints,
    prior: Sources,
    settings: DesignSettings | None = None,
) -> Real:
    """The best layout (N, 2) to install for good round the seed, when travel plays no part."""
    anywhere = Constraints(
        constraints.standby_m,
        constraints.seed_ports,
        constraints.region_m,
        constraints.min_spacing_m,
    )
    settings = replace(settings or DesignSettings(), movement_weight=0.0)
    # With one look, the number of snapshots only shifts log det by a constant.
    return design_layout(manifold, anywhere, prior, (0, 100), settings).layout_m


def with_actuators(constraints: Constraints, count: int) -> Constraints:
    """The same array with `count` actuated ports: the free ones, then the seed's, last first.

    The sets are nested, so each allows every layout that a smaller one does.
    """
    ports, seed_ports = len(constraints.standby_m), constraints.seed_ports
    if not 0 <= count <= ports:
        raise InputError(f"From 0 to {ports} ports can be actuated, not {count}.")
    order = [*range(seed_ports, ports), *reversed(range(seed_ports))]
    return replace(constraints, actuated=tuple(sorted(order[:count])))
