"""The difference coarray: the baselines that a layout's covariance samples."""

import numpy as np

from fas.arrays import Indices, Real
from fas.errors import InputError
from fas.geometry import TOLERANCE_M


def difference_coarray(layout_m: Real) -> Real:
    """The distinct r_i − r_j of a layout (N, 2), to a nanometre; (K, 2) with K ≤ N (N − 1) + 1."""
    return rounded_lags(layout_m, TOLERANCE_M) * TOLERANCE_M


def rounded_lags(layout_m: Real, pitch_m: float) -> Indices:
    """The distinct differences (K, 2) once each is rounded to a whole number of pitches."""
    if not pitch_m > 0:
        raise InputError(f"The pitch of the lags must be positive, not {pitch_m:g} m.")
    differences_m = (layout_m[:, None] - layout_m).reshape(-1, 2)
    return np.unique(np.rint(differences_m / pitch_m).astype(np.int64), axis=0)


def lag_coverage(layout_m: Real, pitch_m: float, lags: int = 4) -> float:
    """The share of the (2 · lags + 1)² lags round zero that some rounded difference supplies."""
    if lags < 0:
        raise InputError(f"The number of lags cannot be negative, as {lags} is.")
    inside = np.abs(rounded_lags(layout_m, pitch_m)).max(axis=1) <= lags
    return float(inside.sum() / (2 * lags + 1) ** 2)
