"""Statistical tests on a fit: does the model explain the data, and does it need all its parts?"""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, fdtri

from fas.arrays import Mask, Real
from fas.estimation.fitting.fit import Fit
from fas.estimation.fitting.grid import Grid
from fas.estimation.fitting.likelihood import Likelihood
from fas.estimation.fitting.search import search, without_a_source
from fas.estimation.fitting.sensitivity import calibration_excess, sensitivity
from fas.kernels.compiling import Kernel, Reals1, Reals2

FALSE_ALARM = 1e-5
"""The chance, per frame, that noise alone passes for a source or for a model error."""

_SUSPICION = 1e-2  # the same, for what merely prompts a search for a better model


class Residual(NamedTuple):
    """What fits leave unexplained beyond the floor, and what would be expected, all (F,) in nats.

    Attributes:
        excess: The cost above the floor.
        by_noise: Its mean from noise alone.
        expected: Its mean for a right model, with what the calibration leaves unknown.
        freedom: The degrees of freedom of that.
        chance: How often a right model leaves so much.
        misfit: See `misfit`.
    """

    excess: Real
    by_noise: Real
    expected: Real
    freedom: Real
    chance: Real
    misfit: Real


@lru_cache(maxsize=4)  # each step of a frame's search asks again
def residual(fit: Fit) -> Residual:
    """The fit's excess over the floor, beside that of a right model.

    Noise turns each of the L signal eigenvectors off the manifold, at a cost of N − L nats when
    it is strong, rising to 2√(T(N − L)) + N − L as it sinks into the noise. The calibration's part
    is added by matching the first two moments of a χ² (Satterthwaite, 1946).
    """
    likelihood, count = fit.likelihood, fit.likelihood.count
    sums = np.zeros((3, likelihood.frames))
    for state in likelihood.states:
        _add_noise(state.eigenvalues, state.snapshots, count, sums)
    by_noise, freedom = np.maximum(sums[:2], 1.0)
    excess, (mean, variance) = fit.cost - likelihood.floor, calibration_excess(fit)
    expected = by_noise + mean
    if isinstance(variance, np.ndarray):
        freedom = 2 * expected**2 / (2 * by_noise**2 / freedom + variance)
    chance = fdtrc(freedom, sums[2], excess / expected)
    widening = np.where(chance < FALSE_ALARM, (excess - mean) / by_noise, 1.0)
    return Residual(excess, by_noise, expected, freedom, chance, widening)


@Kernel
def _add_noise(eigenvalues: Reals2, snapshots: Reals1, count: int, sums: Reals2) -> None:
    """Add one state's mean excess, its degrees of freedom, and those of its noise, (3, F)."""
    spare = eigenvalues.shape[1] - count
    assert spare >= 0
    for frame in range(len(snapshots)):
        root = math.sqrt(spare / snapshots[frame])
        for source in range(count):
            clearance = max(eigenvalues[frame, source] / snapshots[frame] - (1 + root) ** 2, 0.0)
            sums[0, frame] += spare + 2 * spare / (root + clearance)
        sums[1, frame] += 2 * spare * count
        sums[2, frame] += 2 * spare * max(snapshots[frame] - count, 1.0)


def misfit(fit: Fit) -> Real:
    """How many times more the fit leaves unexplained than noise would, (F,); 1 if plausible.

    That is a model error. Taken as random, it multiplies the noise's variances by this ratio.
    """
    return residual(fit).misfit


def is_strained(fit: Fit) -> Mask:
    """Whether the fit leaves enough unexplained that a richer model is worth seeking, (F,)."""
    return residual(fit).chance < _SUSPICION


def evidence(gain: float, remainder: float, dimensions: float) -> float:
    """How strongly, in nats, a gain speaks for a richer model that still leaves a remainder.

    If what the poorer model left is random in n complex dimensions, the chance that a given change
    leaves only the share f of it is about fⁿ. So the evidence is −n log f. That is simply the gain
    when noise is all that remains, and far less under a model error.
    """
    return max(dimensions, 0.0) * math.log1p(max(gain, 0.0) / remainder)


def excess_power(fit: Fit) -> Real:
    """Each source's power at one port, over all that the last look's ports received, (F, L).

    It passes one only where sources merge and cancel, to mimic something that is not a wave.
    """
    state = fit.likelihood.finest
    mixing = state.aperture.mixing
    gain = 1.0 if mixing is None else np.vdot(mixing, mixing).real / len(mixing)
    power = sensitivity(fit).snr.diagonal(axis1=1, axis2=2).real
    return np.asarray(gain * power * (state.snapshots / state.total)[:, None])


def has_full_rank(likelihood: Likelihood) -> Mask:
    """Whether some state shows as many eigenvalues well clear of the noise as there are sources."""
    return reduce(np.logical_or, (state.shows(likelihood.count) for state in likelihood.states))


def is_needed(fit: Fit, fewer: Fit) -> bool:
    """Whether one frame's last source explains more than the best direction in noise would."""
    snapshots = np.array([state.snapshots for state in fit.likelihood.states])
    return bool(stands_out(fit.likelihood, fewer.cost - fit.cost, fit.cost, snapshots)[0])


def stands_out(likelihood: Likelihood, gain: Real, cost: Real, snapshots: Real) -> Mask:
    """The test of the last source's gain against the cost that remains. Snapshots are (states, F).

    At a fixed direction, their ratio, each per degree of freedom, is F distributed. The
    false-alarm rate is shared among the directions that the search could have picked.
    """
    spares = [state.aperture.channels - likelihood.count for state in likelihood.states]
    gained, left = snapshots.sum(axis=0), np.dot(spares, snapshots)
    limit = fdtri(2 * gained, 2 * left, 1 - FALSE_ALARM / distinct_directions(likelihood))
    return np.asarray(gain * left > limit * abs(cost) * gained)


def distinct_directions(likelihood: Likelihood) -> float:
    """About how many independent chances a search of the sky gives to noise."""
    return 30 / min(likelihood.finest.aperture.lobe_radius, 1.0) ** 2


def needed_sources(fit: Fit, grid: Grid) -> Fit:
    """One frame's fit, with sources dropped until the data need all that remain."""
    while fit.likelihood.count > 0 and not has_full_rank(fit.likelihood)[0]:
        fewer = fit.likelihood.with_count(fit.likelihood.count - 1)
        # A search is dear while sources are still spare, and a nearby fit often shows that.
        is_spare = fewer.count > 1 and not has_full_rank(fewer)[0]
        if is_spare and not is_needed(fit, near := without_a_source(fit)):
            fit = near
            continue
        fewer_fit = search(fewer, grid)
        if is_needed(fit, fewer_fit):
            break
        fit = fewer_fit
    return fit
