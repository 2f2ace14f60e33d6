"""The global minimum of the likelihood.

Recursive MUSIC gives one start for each frame. Usually the data prove that its minimum is the
global one. Where they do not (low SNR, coherent sources, high sidelobes, a model error), a beam
search compares many minima, and the runner-up tells whether the winner is in doubt.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fas.arrays import Complex, Indices, Mask, Real, adjoint, lengths
from fas.estimation.grid import WORST_GRID_LOSS, ZOOM, Grid, captured, unit_steering
from fas.estimation.likelihood import Likelihood
from fas.estimation.newton import minimise
from fas.manifold import Aperture

RIVAL_NATS = 5.0
"""Another minimum this close to the best puts it in doubt: odds of about 150 to 1."""

_BEAM_WIDTH = 6
_COHERENT_BEAM_WIDTH = 32
_BRANCHES = 3
_MOST_TIED = 128
_MOST_STARTS = 768
_MOST_SUSPECTS = 512
_EXCHANGE_ROUNDS = 4
_SAME_MINIMUM = 0.3  # lobe radii
_MAIN_LOBE = 1.6  # lobe radii


@dataclass(frozen=True, eq=False)
class Fit:
    """The best parameters (F, I) of each frame, their cost (F,), and the next minimum's cost."""

    parameters: Real
    cost: Real
    rival_cost: Real

    def select(self, frames: Indices | slice) -> Self:
        """Only the given frames."""
        return type(self)(self.parameters[frames], self.cost[frames], self.rival_cost[frames])


def search(likelihood: Likelihood, grid: Grid) -> Fit:
    """Fit every frame, taking the candidates from `grid`."""
    no_rival = np.full(likelihood.frames, math.inf)
    if likelihood.count == 0:
        return Fit(np.empty((likelihood.frames, 0)), likelihood.floor, no_rival)
    start, near_subspace = _recursive_music(likelihood, grid)
    parameters, cost = _with_position_errors(likelihood, *minimise(likelihood, start))
    fit = Fit(parameters, cost, no_rival)
    for frame in np.flatnonzero(~_is_global(likelihood, fit, grid, near_subspace)):
        one = likelihood.select(slice(frame, frame + 1))
        minima, costs = _beam_search(one, grid, parameters[frame, : 2 * one.count])
        minima, costs = _best_distinct(one, *_with_position_errors(one, minima, costs))
        parameters[frame], cost[frame] = minima[0], costs[0]
        fit.rival_cost[frame] = costs[1] if len(costs) > 1 else math.inf
    return fit


def with_next_source(likelihood: Likelihood, grid: Grid, known_uv: Real) -> tuple[Real, float]:
    """One frame's L directions and their cost, greedily from L − 1 of them: quick, not global."""
    minima, costs = minimise(likelihood, _extended(likelihood, grid, known_uv[None], _BRANCHES))
    return likelihood.directions(minima)[costs.argmin()], float(costs.min())


def without_a_source(fewer: Likelihood, fit: Fit) -> Fit:
    """One frame's best L − 1 directions near its L fitted ones: quick, not global."""
    uv = fit.parameters[0, : 2 * fewer.count + 2].reshape(-1, 2)
    starts = np.array([np.delete(uv, out, axis=0).ravel() for out in range(len(uv))])
    minima, costs = _best_distinct(
        fewer, *_with_position_errors(fewer, *minimise(fewer, starts)), 1
    )
    return Fit(minima, costs, np.full(1, math.inf))


