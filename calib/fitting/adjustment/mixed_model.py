"""A linear fit that also learns how large each kind of unknown and of error is.

The readings are y = J x + e. Every unknown and every error is Gaussian about zero, with a variance
that is a known mix of a few squared *sizes*. The sizes maximise the marginal likelihood under a
log-normal prior, by MacKay's fixed-point iteration. So a fault that a bench does not have shrinks
to what the readings could have seen of it, and one that they cannot see keeps its usual size.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from calib.fitting import robust
from calib.fitting.adjustment.normal_equations import Covariance, NormalEquations
from fas.arrays import Mask, Real

_CONVERGED = 0.03  # the largest change in the logarithm of a size
_LEAST_FREEDOM = 1e-6


class Size(NamedTuple):
    """A standard deviation's usual value, and the deviation of its logarithm; 0 if it is known."""

    usual: float
    latitude: float = 1.5


@dataclass(frozen=True, eq=False)
class Solution:
    """The posterior of P unknowns, given R readings.

    Attributes:
        values: The mean, (P,).
        covariance: Theirs.
        prior_variance: (P,).
        sizes: As learnt, by name.
        weights: Cauchy's weight for each reading, then for each unknown, (R + P,).
        held_out: Each reading less its prediction from all the others, (R,).
    """

    values: Real
    covariance: Covariance
    prior_variance: Real
    sizes: Mapping[str, float]
    weights: Real
    held_out: Real


def solve_mixed(
    design: sparse.csr_array,
    readings: Real,
    mixes: Mapping[str, Real],
    priors: Mapping[str, Size],
    start: Mapping[str, float],
    rounds: int,
    weights: Real | None = None,
    is_local: Mask | None = None,
) -> Solution:
    """Fit the unknowns and the sizes in turn, with less weight on whatever is wild.

    Args:
        design: J, (R, P).
        readings: y, (R,).
        mixes: For each size, its square's factor in the variance of each reading and then of each
            unknown, (R + P,).
        priors: What is expected of each size.
        start: The sizes to begin with, where they are not the usual ones.
        rounds: The most to take.
        weights: Those of an earlier solution, to begin with.
        is_local: The unknowns (P,) that act on one layout alone. It only saves time and memory.
    """
    names = list(mixes)
    mix = np.column_stack([mixes[name] for name in names])
    usual, latitude = np.transpose([priors[name] for name in names])
    squares = np.array([start.get(name, priors[name].usual) for name in names]) ** 2
    learnt = latitude > 0
    pull = 1 / (2 * latitude[learnt] ** 2)
    count = len(readings)
    weights = np.ones(len(mix)) if weights is None else weights
    is_local = np.zeros(design.shape[1], bool) if is_local is None else is_local
    normal = NormalEquations(design, is_local)
    for _ in range(rounds):
        variance = mix @ squares
        precision = weights / variance
        covariance = normal.inverse(precision[:count], precision[count:])
        values = covariance.times(design.T @ (precision[:count] * readings))

        errors = np.concatenate([readings - design @ values, values])
        doubt = np.concatenate([covariance.variances_of(design), covariance.variances])
        freedom = np.maximum(1 - doubt * precision, _LEAST_FREEDOM)
        shares = (mix * squares / variance[:, None])[:, learnt]
        seen = (errors**2 * precision) @ shares
        expected = freedom @ shares
        homeward = pull * np.log(usual**2 / squares)[learnt]
        change = (seen + homeward.clip(0) + pull) / (expected - homeward.clip(max=0) + pull)
        squares[learnt] *= change
        weights = robust.weights(errors, np.sqrt(variance))
        if np.abs(np.log(change)).max(initial=0.0) < 2 * _CONVERGED:
            break
    sizes = dict(zip(names, np.sqrt(squares).tolist(), strict=True))
    held_out = (errors / freedom)[:count]
    return Solution(values, covariance, 1 / precision[count:], sizes, weights, held_out)
