"""Range: finding near sources, and telling which of them the data show to be near."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fas.arrays import Mask, Real
from fas.directions.angles import onto_visible_disc
from fas.estimation.fitting.fit import Fit, Rival
from fas.estimation.fitting.grid import Grid
from fas.estimation.fitting.search import first_fit, settled
from fas.estimation.fitting.sensitivity import sensitivity
from fas.estimation.selection.detection import evidence, is_strained, misfit, residual

NEAR_DEVIATIONS = 2.8
"""An inverse range this many deviations above zero makes a source near; 1 far one in 400 is."""

_NEAR_DEVIATIONS_AMID_MISFIT = 3.6  # Student's t, as a few ports then set the deviation
_ANOTHER_LOBE_NATS = 10.0  # the evidence that a near lobe needs to displace a far one
_ON_ITS_LOBE = 2e-3  # of the weakest source's energy: no wrong lobe leaves so little
_CONFIDENCE_DEVIATIONS = 1.645  # one-sided 95%
_LEAST_LIMIT_DEVIATIONS = 0.5


class Curvature(NamedTuple):
    """Each path's inverse range if all were fitted, and its deviation, both (F, P) in 1/m."""

    inverse_range_per_m: Real
    std_per_m: Real

    @property
    def deviations(self) -> Real:
        """How many deviations each lies above zero."""
        return self.inverse_range_per_m / self.std_per_m

    @property
    def upper_limit_per_m(self) -> Real:
        """The largest inverse range that the data allow, at 95% confidence."""
        limit = np.maximum(self.deviations + _CONFIDENCE_DEVIATIONS, _LEAST_LIMIT_DEVIATIONS)
        return limit * self.std_per_m


@lru_cache(maxsize=4)  # the choice of a model and its description share it
def curvature(fit: Fit) -> Curvature:
    """One Gauss-Newton step along the ranges that the fit holds: the score test."""
    local = sensitivity(fit)
    rows = np.arange(2, 3 * fit.likelihood.paths, 3)
    step = np.vecdot(local.spread()[:, rows], local.gradient[:, None])
    return Curvature(local.parameters[:, rows] - step, local.deviations(rows, (), misfit(fit)))


def is_near(fit: Fit) -> Mask:
    """Which sources have a wavefront that is plainly curved, (F, L)."""
    least = np.where(misfit(fit) > 1, _NEAR_DEVIATIONS_AMID_MISFIT, NEAR_DEVIATIONS)
    return curvature(fit).deviations[:, : fit.likelihood.count] > least[:, None]


def at_any_range(far: Fit, grid: Grid) -> Fit:
    """One frame's settled fit, from a `first_fit` of far sources. It is ranged if those fit badly.

    A near source can put the best far fit on another lobe, so this searches afresh.
    """
    if not is_strained(far)[0]:
        return settled(far, grid)
    if far.is_settled[0] and residual(far).excess[0] < _ON_ITS_LOBE * far.likelihood.gap[0]:
        return with_free_ranges(far)
    ranged = replace(far.likelihood, ranged=True)
    # A first fit in a small grid is quicker than a beam search, and often conclusive.
    near = first_fit(ranged, grid) if grid.deepened().is_small else None
    if near and near.is_settled[0] and not is_strained(near)[0]:
        return near
    far = settled(far, grid)
    if not is_strained(far)[0]:
        return far
    nearby = with_free_ranges(far)
    near = settled(near or first_fit(ranged, grid), grid)
    gain, left, count = nearby.cost[0] - near.cost[0], residual(near), ranged.count
    # A channel's own error is the same in both looks, so only the wider one's dimensions count.
    dimensions = count * (ranged.finest.aperture.channels - count - ranged.width / 2)
    support = evidence(gain, max(left.excess[0], left.expected[0]), dimensions)
    if abs(gain) < 1 or support > _ANOTHER_LOBE_NATS:
        return near
    rival = Rival.between(nearby.uv[0], near.uv[0], _ANOTHER_LOBE_NATS - support, is_lobe=False)
    return nearby.with_rivals([*(nearby.rivals[0] or ()), rival]) if gain > 0 else nearby


def with_free_ranges(fit: Fit) -> Fit:
    """The same lobes, with every range fitted."""
    return fit.refitted(*fit.likelihood.with_ranges(fit.parameters))


def with_ranges_decided(fit: Fit) -> Fit:
    """One frame's fit in which each source is far, unless the data show that it is near.

    An unknown range costs precision, since curvature across ports that lie to one side of the
    centre looks much like a change of direction.
    """
    if fit.likelihood.count == 0:
        return fit
    far = np.flatnonzero(~is_near(fit)[0])
    if len(far) == (0 if fit.likelihood.ranged else fit.likelihood.count):
        return fit
    likelihood, start = fit.likelihood.with_ranges(fit.parameters.copy())
    if fit.likelihood.ranged:
        rows, spread = 3 * far + 2, sensitivity(fit).spread()[0]
        start[0] -= spread[:, rows] @ np.linalg.solve(spread[np.ix_(rows, rows)], start[0, rows])
        start[0, rows] = 0.0
        points = likelihood.points(start)
        points[..., :2] = onto_visible_disc(points[..., :2])
    return fit.refitted(replace(likelihood, pinned=tuple(far.tolist())), start)
