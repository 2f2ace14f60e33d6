"""The one property of the elements that turns an S-matrix into a coupling matrix."""

import numpy as np
from scipy.optimize import least_squares

from calib.fitting import robust
from fas.arrays import Complex, Real

_FEWEST_LAYOUTS = 3
_STARTS = np.exp(2j * np.pi * np.arange(16) / 16).view(float).reshape(-1, 2)
_NOISE_FLOOR = 1e-7
_SIGNIFICANT = 25.0  # the gain in log-likelihood for which ν leaves 1
_LEAST_SIZE = 0.5  # a smaller ν would be fitting noise


def fit_null_reflection(s: Complex) -> complex:
    """ν of `coupling_from_s`, from the S-matrices (L, N, N) of several layouts.

    (νI − S)⁻¹ is an impedance matrix, up to scale, so with the right ν its diagonal does not
    change as the ports move. With too few layouts or too little coupling to tell, ν is 1.
    """
    if len(s) < _FEWEST_LAYOUTS:
        return 1.0

    def wander(null: Real) -> Real:
        loaded = np.linalg.inv(complex(*null) * np.eye(s.shape[-1]) - s)
        own = 1 / loaded.diagonal(axis1=1, axis2=2)
        return (own - own.mean(axis=0)).ravel().view(float)

    def misfit(null: Real, scale: float) -> float:
        return float(np.log1p((wander(null) / scale) ** 2).sum())

    ideal = np.array([1.0, 0.0])
    scale = robust.spread(wander(ideal), _NOISE_FLOOR)
    null = min(_STARTS, key=lambda start: misfit(start, scale))
    for _ in range(2):
        scale = robust.spread(wander(null), _NOISE_FLOOR)
        null = least_squares(wander, null, loss="cauchy", f_scale=scale, bounds=(-2, 2)).x
    significant = misfit(ideal, scale) - misfit(null, scale) > _SIGNIFICANT
    return complex(*null) if significant and np.hypot(*null) > _LEAST_SIZE else 1.0
