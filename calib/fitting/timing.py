"""The actuators' speed, acceleration and settling time, from timed moves."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import Bounds, minimize

from calib.fitting import robust
from calib.models.stages import ActuatorTiming
from fas import MotionProfile
from fas.arrays import Real

STILL = 5e-4
"""The displacement, in wavelengths, within which a port has settled."""

_FEWEST_MOVES = 4
_QUICKEST = 0.1  # the share of the moves that count as not held up
_RESTARTS = 3
_NOISE_MARGIN = 5.0
_COARSEST = 4.0  # how much noise may raise the bar for being still


def fit_timing(moves: Real, ringing: Sequence[Real], wavelength_m: float) -> ActuatorTiming | None:
    """The trapezoid and latency that explain moves (length, duration); None for too few.

    Polling, and waiting for another port to pass, only ever add time. So the trapezoid follows the
    quickest moves, and the latency is the median of what the moves take beyond it.
    """
    if len(moves) < _FEWEST_MOVES:
        return None
    length_m, duration_s = moves.T

    def beyond_s(values: Real) -> Real:
        return np.asarray(duration_s - MotionProfile(*np.exp(values)).duration_s(length_m))

    def misfit_s(values: Real) -> float:
        late_s = beyond_s(values)
        late_s -= max(float(np.quantile(late_s, _QUICKEST)), 0.0)
        return float(np.mean(late_s * (_QUICKEST - (late_s < 0))))  # least at that quantile

    # The quicker moves come near the speed if they are long, and the acceleration if short.
    fitted = np.log(np.quantile([length_m / duration_s, 4 * length_m / duration_s**2], 0.9, axis=1))
    bounds = Bounds(fitted - 3, fitted + 8)
    for _ in range(_RESTARTS):  # a simplex can stall on a crease
        fitted = minimize(
            misfit_s,
            fitted,
            method="Nelder-Mead",
            bounds=bounds,
            options={"initial_simplex": fitted + 0.2 * np.eye(3, 2), "xatol": 1e-6, "fatol": 1e-9},
        ).x
    speed_m_s, acceleration_m_s2 = np.exp(fitted).tolist()
    # If no move was long enough to cruise, all that is known is the speed that they reached.
    speed_m_s = min(speed_m_s, float(np.sqrt(acceleration_m_s2 * length_m.max())))
    latency_s = max(float(np.median(beyond_s(fitted))), 0.0)
    times_s = [_settling_s(trace[:, 0], trace[:, 1], STILL * wavelength_m) for trace in ringing]
    settling_s = max((time_s for time_s in times_s if time_s is not None), default=None)
    return ActuatorTiming(speed_m_s, acceleration_m_s2, latency_s, settling_s)


def _settling_s(time_s: Real, displacement_m: Real, still_m: float) -> float | None:
    """When a port last strayed, or None if noise or a trace too short hides that."""
    tail_m = displacement_m[len(time_s) * 3 // 4 :]
    limit_m = max(still_m, _NOISE_MARGIN * robust.spread(tail_m, 0.0))
    if limit_m > _COARSEST * still_m:
        return None
    return float(time_s[np.abs(displacement_m) > limit_m].max(initial=0.0))
