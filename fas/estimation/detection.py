"""Statistical tests on a fit: does the model explain the data, and how many sources are there?"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.special import fdtri

from fas.arrays import Indices, Mask, Real, adjoint
from fas.estimation.grid import WORST_GRID_LOSS, Grid, captured
from fas.estimation.likelihood import Likelihood, State
from fas.estimation.look import Look
from fas.estimation.search import Fit, search, with_next_source, without_a_source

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
    """Whether one frame's last source explains more than the best direction in noise would."""
    snapshots = np.array([state.snapshots for state in likelihood.states])
    return bool(_stands_out(likelihood, fewer.cost - fit.cost, fit.cost, snapshots)[0])


def _stands_out(
    likelihood: Likelihood, gain: Real | float, cost: Real | float, snapshots: Real
) -> Mask:
    """The test of the last source's gain against the cost that remains. Snapshots are (states, F).

    At a fixed direction, their ratio, each per degree of freedom, is F distributed. The
    false-alarm rate is shared among the directions that the search could have picked.
    """
    spares = [state.aperture.channels - likelihood.count for state in likelihood.states]
    gained, left = snapshots.sum(axis=0), np.dot(spares, snapshots)
    chances = 30 / min(likelihood.finest.aperture.lobe_radius, 1.0) ** 2
    limit = fdtri(2 * gained, 2 * left, 1 - FALSE_ALARM / chances)
    return np.asarray(gain * left > limit * abs(cost) * gained)


def needed_sources(likelihood: Likelihood, fit: Fit, grid: Grid) -> tuple[Likelihood, Fit]:
    """One frame's fit, with sources dropped until the data need all that remain."""
    while likelihood.count > 0 and not has_full_rank(likelihood)[0]:
        fewer = likelihood.with_count(likelihood.count - 1)
        # A search is dear while sources are still spare, and a nearby fit often shows that.
        is_spare = fewer.count > 1 and not has_full_rank(fewer)[0]
        if is_spare and not is_needed(likelihood, fit, near := without_a_source(fewer, fit)):
            likelihood, fit = fewer, near
            continue
        fewer_fit = search(fewer, grid)
        if is_needed(likelihood, fit, fewer_fit):
            break
        likelihood, fit = fewer, fewer_fit
    return likelihood, fit


