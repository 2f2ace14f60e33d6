"""How a probe's wavefront departs from a sphere, as told by its own amplitudes.

A wave with the far-field pattern f is f e^(−jkr)/r · (1 + j ∇²f / (2kr f) + …), where ∇² is the
Laplacian over directions. Across an array that phase changes by about a degree, which would be
taken for a scale error common to all the stages.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval2d, polyvander2d

from calib.fitting import robust
from calib.fitting.positions import Probing, sight_lines
from fas.arrays import Mask, Real

_DEGREE = 3
_PRIOR = 3.0  # the expected size of a coefficient, for a pattern of about 1
_ROUNDS = 4
_MOST_RAD = 0.05  # beyond which the expansion, or the pattern, is not to be believed


def made_spherical(probings: dict[int, Probing], fixed: Mask) -> dict[int, Probing]:
    """The probings without that phase. Each probe has a polynomial pattern of its own."""
    probes_m = np.concatenate([probing.probes_m for probing in probings.values()])
    incident = np.concatenate([probing.incident for probing in probings.values()])
    wavenumbers = np.concatenate([probing.wavenumbers for probing in probings.values()])
    lines = [sight_lines(s.commanded_m, s.probes_m) for s in probings.values()]
    ranges_m, cosines = (
        np.concatenate(part, axis=1).swapaxes(0, 1) for part in zip(*lines, strict=True)
    )

    pattern = np.abs(incident) * ranges_m
    pattern /= np.median(pattern[:, fixed], axis=1, keepdims=True).clip(1e-30)
    for probe_m in np.unique(probes_m, axis=0):
        own = (probes_m == probe_m).all(axis=1)
        bend = _relative_laplacian(cosines[own], pattern[own]) / (2 * wavenumbers * ranges_m)[own]
        incident[own] *= np.exp(-1j * bend.clip(-_MOST_RAD, _MOST_RAD))
    ends = np.cumsum([len(probing.incident) for probing in probings.values()])
    return {
        row: replace(probing, incident=part)
        for (row, probing), part in zip(
            probings.items(), np.split(incident, ends[:-1]), strict=True
        )
    }


def _relative_laplacian(cosines: Real, pattern: Real) -> Real:
    """∇²f / f at directions (..., 2), for the polynomial f that fits the pattern (...) there."""
    u, v = np.moveaxis(cosines, -1, 0)
    x, y = u - u.mean(), v - v.mean()
    kept = np.add.outer(range(_DEGREE + 1), range(_DEGREE + 1)) <= _DEGREE
    design = polyvander2d(x.ravel(), y.ravel(), (_DEGREE, _DEGREE))[:, kept.ravel()]
    coefficients, residuals = np.zeros(kept.shape), pattern.ravel() - np.median(pattern)
    for _ in range(_ROUNDS):
        noise = robust.spread(residuals, 1e-4)
        weighted = design.T * robust.weights(residuals, noise) / noise**2
        normal = weighted @ design + np.eye(design.shape[1]) / _PRIOR**2
        coefficients[kept] = np.linalg.solve(normal, weighted @ pattern.ravel())
        residuals = pattern.ravel() - design @ coefficients[kept]

    def f(by_u: int, by_v: int) -> Real:
        return np.asarray(polyval2d(x, y, polyder(polyder(coefficients, by_u), by_v, axis=1)))

    curvature = (1 - u**2) * f(2, 0) + (1 - v**2) * f(0, 2) - 2 * u * v * f(1, 1)
    return np.asarray((curvature - 2 * u * f(1, 0) - 2 * v * f(0, 1)) / f(0, 0).clip(0.05))
