"""Layout design when each port has a discrete set of sites."""

from collections.abc import Iterable

import numpy as np

from fas.arrays import Real, lengths
from fas.constraints import Constraints
from fas.design.objective import Objective
from fas.geometry import TOLERANCE_M, square_patch
from fas.paths.sites import Channel, Lattice, Sites

_COMPASS = square_patch(3, 1.0, (-1.0, -1.0))
_LEAST_GAIN = 1e-3  # of the objective


def snap(constraints: Constraints, sites: Sites, layout_m: Real) -> Real:
    """A feasible layout on the sites, near one that is not. A port with no room stays parked."""
    snapped_m = layout_m.copy()
    for index, own in sites.items():
        snapped_m[index] = own.nearest_m(layout_m[index])
    if not constraints.violations(snapped_m):
        return snapped_m
    snapped_m = constraints.standby_m.copy()
    for index in [*sites, *sites]:  # twice, as a site may be free only once its neighbour has left
        own = sites[index]
        nearby_m = _allowed_sites_m(
            constraints, own, snapped_m, index, layout_m[index], own.pitch_m
        )
        if len(nearby_m):
            snapped_m[index] = nearby_m[lengths(nearby_m - layout_m[index]).argmin()]
    return snapped_m


def exchange(
    objective: Objective, sites: Sites, layout_m: Real, strides_m: Iterable[float]
) -> Real:
    """Improve a layout on the sites by pattern search on the exact objective.

    For each stride in turn, every port tries the sites that far away. Then the ports that gained
    take their best site, the greatest gain first, for as long as the whole layout gains.
    """
    constraints = objective.constraints

    def values(layouts_m: list[Real]) -> Real:
        return objective.value(np.array(layouts_m) / objective.wavelength_m)

    for stride_m in strides_m:
        steps = [
            (index, site_m)
            for index, own in sites.items()
            for site_m in _allowed_sites_m(
                constraints, own, layout_m, index, layout_m[index], stride_m
            )
            if lengths(site_m - layout_m[index]) > TOLERANCE_M
        ]
        tried = values([layout_m, *(_with_port(layout_m, *step) for step in steps)])
        gains, moved, chain_m = tried[1:] - tried[0], set(), [layout_m]
        for choice in np.argsort(-gains)[: np.count_nonzero(gains > _LEAST_GAIN)]:
            index, site_m = steps[choice]
            further_m = _with_port(chain_m[-1], index, site_m)
            if index not in moved and not constraints.violations(further_m):
                moved.add(index)
                chain_m.append(further_m)
        if moved:
            layout_m = chain_m[values(chain_m).argmax()]
    return layout_m


def _allowed_sites_m(
    constraints: Constraints,
    own: Lattice | Channel,
    layout_m: Real,
    index: int,
    centre_m: Real,
    stride_m: float,
) -> Real:
    """The sites (K, 2) at and round a point that one port can take while the others stay."""
    sites_m = np.unique(own.nearest_m(centre_m + stride_m * _COMPASS), axis=0)
    others_m = np.delete(layout_m, index, axis=0)
    spent_m = lengths(others_m - np.delete(constraints.standby_m, index, axis=0)).sum()
    travel_m = min(constraints.max_port_travel_m, constraints.max_total_travel_m - spent_m)
    excess_m = [
        lengths(sites_m - sites_m.clip(*constraints.port_reach_m[index])),
        lengths(sites_m - constraints.standby_m[index]) - travel_m,
        constraints.min_spacing_m - lengths(sites_m[:, None] - others_m).min(axis=1),
    ]
    return np.asarray(sites_m[np.max(excess_m, axis=0) <= TOLERANCE_M])


def _with_port(layout_m: Real, index: int, site_m: Real) -> Real:
    changed_m = layout_m.copy()
    changed_m[index] = site_m
    return changed_m
