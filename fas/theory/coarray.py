"""The difference coarray: the baselines that a layout's covariance samples."""

import numpy as np

from fas.arguments import checked
from fas.arrays import Indices, Real
from fas.errors import InputError
from fas.geometry import TOLERANCE_M

_TIE_DECIMALS = 9  # so that rounding error does not decide a lag that lies half way


@checked
def difference_coarray(layout_m: Real) -> Real:
    """The distinct r_i − r_j of a layout (N, 2), to a nanometre; (K, 2) with K ≤ N (N − 1) + 1."""
    differences_m = (layout_m[:, None] - layout_m).reshape(-1, 2)
    return np.unique(np.stack([_merged(axis_m) for axis_m in differences_m.T], axis=1), axis=0)


@checked
def rounded_lags(layout_m: Real, pitch_m: float) -> Indices:
    """The distinct differences (K, 2) once each is rounded to whole pitches, a tie to even."""
    if not pitch_m > 0:
        raise InputError(f"The pitch of the lags must be positive, not {pitch_m:g} m.")
    lags = np.round(difference_coarray(layout_m) / pitch_m, _TIE_DECIMALS)
    return np.unique(np.rint(lags).astype(np.int64), axis=0)


@checked
def lag_coverage(layout_m: Real, pitch_m: float, lags: int = 4) -> float:
    """The share of the (2 · lags + 1)² lags round zero that some rounded difference supplies."""
    if lags < 0:
        raise InputError(f"The number of lags cannot be negative, as {lags} is.")
    inside = np.abs(rounded_lags(layout_m, pitch_m)).max(axis=1) <= lags
    return float(inside.sum() / (2 * lags + 1) ** 2)


def _merged(values_m: Real) -> Real:
    """Values, with each run of nearly equal ones replaced by its middle.

    Rounding to a grid would split a run that happens to straddle a grid line.
    """
    ordered_m = np.sort(values_m)
    firsts = np.flatnonzero(np.diff(ordered_m, prepend=-np.inf) > TOLERANCE_M)
    lows_m, highs_m = ordered_m[firsts], ordered_m[np.append(firsts[1:], len(ordered_m)) - 1]
    return np.asarray(((lows_m + highs_m) / 2)[np.searchsorted(highs_m, values_m)])