def _recursive_music(likelihood: Likelihood, grid: Grid) -> tuple[Real, list[tuple[Indices, Real]]]:
    """Starts (F, 2L) from the widest state: MUSIC peaks, each with the earlier ones projected out.

    Also returns each tile's points near a frame's signal subspace, as (frames, directions).
    """
    state = likelihood.finest
    subspace = state.eigenvectors[:, :, : likelihood.count]
    found = np.empty((likelihood.frames, likelihood.count, 2))
    near: list[tuple[Indices, Real]] = []
    for source in range(likelihood.count):
        taken, highest = _basis(state.aperture, found[:, :source]), None
        for tile in grid:
            heights = captured(subspace, taken, tile.steering[-1])
            peak_uv, peak = tile.uv[heights.argmax(axis=1)], heights.max(axis=1)
            if highest is None:
                found[:, source], highest = peak_uv, peak
            else:
                found[peak > highest, source] = peak_uv[peak > highest]
                highest = np.maximum(highest, peak)
            if source == 0:
                frame, point = np.nonzero(heights > 1 - 2 * WORST_GRID_LOSS)
                near.append((frame, tile.uv[point]))
    return found.reshape(len(found), -1), near


def _is_global(
    likelihood: Likelihood, fit: Fit, grid: Grid, near_subspace: list[tuple[Indices, Real]]
) -> Mask:
    """Whether no other lobe can hold a better fit.

    Directions at an angle θ from the signal subspace cost at least (λ_L − λ_{L+1}) sin²θ above
    the floor. So if the fit is close to the floor, any better one lies near that subspace, and
    there is none if all the grid points that do belong to the lobes already found. A sparse
    array's sidelobes can seem that near on the grid, so they get a closer look.
    """
    phase_covariance = likelihood.finest.aperture.phase_covariance
    excess, gap = fit.cost - likelihood.floor, likelihood.gap
    proven = excess < gap * (WORST_GRID_LOSS / 2)
    for frames, uv in near_subspace:
        offsets = likelihood.directions(fit.parameters)[frames] - uv[:, None]
        flat = offsets.reshape(-1, 2)  # one matrix product is quicker than a stack of them
        lobes_squared = np.vecdot(flat @ phase_covariance, flat).reshape(offsets.shape[:2])
        astray = lobes_squared.min(axis=1) > _MAIN_LOBE**2
        for frame in set(frames[astray].tolist()):
            suspects_uv = uv[astray & (frames == frame)]
            proven[frame] = (
                proven[frame]
                and len(suspects_uv) <= _MOST_SUSPECTS
                and _least_sine(likelihood, frame, grid.finer_around(suspects_uv)) ** 2 * gap[frame]
                > 2 * excess[frame] + RIVAL_NATS
            )
    return proven


def _least_sine(likelihood: Likelihood, frame: int, zoomed_uv: Real) -> float:
    """A floor on sin θ from the signal subspace, between these points and with the ports astray."""
    aperture = likelihood.finest.aperture
    subspace = likelihood.finest.eigenvectors[frame, None, :, : likelihood.count]
    highest = captured(subspace, None, unit_steering(aperture, zoomed_uv)).max()
    between = math.sqrt(WORST_GRID_LOSS) / ZOOM
    astray = 2 * math.sqrt(np.square(aperture.error_modes).sum() / aperture.channels)
    return max(math.sqrt(max(1 - highest, 0.0)) - between - astray, 0.0)


def _beam_search(likelihood: Likelihood, grid: Grid, known: Real) -> tuple[Real, Real]:
    """One frame's lowest minima (B, 2L) and their costs, best first; `known` is one to start with.

    Sources are added one at a time to the best few partial fits. Then each source of the best
    fits is taken out and sought afresh, until that stops helping.
    """
    count = likelihood.count
    # Coherent sources interfere, so that none of them need be among the highest single peaks.
    width = _BEAM_WIDTH if likelihood.finest.shows(count)[0] else _COHERENT_BEAM_WIDTH
    partial: Real = np.empty((1, 0, 2))
    for fitted in range(1, count):
        fewer = likelihood.with_count(fitted)
        starts = _extended(likelihood, grid, partial, width)
        minima, _ = _best_distinct(fewer, *minimise(fewer, starts, max_steps=4), width)
        partial = fewer.directions(minima)
    starts = np.concatenate([known[None], _extended(likelihood, grid, partial, width)])
    minima, costs = _best_distinct(likelihood, *minimise(likelihood, starts))
    for _ in range(_EXCHANGE_ROUNDS if count > 1 else 0):
        best_cost, leaders = costs[0], likelihood.directions(minima[:2])
        partial = np.concatenate([np.delete(leaders, out, axis=1) for out in range(count)])
        more, more_costs = minimise(likelihood, _extended(likelihood, grid, partial, width))
        minima, costs = _best_distinct(
            likelihood, np.concatenate([minima, more]), np.concatenate([costs, more_costs])
        )
        if costs[0] > best_cost - 1:
            break
    return minima, costs


