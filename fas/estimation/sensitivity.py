"""How a fit answers to noise and to the calibration's errors, to first order."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fas.arrays import Complex, Real, adjoint
from fas.estimation.fit import Fit
from fas.estimation.likelihood import Likelihood, padded, restricted, stiffened


class Sensitivity(NamedTuple):
    """The cost near a fit, along all I parameters, every path's inverse range among them.

    The fitted waveforms hold noise: their covariance is P̂ = P + σ²(AᴴA)⁻¹. The estimator's
    covariance is therefore J(P)⁻¹ J(P̂) J(P)⁻¹, which exceeds the CRB at low SNR (Stoica and
    Nehorai, 1990).

    Attributes:
        likelihood: The model that has those parameters.
        parameters: The fit, (F, I).
        gradient: The cost's, (F, I). It is zero but for the ranges that were not fitted.
        curvature: J(P), (F, I, I).
        scatter: J(P̂), the covariance of the gradient, (F, I, I).
        pulls: For each cause, the gradient (F, I, K) that each of the calibration's errors adds.
        calibration_information: The FIM of those errors, all causes together, (F, K, K).
        snr: The waveforms' covariance over the noise, at the centre, (F, L, L).
    """

    likelihood: Likelihood
    parameters: Real
    gradient: Real
    curvature: Real
    scatter: Real
    pulls: dict[str, Real]
    calibration_information: Real | float
    snr: Complex

    def spread(self, pinned: tuple[int, ...] = ()) -> Real:
        """J⁻¹, (F, I, I), with the inverse ranges of these paths held."""
        if not pinned:
            return np.linalg.inv(stiffened(self.curvature))
        free = np.ones(self.parameters.shape[1])
        free[3 * np.array(pinned) + 2] = 0
        return np.linalg.inv(stiffened(restricted(self.curvature, free))) * free

    def covariances(self, spread: Real, widening: Real) -> dict[str, Real]:
        """By cause, the covariance (F, R, R) of the parameters whose rows of `spread` are given.

        `widening` (F,) is the misfit's factor on the variance that noise gives.
        """
        random = spread @ self.scatter @ spread.mT
        causes: dict[str, Real] = {"noise": random}
        if (by_errors := spread[..., self.likelihood.first_error :]).size:
            causes["positions"] = by_errors @ by_errors.mT
            causes["noise"] = random - causes["positions"]
        for cause, pulls in self.pulls.items():
            shifts = spread @ pulls
            causes[cause] = causes.get(cause, 0.0) + shifts @ shifts.mT
        if widening.max() > 1:
            causes["misfit"] = causes.get("misfit", 0.0) + random * (widening - 1)[:, None, None]
        return causes


@lru_cache(maxsize=4)  # the tests of a fit and its description share it
def sensitivity(fit: Fit) -> Sensitivity:
    """Expand the cost round a fit of at least one source."""
    likelihood, parameters = fit.likelihood.with_ranges(fit.parameters)
    _, gradient, curvature = likelihood.prior(parameters)
    scatter = curvature
    pulls: dict[str, Real] = {}
    calibration_information: Real | float = 0.0
    for state in likelihood.states:
        tangent = likelihood.tangent(state, parameters)
        inverse, snapshots = tangent.pseudo_inverse, state.snapshots[:, None, None]
        transposed = adjoint(inverse)
        matched = state.energy @ transposed
        fitted = inverse @ matched
        values, vectors = np.linalg.eigh(fitted - snapshots * (inverse @ transposed))
        signal = (vectors * np.maximum(values, 0.0)[:, None, :]) @ adjoint(vectors)
        gradient = gradient - 2 * padded(tangent.score(matched), parameters)
        curvature = curvature + padded(tangent.information(signal), parameters)
        scatter = scatter + padded(tangent.information(fitted), parameters)
        if state.aperture.uncertainty and (changes := state.aperture.uncertainty(tangent.wave)):
            errors = tangent.along([*changes.values()], likelihood.echoes(parameters))
            calibration_information = calibration_information + errors.information(signal)
            cross = tangent.information(signal, errors)
            cross = np.pad(cross, [(0, 0), (0, parameters.shape[1] - cross.shape[1]), (0, 0)])
            ends = np.cumsum([change.shape[-3] for change in changes.values()])
            for cause, part in zip(changes, np.split(cross, ends[:-1], axis=2), strict=True):
                pulls[cause] = pulls.get(cause, 0.0) + part
    return Sensitivity(
        likelihood,
        parameters,
        gradient,
        curvature,
        scatter,
        pulls,
        calibration_information,
        signal / snapshots,
    )


def held_ranges(likelihood: Likelihood) -> tuple[int, ...]:
    """The paths whose inverse range a model does not fit."""
    return likelihood.pinned if likelihood.ranged else tuple(range(likelihood.paths))


def calibration_excess(fit: Fit) -> tuple[Real | float, Real | float]:
    """The mean and the variance (F,) of the cost that the calibration's errors leave in a fit.

    Errors z ~ N(0, I) leave ½ zᵀ M z, where M is their FIM less what the fitted parameters absorb.
    """
    likelihood = fit.likelihood
    if not (likelihood.count and any(state.aperture.uncertainty for state in likelihood.states)):
        return 0.0, 0.0
    local = sensitivity(fit)
    if not local.pulls:
        return 0.0, 0.0
    pulls = np.concatenate([*local.pulls.values()], axis=2)
    left = local.calibration_information - pulls.mT @ local.spread(held_ranges(likelihood)) @ pulls
    return np.linalg.trace(left).clip(0) / 2, np.square(left).sum(axis=(1, 2)) / 2
