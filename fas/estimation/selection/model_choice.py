"""From the first fit of a frame to the simplest model that explains it.

Far sources in free space are tried first, for a whole batch at once. A frame that they do not
explain gets ranges, then echoes, and at last gives back each range that the data do not show.
"""

import numpy as np

from fas.estimation.assumptions import Assumptions
from fas.estimation.fitting.fit import Fit
from fas.estimation.fitting.grid import Grid
from fas.estimation.fitting.search import settled
from fas.estimation.result import Doubt, Estimate
from fas.estimation.selection.assessment import describe
from fas.estimation.selection.detection import has_full_rank, is_strained, needed_sources
from fas.estimation.selection.echoes import with_echoes
from fas.estimation.selection.path_changes import distinct_sources, strongest_first
from fas.estimation.selection.ranging import at_any_range, is_near, with_ranges_decided


def estimates_from(first: Fit, grid: Grid, assumptions: Assumptions) -> list[Estimate]:
    """Each frame's estimate, from a `first_fit`."""
    if first.likelihood.count == 0:
        return describe(first, assumptions, {})
    is_plain = first.is_settled & has_full_rank(first.likelihood) & ~is_strained(first)
    estimates: dict[int, Estimate] = {}
    if is_plain.any():
        if assumptions.finds_range:
            is_plain &= ~is_near(first).any(axis=1)
        estimates = dict(enumerate(describe(first, assumptions, {})))
    for frame in np.flatnonzero(~is_plain).tolist():
        fit = fit_sources(first.frame(frame), grid, assumptions)
        estimates[frame] = conclude(fit, fit_echoes(fit, assumptions), grid, assumptions)
    return [estimates[frame] for frame in range(len(is_plain))]


def fit_sources(first: Fit, grid: Grid, assumptions: Assumptions) -> Fit:
    """One frame's best fit of sources alone, from a `first_fit`."""
    finds_range = assumptions.finds_range and first.likelihood.count
    return at_any_range(first, grid) if finds_range else settled(first, grid)


def fit_echoes(fit: Fit, assumptions: Assumptions) -> Fit:
    """The same with its echoes, if they are sought."""
    return with_echoes(fit, ranged=assumptions.range_m != "far") if assumptions.echoes else fit


def conclude(sources: Fit, echoed: Fit, grid: Grid, assumptions: Assumptions) -> Estimate:
    """One frame's estimate, from its fits without and with echoes."""
    needed = needed_sources(sources, grid).likelihood.count
    is_short = needed < sources.likelihood.count or (assumptions.echoes and _has_a_copy(echoed))
    flags = {Doubt.UNRESOLVED if needed else Doubt.NO_SIGNAL: np.array([is_short])}
    fit = strongest_first(with_ranges_decided(echoed)) if assumptions.finds_range else echoed
    return describe(fit, assumptions, flags)[0]


def _has_a_copy(fit: Fit) -> bool:
    """Whether one of the sources that were asked for is only another's echo."""
    return not has_full_rank(fit.likelihood)[0] and distinct_sources(fit) < fit.likelihood.count
