"""Statistical tests on a fit: does the model explain the data, and how many sources are there?"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.special import fdtri

from fas.arrays import Mask, Real
from fas.estimation.grid import Grid
from fas.estimation.likelihood import Likelihood, State
from fas.estimation.look import Look
from fas.estimation.search import Fit, search

FALSE_ALARM = 1e-5
"""The chance, per frame, that noise alone passes for a source or for a model error."""

MOST_AUTOMATIC_SOURCES = 8
_MOST_HIDDEN_SOURCES = 4  # beyond the covariance's rank


def misfit(likelihood: Likelihood, fit: Fit) -> Real:
    """How many times more the fit leaves unexplained than noise would, (F,); 1 if plausible.

    Noise turns each of the L signal eigenvectors off the manifold, at a cost of N − L nats when
    it is strong, rising to 2√(T(N − L)) + N − L as it sinks into the noise. A larger excess over
    the floor is a model error. Taken as random, it multiplies the variances by this ratio.
    """
    count = likelihood.count
    expected: Real | float = 0.0
    for state in likelihood.states:
        spare, snapshots = state.aperture.channels - count, state.snapshots[:, None]
        root = np.sqrt(spare / snapshots)
        clearance = np.maximum(state.eigenvalues[:, :count] / snapshots - (1 + root) ** 2, 0.0)
        expected += spare * count + (2 * spare / (root + clearance)).sum(axis=1)
    ratio = (fit.cost - likelihood.floor) / np.maximum(expected, 1.0)
    spares = [(state.aperture.channels - count, state.snapshots) for state in likelihood.states]
    freedom = sum(2 * spare * count for spare, _ in spares)
    noise_freedom = sum(2 * spare * np.maximum(taken - count, 1.0) for spare, taken in spares)
    return np.where(ratio > fdtri(max(freedom, 1), noise_freedom, 1 - FALSE_ALARM), ratio, 1.0)


def has_full_rank(likelihood: Likelihood) -> Mask:
    """Whether some state shows as many eigenvalues well clear of the noise as there are sources."""
    return reduce(np.logical_or, (state.shows(likelihood.count) for state in likelihood.states))


def is_needed(likelihood: Likelihood, fit: Fit, fewer: Fit) -> bool:
    """Whether one frame's last source explains more than the best direction in noise would.

    At a fixed direction, the gain over the residual, each per degree of freedom, is F distributed.
    The false-alarm rate is shared among the directions that the search could have picked.
    """
    gained = sum(state.snapshots[0] for state in likelihood.states)
    left = sum(s.snapshots[0] * (s.aperture.channels - likelihood.count) for s in likelihood.states)
    chances = 30 / min(likelihood.finest.aperture.lobe_radius, 1.0) ** 2
    limit = fdtri(2 * gained, 2 * left, 1 - FALSE_ALARM / chances)
    return bool((fewer.cost[0] - fit.cost[0]) / gained > limit * abs(fit.cost[0]) / left)


def needed_sources(likelihood: Likelihood, fit: Fit, grid: Grid) -> tuple[Likelihood, Fit]:
    """One frame's fit, with sources dropped until the data need all that remain."""
    while likelihood.count > 0 and not has_full_rank(likelihood)[0]:
        fewer = likelihood.with_count(likelihood.count - 1)
        fewer_fit = search(fewer, grid)
        if is_needed(likelihood, fit, fewer_fit):
            break
        likelihood, fit = fewer, fewer_fit
    return likelihood, fit


def count_sources(looks: Sequence[Look], grid: Grid) -> int:
    """The number of sources in one frame.

    The covariance's rank misses sources that are coherent or weak, so more are added while the
    data need them. A model error asks for more too, so they stay only if they end in a good fit.
    """
    most = min(MOST_AUTOMATIC_SOURCES, *(look.aperture.channels - 1 for look in looks))
    rank = min(max(_rank(State.of(look, look.aperture.channels // 3)) for look in looks), most)
    likelihood = Likelihood.of(looks, rank)
    fit = search(likelihood, grid)
    while likelihood.count < min(rank + _MOST_HIDDEN_SOURCES, most):
        more = likelihood.with_count(likelihood.count + 1)
        more_fit = search(more, grid)
        if not is_needed(more, more_fit, fit):
            break
        likelihood, fit = more, more_fit
    if likelihood.count > rank and misfit(likelihood, fit)[0] > 1:
        return max(rank, 1)
    return likelihood.count


def _rank(state: State) -> int:
    """The number of signal eigenvalues in one frame, by MDL (Wax and Kailath, 1985)."""
    size, samples = sorted((state.aperture.channels, int(state.snapshots[0])))
    values = np.maximum(state.eigenvalues[0, :size], 1e-6 * state.eigenvalues[0, 0])
    lengths = [
        samples * (size - rank) * (np.log(values[rank:].mean()) - np.log(values[rank:]).mean())
        + rank * (2 * size - rank) * np.log(samples) / 2
        for rank in range(size)
    ]
    # With few snapshots the last eigenvalues scatter, and dig a false second minimum.
    rising = np.flatnonzero(np.diff(lengths) > 0)
    return int(rising[0]) if len(rising) else size - 1
