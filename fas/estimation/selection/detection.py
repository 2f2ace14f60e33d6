"""Statistical tests on a fit: does the model explain the data, and does it need all its parts?"""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from fas.arrays import Mask, Real
from fas.estimation.fitting.fit import Fit
from fas.estimation.fitting.grid import Grid
from fas.estimation.fitting.likelihood import Likelihood
from fas.estimation.fitting.search import search, without_a_source
from fas.estimation.fitting.sensitivity import calibration_excess, sensitivity

FALSE_ALARM = 1e-5
"""The chance, per frame, that noise alone passes for a source or for a model error."""

_SUSPICION = 1e-2  # the same, for what merely prompts a search for a better model


class Residual(NamedTuple):
    """What fits leave unexplained beyond the floor, and what would be expected, all (F,) in nats.

    Attributes:
        excess: The cost above the floor.
        by_noise: Its mean from noise alone.
        by_calibration: Its mean from what the calibration leaves unknown.
        freedom: The degrees of freedom of the sum of those two.
        noise_freedom: Those of the estimate of the noise.
    """

    excess: Real
    by_noise: Real
    by_calibration: Real | float
    freedom: Real | float
    noise_freedom: Real

    @property
    def expected(self) -> Real:
        """The mean excess of a right model."""
        return self.by_noise + self.by_calibration

    def exceeds(self, false_alarm: float) -> Mask:
        """Whether a right model leaves so much no more often than this."""
        limit = fdtri(self.freedom, self.noise_freedom, 1 - false_alarm)
        return np.asarray(self.excess > limit * self.expected)


@lru_cache(maxsize=4)  # each step of a frame's search asks again
def residual(fit: Fit) -> Residual:
    """The fit's excess over the floor, beside that of a right model.

    Noise turns each of the L signal eigenvectors off the manifold, at a cost of N − L nats when
    it is strong, rising to 2√(T(N − L)) + N − L as it sinks into the noise. The calibration's part
    is added by matching the first two moments of a χ² (Satterthwaite, 1946).
    """
    likelihood = fit.likelihood
    count = likelihood.count
    by_noise = np.zeros(likelihood.frames)
    noise_freedom = np.zeros(likelihood.frames)
    freedom = 0
    for state in likelihood.states:
        spare, snapshots = state.aperture.channels - count, state.snapshots[:, None]
        root = np.sqrt(spare / snapshots)
        clearance = np.maximum(state.eigenvalues[:, :count] / snapshots - (1 + root) ** 2, 0.0)
        by_noise += spare * count + (2 * spare / (root + clearance)).sum(axis=1)
        freedom += 2 * spare * count
        noise_freedom += 2 * spare * np.maximum(state.snapshots - count, 1.0)
    by_noise = np.maximum(by_noise, 1.0)
    mean, variance = calibration_excess(fit)
    joint_freedom = 2 * (by_noise + mean) ** 2 / (2 * by_noise**2 / max(freedom, 1) + variance)
    return Residual(fit.cost - likelihood.floor, by_noise, mean, joint_freedom, noise_freedom)


def misfit(fit: Fit) -> Real:
    """How many times more the fit leaves unexplained than noise would, (F,); 1 if plausible.

    That is a model error. Taken as random, it multiplies the noise's variances by this ratio.
    """
    left = residual(fit)
    ratio = (left.excess - left.by_calibration) / left.by_noise
    return np.where(left.exceeds(FALSE_ALARM), ratio, 1.0)


def is_strained(fit: Fit) -> Mask:
    """Whether the fit leaves enough unexplained that a richer model is worth seeking, (F,)."""
    return residual(fit).exceeds(_SUSPICION)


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
