"""The actuators' speed, acceleration and settling time, from timed moves."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from calib.fitting import robust
from calib.stages import ActuatorTiming
from fas import MotionProfile
from fas.arrays import Real

STILL = 5e-4
"""The displacement, in wavelengths, within which a port has settled."""

_FEWEST_MOVES = 4
_JITTER_S = 0.01
_NOISE_MARGIN = 4.0


def fit_timing(moves: Real, ringing: Sequence[Real], wavelength_m: float) -> ActuatorTiming | None:
    """The trapezoid and latency that best explain moves (length, duration); None for too few."""
    if len(moves) < _FEWEST_MOVES:
        return None
    length_m, duration_s = moves.T

    def lateness_s(values: Real) -> Real:
        profile = MotionProfile(*np.exp(values[:2]))
        return np.asarray(profile.duration_s(length_m) + values[2] - duration_s)

    # The quicker moves come near the speed if they are long, and the acceleration if short.
    start = np.log(np.quantile([length_m / duration_s, 4 * length_m / duration_s**2], 0.9, axis=1))
    bounds = [*(start - 3), 0.0], [*(start + 8), duration_s.min()]
    fitted = least_squares(
        lateness_s, [*start, 0.0], bounds=bounds, loss="soft_l1", f_scale=_JITTER_S, method="dogbox"
    ).x
    speed_m_s, acceleration_m_s2 = np.exp(fitted[:2]).tolist()
    times_s = [_settling_s(trace[:, 0], trace[:, 1], STILL * wavelength_m) for trace in ringing]
    settling_s = max((time_s for time_s in times_s if time_s is not None), default=None)
    return ActuatorTiming(speed_m_s, acceleration_m_s2, float(fitted[2]), settling_s)


def _settling_s(time_s: Real, displacement_m: Real, still_m: float) -> float | None:
    """When a port last strayed, or None if noise or a trace too short hides that."""
    tail_m = displacement_m[len(time_s) * 3 // 4 :]
    if _NOISE_MARGIN * robust.spread(tail_m, 0.0) > still_m:
        return None
    return float(time_s[np.abs(displacement_m) > still_m].max(initial=0.0))
