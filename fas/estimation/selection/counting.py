"""How many sources there are."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from fas.arrays import Indices, Mask, Real, adjoint
from fas.estimation.assumptions import Assumptions
from fas.estimation.fitting.beams import captured
from fas.estimation.fitting.fit import Fit
from fas.estimation.fitting.grid import WORST_GRID_LOSS, Grid
from fas.estimation.fitting.likelihood import Likelihood
from fas.estimation.fitting.search import first_fit, no_sources, search, with_next_source
from fas.estimation.fitting.state import State
from fas.estimation.look import Look
from fas.estimation.selection.detection import (
    distinct_directions,
    evidence,
    excess_power,
    is_needed,
    misfit,
    residual,
    stands_out,
)
from fas.estimation.selection.model_choice import fit_echoes, fit_sources
from fas.estimation.selection.path_changes import AS_STRONG, distinct_sources
from fas.estimation.selection.rank import ranks_and_noise

MOST_AUTOMATIC_SOURCES = 8
_MOST_HIDDEN_SOURCES = 4  # beyond the covariance's rank
_MARGIN_NATS = 4.0
_CANCELLING = 2.0  # the sources' powers together, over what a port receives


def count_sources(looks: Sequence[Look], grid: Grid, assumptions: Assumptions) -> Indices:
    """The number of sources in each frame, (F,).

    The covariance's rank misses sources that are coherent or weak, so more are added while the
    data need them. A model error asks for more too, so they stay only if they end in a good fit.
    Failing that, or if multipath leaves no noise floor, those count that stand out of the error.
    A path that repeats a clearly stronger one's waveform is an echo, and does not count.
    """
    most = min(MOST_AUTOMATIC_SOURCES, *(look.aperture.channels - 1 for look in looks))
    each, looks = zip(*map(_ranks_and_equalised, looks), strict=True)
    ranks = np.max(each, axis=0)
    counts: Indices = np.minimum(ranks, most)
    for rank in set(ranks.tolist()):
        frames = np.flatnonzero(ranks == rank)
        alike = [replace(look, covariance=look.frames[frames]) for look in looks]
        likelihood = Likelihood.of(alike, min(rank, most))
        if rank > MOST_AUTOMATIC_SOURCES:
            for row, frame in enumerate(frames):
                one = slice(row, row + 1)
                counts[frame] = _count_of(
                    _above_clutter(likelihood.select(one), grid, most), assumptions
                )
            continue
        fit = first_fit(likelihood, grid)
        for row in np.flatnonzero(~(fit.is_settled & _is_complete(fit, grid))).tolist():
            one_fit = fit_sources(fit.frame(row), grid, assumptions)
            if not _is_complete(one_fit, grid)[0]:
                counts[frames[row]] = _count_beyond(one_fit, grid, most, assumptions)
    return counts


def _ranks_and_equalised(look: Look) -> tuple[Indices, Look]:
    """Each frame's rank, and the look with the same noise in every channel."""
    state = State.of(look, look.aperture.channels // 3)
    ranks, noise = ranks_and_noise(state.energy, state.snapshots, state.eigenvalues)
    if (noise != 1).any():
        look = replace(look, covariance=look.frames).scaled(noise**-0.5)
    return ranks, look


def _is_complete(fit: Fit, grid: Grid) -> Mask:
    """Whether a fit is good and leaves too little for another source, (F,). This saves a search.

    That source could gain what the best direction holds of the remainder, with room for the grid's
    coarseness. Refitting the others could add their excess over the floor, less half of
    what noise spreads over all dimensions (see `misfit`). That errs high, but is not a proof.
    """
    likelihood, states = fit.likelihood, fit.likelihood.states
    views = [
        (
            state.eigenvectors * np.sqrt(state.eigenvalues.clip(0))[:, None, :],
            state.aperture.steering(fit.points) if likelihood.count else None,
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
    is_settled = ~stands_out(more, gain, np.maximum(fit.cost - gain, more.floor), snapshots)
    return is_settled & (misfit(fit) == 1)


def _count_beyond(fit: Fit, grid: Grid, most: int, assumptions: Assumptions) -> int:
    """One frame's number of sources, from the fit of as many as its covariance's rank."""
    first, rank = fit, fit.likelihood.count
    echoed = fit_echoes(fit, assumptions)
    if echoed.likelihood.hosts and misfit(echoed)[0] == 1:
        powers = np.abs(echoed.likelihood.gains(echoed.parameters)) ** 2
        return min(rank + int(np.count_nonzero(powers >= AS_STRONG)), most)
    while fit.likelihood.count < min(rank + _MOST_HIDDEN_SOURCES, most):
        more = search(fit.likelihood.with_count(fit.likelihood.count + 1), grid)
        if not is_needed(more, fit) or excess_power(more).max() > 1:
            break
        fit = more
    if fit.likelihood.count == 0 or (misfit(fit)[0] == 1 and _is_no_mimic(fit, first)):
        return max(_count_of(fit, assumptions), rank)
    clear = _above_clutter(fit.likelihood, grid, most)
    return max(_count_of(clear, assumptions), rank if rank < most else 1)


def _is_no_mimic(fit: Fit, first: Fit) -> bool:
    """Whether the added sources mend the first fit's misfit far better than any would by chance.

    They share its waveforms, and with a free gain each can mimic the errors of a few channels.
    """
    rank, added = first.likelihood.count, fit.likelihood.count - first.likelihood.count
    if rank == 0 or misfit(first)[0] == 1:
        return True
    spare = fit.likelihood.finest.aperture.channels - fit.likelihood.count
    dimensions = rank * spare - fit.likelihood.count * fit.likelihood.width / 2
    left = residual(first)
    support = evidence(left.excess[0] - left.expected[0], left.expected[0], dimensions)
    return bool(support > added * np.log(distinct_directions(fit.likelihood)) + _MARGIN_NATS)


def _count_of(fit: Fit, assumptions: Assumptions) -> int:
    return distinct_sources(fit) if assumptions.echoes else fit.likelihood.count


def _above_clutter(likelihood: Likelihood, grid: Grid, most: int) -> Fit:
    """Of up to `most` sources added in turn, those to the last that stands out of what is left.

    The remainder is treated as white noise of so few snapshots that its eigenvalues would scatter
    as widely as they do. Clutter comes only from visible directions, so it looks white only while
    the sources are few beside the channels.
    """
    clear = fit = with_next_source(no_sources(likelihood), grid)
    for _ in range(1, min(most, likelihood.finest.aperture.channels // 4)):
        fewer, fit = fit, with_next_source(fit, grid)
        if excess_power(fit).sum() * likelihood.finest.aperture.channels > _CANCELLING:
            break
        snapshots = np.array([[_effective_snapshots(s, fit.points[0])] for s in likelihood.states])
        if stands_out(fit.likelihood, fewer.cost - fit.cost, fit.cost, snapshots)[0]:
            clear = fit
    return clear


def _effective_snapshots(state: State, points: Real) -> float:
    """T from Marchenko-Pastur: n eigenvalues of noise have variance / mean² = n / T."""
    complement = np.linalg.svd(state.aperture.steering(points)).U[:, len(points) :]
    left = np.linalg.eigvalsh(adjoint(complement) @ state.energy[0] @ complement)
    scatter = max(float(left.var() / left.mean() ** 2), 1e-12)
    return min(len(left) / scatter, float(state.snapshots[0]))