def count_sources(looks: Sequence[Look], grid: Grid) -> Indices:
    """The number of sources in each frame, (F,).

    The covariance's rank misses sources that are coherent or weak, so more are added while the
    data need them. A model error asks for more too, so they stay only if they end in a good fit.
    Failing that, or if multipath leaves no noise floor, those count that stand out of the error.
    """
    most = min(MOST_AUTOMATIC_SOURCES, *(look.aperture.channels - 1 for look in looks))
    ranks = np.max([_ranks(State.of(look, look.aperture.channels // 3)) for look in looks], axis=0)
    counts: Indices = np.minimum(ranks, most)
    for rank in set(ranks.tolist()):
        frames = np.flatnonzero(ranks == rank)
        alike = [replace(look, covariance=look.frames[frames]) for look in looks]
        likelihood = Likelihood.of(alike, min(rank, most))
        if rank > MOST_AUTOMATIC_SOURCES:
            for row, frame in enumerate(frames):
                one = slice(row, row + 1)
                counts[frame] = _count_above_clutter(likelihood.select(one), grid, most)
            continue
        fit = search(likelihood, grid)
        for row in np.flatnonzero(~_is_complete(likelihood, fit, grid)).tolist():
            one = slice(row, row + 1)
            counts[frames[row]] = _count_beyond(
                rank, likelihood.select(one), fit.select(one), grid, most
            )
    return counts


def _is_complete(likelihood: Likelihood, fit: Fit, grid: Grid) -> Mask:
    """Whether a fit is good and leaves too little for another source, (F,). This saves a search.

    That source could gain what the best direction holds of the remainder, with room for the grid's
    coarseness. Refitting the others could add their excess over the floor, less half of
    what noise spreads over all dimensions (see `misfit`). That errs high, but is not a proof.
    """
    uv, states = likelihood.directions(fit.parameters), likelihood.states
    views = [
        (
            state.eigenvectors * np.sqrt(state.eigenvalues.clip(0))[:, None, :],
            np.linalg.qr(state.aperture.steering(uv)).Q if likelihood.count else None,
        )
        for state in states
    ]
    peak = np.zeros(likelihood.frames)
    for tile in grid:
        gains = [captured(*view, s) for view, s in zip(views, tile.steering, strict=True)]
        peak = np.maximum(peak, reduce(np.add, gains).max(axis=1))
    snapshots = np.array([state.snapshots for state in states])
    above_noise = np.maximum(peak - snapshots.sum(axis=0), 0.0)
    by_noise = likelihood.count * sum(s.aperture.channels - likelihood.count for s in states)
    by_refit = np.maximum(fit.cost - likelihood.floor - by_noise / 2, 0.0)
    gain = peak + 2 * WORST_GRID_LOSS * above_noise + by_refit
    more = likelihood.with_count(likelihood.count + 1)
    is_settled = ~_stands_out(more, gain, np.maximum(fit.cost - gain, more.floor), snapshots)
    return is_settled & (misfit(likelihood, fit) == 1)


def _count_beyond(rank: int, likelihood: Likelihood, fit: Fit, grid: Grid, most: int) -> int:
    """One frame's number of sources, from the fit of as many as its covariance's rank."""
    while likelihood.count < min(rank + _MOST_HIDDEN_SOURCES, most):
        more = likelihood.with_count(likelihood.count + 1)
        more_fit = search(more, grid)
        if not is_needed(more, more_fit, fit):
            break
        likelihood, fit = more, more_fit
    if likelihood.count == 0 or misfit(likelihood, fit)[0] == 1:
        return likelihood.count
    return max(_count_above_clutter(likelihood, grid, most), rank if rank < most else 1)


def _count_above_clutter(likelihood: Likelihood, grid: Grid, most: int) -> int:
    """The last of up to `most` sources, added in turn, that stands out of what is then left.

    The remainder is treated as white noise of so few snapshots that its eigenvalues would scatter
    as widely as they do. Clutter comes only from visible directions, so it looks white only while
    the sources are few beside the channels.
    """
    uv: Real = np.empty((0, 2))
    count, cost = 1, sum(state.total[0] for state in likelihood.states)
    for tried in range(1, min(most, likelihood.finest.aperture.channels // 4) + 1):
        more, cost_before = likelihood.with_count(tried), cost
        uv, cost = with_next_source(more, grid, uv)
        snapshots = np.array([_effective_snapshots(state, uv) for state in more.states])
        if _stands_out(more, cost_before - cost, cost, snapshots):
            count = tried
    return count


def _effective_snapshots(state: State, uv: Real) -> float:
    """T from Marchenko-Pastur: n eigenvalues of noise have variance / mean² = n / T."""
    complement = np.linalg.svd(state.aperture.steering(uv)).U[:, len(uv) :]
    left = np.linalg.eigvalsh(adjoint(complement) @ state.energy[0] @ complement)
    scatter = max(float(left.var() / left.mean() ** 2), 1e-12)
    return min(len(left) / scatter, float(state.snapshots[0]))


def _ranks(state: State) -> Indices:
    """The number of signal eigenvalues in each frame, by MDL (Wax and Kailath, 1985)."""
    snapshots, channels = np.floor(state.snapshots)[:, None], state.aperture.channels
    size, samples = np.minimum(snapshots, channels), np.maximum(snapshots, channels)
    rank = np.arange(channels)
    values = np.maximum(state.eigenvalues, 1e-6 * state.eigenvalues[:, :1])
    left = np.maximum(size - rank, 1)
    total, log_total = (
        np.where(rank < size, terms, 0.0)[:, ::-1].cumsum(axis=1)[:, ::-1]
        for terms in (values, np.log(values))
    )
    spread = left * np.log(np.where(rank < size, total / left, 1.0)) - log_total
    lengths = samples * spread + rank * (2 * size - rank) * np.log(samples) / 2
    # With few snapshots the last eigenvalues scatter, and dig a false second minimum.
    is_last = (np.diff(lengths, append=np.inf) > 0) | (rank == size - 1)
    return np.asarray(is_last.argmax(axis=1))
