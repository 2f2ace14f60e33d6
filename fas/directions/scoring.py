"""The error of estimated directions against the truth."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from fas.arrays import Indices, Real
from fas.directions.angles import angles_from_uv, great_circle_deg
from fas.presenting import Presentable

MISSED_SOURCE_DEG = 90.0
"""The error charged for each source when a frame reports none at all."""


@dataclass(frozen=True, eq=False)
class Score(Presentable):
    """One frame's errors, one entry for each true source.

    Attributes:
        error_deg: √(Δpolar² + Δazimuth²) with the azimuth wrapped, the paper's measure.
        great_circle_deg: The angle on the sky.
        matched: The index of the estimate that each source was compared with on the sky; −1 for
            none.
    """

    error_deg: Real
    great_circle_deg: Real
    matched: Indices


def score(estimated_uv: ArrayLike, true_uv: ArrayLike) -> Score:
    """Compare directions; each measure takes the assignment with its own least squared error.

    Every true source counts: one left without an estimate of its own is compared with the
    nearest. Surplus estimates are not charged here.
    """
    estimated = np.asarray(estimated_uv, dtype=float).reshape(-1, 2)
    truth = np.asarray(true_uv, dtype=float).reshape(-1, 2)
    if len(estimated) == 0:
        missed = np.full(len(truth), MISSED_SOURCE_DEG)
        return Score(missed, missed, np.full(len(truth), -1))
    polar, azimuth = np.subtract(angles_from_uv(estimated[None]), angles_from_uv(truth[:, None]))
    angles_deg = np.hypot(polar, (azimuth + 180) % 360 - 180)
    sky_deg = great_circle_deg(estimated[None], truth[:, None])
    # Azimuth is arbitrary at broadside, so there the paper's measure can favour a wrong pairing.
    rows, matched = np.arange(len(truth)), _assignment(sky_deg)
    return Score(angles_deg[rows, _assignment(angles_deg)], sky_deg[rows, matched], matched)


def rmse_deg(estimates_uv: Iterable[ArrayLike], true_uv: ArrayLike) -> float:
    """The paper's RMSE over frames of one scene, each frame's estimate being (L, 2)."""
    return float(np.sqrt(np.mean([score(uv, true_uv).error_deg ** 2 for uv in estimates_uv])))


def _assignment(errors: Real) -> Indices:
    """The column for each row of (sources, estimates); rows left over take their nearest."""
    matched = errors.argmin(axis=1)
    sources, estimates = linear_sum_assignment(errors**2)
    matched[sources] = estimates
    return np.asarray(matched)
