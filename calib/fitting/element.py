"""The one property of the elements that turns an S-matrix into a coupling matrix."""

import numpy as np
from scipy.optimize import least_squares

from calib.fitting import robust
from fas.arrays import Complex, Real

_FEWEST_LAYOUTS = 3
_STARTS = np.exp(2j * np.pi * np.arange(16) / 16)
_NOISE_FLOOR = 1e-7
_LEAST_GAIN = 1.5  # how many times smaller the residuals must become for ν to leave 1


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

    def size(null: Real) -> float:
        return robust.spread(wander(null), _NOISE_FLOOR)

    ideal = np.array([1.0, 0.0])
    null = min((np.array([start.real, start.imag]) for start in _STARTS), key=size)
    for _ in range(2):
        null = least_squares(wander, null, loss="cauchy", f_scale=size(null), bounds=(-2, 2)).x
    return complex(*null) if _LEAST_GAIN * size(null) < size(ideal) else 1.0
