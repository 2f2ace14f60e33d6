"""A linear fit that also learns how large each kind of unknown and of error is.

The readings are y = J x + e. Every unknown and every error is Gaussian about zero, with a variance
that is a known mix of a few squared *sizes*. The sizes maximise the marginal likelihood under a
log-normal prior, by MacKay's fixed-point iteration. So a fault that a bench does not have shrinks
to what the readings could have seen of it, and one that they cannot see keeps its usual size.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from calib.fitting import robust
from fas.arrays import Real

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
        root: U, (P, P), such that U Uᵀ is their covariance.
        prior_variance: (P,).
        sizes: As learnt, by name.
        weights: Cauchy's weight for each reading, then for each unknown, (R + P,).
        held_out: Each reading less its prediction from all the others, (R,).
    """

    values: Real
    root: Real
    prior_variance: Real
    sizes: Mapping[str, float]
    weights: Real
    held_out: Real

    @cached_property
    def covariance(self) -> Real:
        """(P, P)."""
        return self.root @ self.root.T


def solve_mixed(
    design: sparse.csr_array,
    readings: Real,
    mixes: Mapping[str, Real],
    priors: Mapping[str, Size],
    start: Mapping[str, float],
    rounds: int,
    weights: Real | None = None,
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
    """
    names = list(mixes)
    mix = np.column_stack([mixes[name] for name in names])
    usual, latitude = np.transpose([priors[name] for name in names])
    squares = np.array([start.get(name, priors[name].usual) for name in names]) ** 2
    learnt = latitude > 0
    pull = 1 / (2 * latitude[learnt] ** 2)
    count = len(readings)
    weights = np.ones(len(mix)) if weights is None else weights
    for _ in range(rounds):
        variance = mix @ squares
        precision = weights / variance
        weighted = design.T * precision[:count]
        root = _root_of_inverse((weighted @ design).toarray(order="F"), precision[count:])
        values = root @ (weighted @ readings @ root)

        errors = np.concatenate([readings - design @ values, values])
        spreads = design @ root
        doubt = np.concatenate([np.vecdot(spreads, spreads), np.vecdot(root, root)])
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
    return Solution(values, root, 1 / precision[count:], sizes, weights, held_out)


def _root_of_inverse(normal: Real, prior: Real) -> Real:
    """U with U Uᵀ = (normal + diag(prior))⁻¹. It overwrites `normal`, as it is large."""
    np.fill_diagonal(normal, (normal.diagonal() + prior) * (1 + 1e-13))
    lower = linalg.cholesky(normal, lower=True, overwrite_a=True, check_finite=False)
    return np.asarray(linalg.lapack.dtrtri(lower, lower=True, overwrite_c=True)[0].T)