def _extended(likelihood: Likelihood, grid: Grid, partial: Real, width: int) -> Real:
    """Each partial fit (B, J, 2) with each of its most promising next directions, as rows.

    Those are the few highest peaks, and any more that the grid's coarseness could have demoted
    from the top, as it does the many near grating lobes of a very sparse array.
    """
    branches = _BRANCHES if partial.shape[1] else width
    views = []
    for state in likelihood.states:
        excess = state.eigenvalues[:, : likelihood.count] - state.eigenvalues[:, -1:]
        signal = state.eigenvectors[:, :, : likelihood.count] * np.sqrt(excess)[:, None, :]
        views.append((signal, _basis(state.aperture, partial)))
    peak_heights, peak_uv = [], []
    for tile in grid:
        gains = np.sum([captured(*v, s) for v, s in zip(views, tile.steering, strict=True)], axis=0)
        gains[~tile.is_peak(gains)] = -np.inf
        best = np.argpartition(-gains, min(_MOST_TIED, gains.shape[1] - 1), axis=1)[:, :_MOST_TIED]
        peak_heights.append(np.take_along_axis(gains, best, axis=1))
        peak_uv.append(tile.uv[best])
    heights, uv = np.concatenate(peak_heights, axis=1), np.concatenate(peak_uv, axis=1)
    rank = np.argsort(np.argsort(-heights, axis=1), axis=1)
    tied = heights > (1 - WORST_GRID_LOSS) * heights.max(axis=1)[:, None]
    tied &= rank < min(_MOST_TIED, _MOST_STARTS // len(partial))
    parent, peak = np.nonzero(((rank < branches) | tied) & np.isfinite(heights))
    return np.concatenate([partial[parent], uv[parent, peak, None]], axis=1).reshape(len(peak), -1)


def _best_distinct(
    likelihood: Likelihood, minima: Real, costs: Real, most: int = _BEAM_WIDTH
) -> tuple[Real, Real]:
    """The lowest minima, best first, without those that repeat a lower one in any source order."""
    uv, same = likelihood.directions(minima), _SAME_MINIMUM * likelihood.finest.aperture.lobe_radius
    left, kept = np.argsort(costs), list[int]()
    while len(left) and len(kept) < most:
        best, left = left[0], left[1:]
        distances = lengths(uv[left, :, None] - uv[best])
        left = left[np.maximum(distances.min(axis=1), distances.min(axis=2)).max(axis=1) >= same]
        kept.append(best)
    return minima[kept], costs[kept]


def _with_position_errors(likelihood: Likelihood, minima: Real, costs: Real) -> tuple[Real, Real]:
    """Carry on from minima over directions alone, now freeing any uncertain port positions."""
    modes = len(likelihood.finest.aperture.error_modes)
    if modes == 0:
        return minima, costs
    return minimise(likelihood, np.pad(minima, ((0, 0), (0, modes))))


def _basis(aperture: Aperture, uv: Real) -> Complex | None:
    """An orthonormal basis of the steering vectors for (B, J, 2), or None if there are none."""
    if uv.shape[1] == 0:
        return None
    steering = aperture.steering(uv)
    if uv.shape[1] == 1:
        return steering / np.sqrt((adjoint(steering) @ steering).real)
    return np.linalg.qr(steering).Q
