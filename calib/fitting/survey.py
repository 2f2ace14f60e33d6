"""Where the ports stood when there are no probes, from the phases of their own coupling.

A pair's phase gives its distance, so the free ports are well placed among themselves. A turn of
them all about the fixed ports is hardly seen, and stays in the uncertainty.
"""

from dataclasses import replace

import numpy as np

from calib.fitting import robust
from calib.fitting.coupling import Regression, of_pairs, spread_by_distance
from calib.fitting.stages import PositionFit, fit_stages
from calib.folder.measurements import Measurements
from calib.models.coupling import incidence, pair_vectors
from fas.arrays import Complex

_FEWEST_LAYOUTS = 5
_ORDER = 3, 2
_FIRST_SIZE = 0.05  # wavelengths; the layouts then tell how large the errors are
_ABSORBED = 0.5  # what passes for the elements' own pattern, as a share of the errors seen
_STEP = 1e-6  # wavelengths
_ROUNDS = 12


def survey(
    measurements: Measurements, measured: Complex, wavelength_m: float
) -> PositionFit | None:
    """Fit the model and the positions in turn to coupling matrices (L, N, N).

    None if they show less of the position errors than they leave unknown.
    """
    commanded_m, fixed = measurements.commanded_m, measurements.fixed
    if fixed.all() or fixed.sum() < 2 or len(measured) < _FEWEST_LAYOUTS:
        return None
    mutual, signs = of_pairs(np.linalg.inv(measured)), incidence(len(fixed))[:, ~fixed, None]
    errors_m, covariance_m2 = np.zeros_like(commanded_m), np.zeros((*commanded_m.shape, 2))
    size_m2, step_m = (_FIRST_SIZE * wavelength_m) ** 2, _STEP * wavelength_m
    for _ in range(_ROUNDS):
        positions_m = commanded_m + errors_m
        regression = Regression(positions_m, measured, fixed, wavelength_m, *_ORDER)
        model, apart_m = regression.model(np.ones(len(measured), bool)), pair_vectors(positions_m)
        predicted = model.mutual(apart_m)
        slopes = model.mutual(apart_m[..., None] + (step_m, 1j * step_m)) - predicted[..., None]
        residuals = mutual - predicted
        scale = spread_by_distance(residuals, np.abs(apart_m) / wavelength_m)
        weights = 2 * robust.weights(residuals, scale) / scale**2  # half the power is in each part
        for row in range(len(measured)):
            design = (signs * slopes[row, :, None] / step_m).reshape(len(signs), -1)
            weighted = design.conj().T * weights[row]
            joint_m2 = np.linalg.inv((weighted @ design).real + np.eye(len(weighted)) / size_m2)
            pull = (weighted @ residuals[row]).real - errors_m[row, ~fixed].ravel() / size_m2
            errors_m[row, ~fixed] += (joint_m2 @ pull).reshape(-1, 2)
            blocks_m2 = joint_m2.reshape(signs.shape[1], 2, -1, 2)
            covariance_m2[row, ~fixed] = np.einsum("nanb->nab", blocks_m2)
        seen_m2 = np.mean(errors_m[:, ~fixed] ** 2)
        unseen_m2 = np.linalg.trace(covariance_m2[:, ~fixed]).mean() / 2
        size_m2 = seen_m2 + unseen_m2
    if seen_m2 <= unseen_m2:
        return None

    found = np.broadcast_to(~fixed, commanded_m.shape[:2])
    stages = fit_stages(
        commanded_m,
        measurements.heading,
        errors_m,
        covariance_m2,
        found,
        wavelength_m,
        measurements.standby_m,
    )
    # What is unseen is much the same in every layout, so more layouts do not average it away.
    uncertainty_m2 = stages.model.uncertainty_m2 + covariance_m2.mean(axis=0)
    uncertainty_m2[~fixed] += _ABSORBED**2 * seen_m2 * np.eye(2)
    stages = replace(stages, model=replace(stages.model, uncertainty_m2=uncertainty_m2))
    return PositionFit(stages, commanded_m + errors_m, ())
