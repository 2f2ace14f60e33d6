"""The global minimum of the likelihood.

Recursive MUSIC gives one start for each frame. Usually the data prove that its minimum is the
global one. Where they do not (low SNR, coherent sources, high sidelobes, a model error), a beam
search compares many minima, and the runner-up tells whether the winner is in doubt.
"""

import math
from functools import partial

import numpy as np

from fas.arrays import Indices, Real
from fas.estimation.fitting.beams import captured, steering_of
from fas.estimation.fitting.fit import Fit, Rival
from fas.estimation.fitting.grid import WORST_GRID_LOSS, Grid
from fas.estimation.fitting.likelihood import Likelihood
from fas.estimation.fitting.newton import minimise
from fas.estimation.fitting.subspace_scan import is_global, recursive_music
from fas.estimation.fitting.tiles import Tile
from fas.kernels.compiling import Indices1, Kernel, Reals3, inner

_BEAM_WIDTH = 6
_COHERENT_BEAM_WIDTH = 32
_BRANCHES = 3
_MOST_TIED = 128
_MOST_STARTS = 768
_EXCHANGE_ROUNDS = 4
_SAME_MINIMUM = 0.3  # lobe radii


def search(likelihood: Likelihood, grid: Grid) -> Fit:
    """Fit every frame's sources, taking the candidates from `grid`, deepened if they are ranged."""
    return settled(first_fit(likelihood, grid), grid)


def first_fit(likelihood: Likelihood, grid: Grid) -> Fit:
    """The minimum below recursive MUSIC's peaks. It is settled where it is provably global."""
    if likelihood.count == 0:
        return Fit.at(likelihood, np.empty((likelihood.frames, 0)), likelihood.floor)
    grid = _suited(grid, likelihood)
    start, scan = recursive_music(likelihood, grid)
    minima = _with_position_errors(likelihood, *minimise(likelihood, start))
    proven = is_global(Fit.at(likelihood, *minima), grid, scan).tolist()
    return Fit(likelihood, *minima, tuple(() if is_proven else None for is_proven in proven))


def settled(fit: Fit, grid: Grid) -> Fit:
    """The fit after a beam search of each frame that is not yet settled."""
    if None not in fit.rivals:
        return fit
    parameters, cost, rivals = fit.parameters.copy(), fit.cost.copy(), list(fit.rivals)
    for frame in np.flatnonzero(~fit.is_settled):
        one = fit.likelihood.select(slice(frame, frame + 1))
        minima, costs = _beam_search(one, _suited(grid, one), fit.points[frame].ravel())
        minima, costs = best_distinct(one, *_with_position_errors(one, minima, costs))
        parameters[frame], cost[frame] = minima[0], costs[0]
        best_uv, *others_uv = one.directions(minima)
        rivals[frame] = tuple(map(partial(Rival.between, best_uv), others_uv, costs[1:] - costs[0]))
    return Fit(fit.likelihood, parameters, cost, tuple(rivals))


def with_next_source(fit: Fit, grid: Grid) -> Fit:
    """One frame's fit with one more source, added greedily: quick, not global."""
    more = fit.likelihood.with_count(fit.likelihood.count + 1)
    minima, costs = minimise(more, _extended(more, _suited(grid, more), fit.points, _BRANCHES))
    return Fit.at(more, *best_distinct(more, minima, costs, 1))


def without_a_source(fit: Fit) -> Fit:
    """One frame's best L − 1 sources near its L fitted ones: quick, not global."""
    fewer, points = fit.likelihood.with_count(fit.likelihood.count - 1), fit.points[0]
    starts = np.array([np.delete(points, out, axis=0).ravel() for out in range(len(points))])
    minima, costs = _with_position_errors(fewer, *minimise(fewer, starts))
    return Fit.at(fewer, *best_distinct(fewer, minima, costs, 1))


def no_sources(likelihood: Likelihood) -> Fit:
    """The fit from which to add sources one at a time."""
    nothing = likelihood.with_count(0)
    return Fit.at(nothing, np.empty((likelihood.frames, 0)), nothing.floor)


def _suited(grid: Grid, likelihood: Likelihood) -> Grid:
    return grid.deepened() if likelihood.ranged else grid


def _beam_search(likelihood: Likelihood, grid: Grid, first: Real) -> tuple[Real, Real]:
    """One frame's lowest minima (B, I) and their costs, best first; `first` is one to start with.

    Sources are added one at a time to the best few partial fits. Then each source of the best
    fits is taken out and sought afresh, until that stops helping.
    """
    count = likelihood.count
    # Coherent sources interfere, so that none of them need be among the highest single peaks.
    width = _BEAM_WIDTH if likelihood.finest.shows(count)[0] else _COHERENT_BEAM_WIDTH
    known: Real = np.empty((1, 0, likelihood.width))
    for fitted in range(1, count):
        fewer = likelihood.with_count(fitted)
        starts = _extended(likelihood, grid, known, width)
        minima, _ = best_distinct(fewer, *minimise(fewer, starts, max_steps=4), width)
        known = fewer.points(minima)
    starts = np.concatenate([first[None], _extended(likelihood, grid, known, width)])
    minima, costs = best_distinct(likelihood, *minimise(likelihood, starts))
    for _ in range(_EXCHANGE_ROUNDS if count > 1 else 0):
        best_cost, leaders = costs[0], likelihood.points(minima[:2])
        known = np.concatenate([np.delete(leaders, out, axis=1) for out in range(count)])
        more, more_costs = minimise(likelihood, _extended(likelihood, grid, known, width))
        minima, costs = best_distinct(
            likelihood, np.concatenate([minima, more]), np.concatenate([costs, more_costs])
        )
        if costs[0] > best_cost - 1:
            break
    return minima, costs


def _extended(likelihood: Likelihood, grid: Grid, known: Real, width: int) -> Real:
    """Each partial fit (B, J, 2 or 3) with each of its most promising next points, as rows.

    Those are the few highest peaks, and any more that the grid's coarseness could have demoted
    from the top, as it does the many near grating lobes of a very sparse array.
    """
    branches = _BRANCHES if known.shape[1] else width
    views = []
    for state in likelihood.states:
        excess = state.eigenvalues[:, : likelihood.count] - state.eigenvalues[:, -1:]
        signal = state.eigenvectors[:, :, : likelihood.count] * np.sqrt(excess)[:, None, :]
        views.append((signal, steering_of(state.aperture, known)))

    def gains(tile: Tile) -> Real:
        return np.sum([captured(*v, s) for v, s in zip(views, tile.steering, strict=True)], axis=0)

    heights, points = grid.peaks(gains, _MOST_TIED)
    rank = np.argsort(np.argsort(-heights, axis=1), axis=1)
    tied = heights > (1 - WORST_GRID_LOSS) * heights.max(axis=1)[:, None]
    tied &= rank < min(_MOST_TIED, _MOST_STARTS // len(known))
    parent, peak = np.nonzero(((rank < branches) | tied) & np.isfinite(heights))
    starts = np.concatenate([known[parent], points[parent, peak, None]], axis=1)
    return starts.reshape(len(peak), -1)


def best_distinct(
    likelihood: Likelihood, minima: Real, costs: Real, most: int = _BEAM_WIDTH
) -> tuple[Real, Real]:
    """The lowest minima, best first, without those that repeat a lower one in any source order."""
    same = _SAME_MINIMUM * likelihood.finest.aperture.lobe_radius
    kept = _first_distinct(likelihood.points(minima), costs.argsort(), same, most)
    return minima[kept], costs[kept]


@Kernel
def _first_distinct(points: Reals3, order: Indices1, same: float, most: int) -> Indices:
    kept, count = np.empty(most, np.int64), 0
    for row in order:
        is_new = count < most
        for earlier in kept[: count if is_new else 0]:
            one, other = points[row], points[earlier]
            is_new &= max(_furthest(one, other), _furthest(other, one)) >= same
        if is_new:
            kept[count], count = row, count + 1
    return kept[:count]


@inner
def _furthest(points: Real, others: Real) -> float:
    """How far in (u, v) one of the points can be from the nearest of the others."""
    furthest = 0.0
    for one in range(len(points)):
        nearest = math.inf
        for other in range(len(others)):
            u, v = points[one, 0] - others[other, 0], points[one, 1] - others[other, 1]
            nearest = min(nearest, math.sqrt(u * u + v * v))
        furthest = max(furthest, nearest)
    return furthest


def _with_position_errors(likelihood: Likelihood, minima: Real, costs: Real) -> tuple[Real, Real]:
    """Carry on from minima over directions alone, now freeing any uncertain port positions."""
    modes = len(likelihood.finest.aperture.error_modes)
    if modes == 0:
        return minima, costs
    return minimise(likelihood, np.hstack([minima, np.zeros((len(minima), modes))]))
