"""The trapezoidal speed profile of one straight move, from rest to rest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fas.arrays import Real
from fas.errors import InputError


@dataclass(frozen=True)
class MotionProfile:
    """Accelerate, cruise, brake. A move shorter than v²/a never reaches the cruising speed."""

    speed_m_s: float
    acceleration_m_s2: float

    def __post_init__(self) -> None:
        if not (0 < self.speed_m_s < np.inf and 0 < self.acceleration_m_s2 < np.inf):
            raise InputError("An actuator's speed and acceleration must be positive and finite.")

    def duration_s(self, length_m: ArrayLike) -> Real:
        """d/v + v/a, or 2√(d/a) for a short move."""
        length_m = np.asarray(length_m, dtype=float)
        ramp_s = self._ramp_s(length_m)
        cruise_m = length_m - self.acceleration_m_s2 * ramp_s**2
        return np.asarray(2 * ramp_s + cruise_m / self.speed_m_s)

    def length_m(self, duration_s: ArrayLike) -> Real:
        """The longest move that fits in a time: the inverse of `duration_s`."""
        duration_s = np.maximum(duration_s, 0.0)
        ramp_s = np.minimum(duration_s / 2, self.speed_m_s / self.acceleration_m_s2)
        return np.asarray(self.acceleration_m_s2 * ramp_s * (duration_s - ramp_s))

    def covered_m(self, elapsed_s: ArrayLike, length_m: ArrayLike) -> Real:
        """How far a move of this length has come, at any time before, during or after it."""
        ramp_s, total_s = self._ramp_s(length_m), self.duration_s(length_m)
        elapsed_s = np.clip(elapsed_s, 0.0, total_s)
        speeding_s = np.minimum(elapsed_s, ramp_s)
        braking_s = np.maximum(elapsed_s - (total_s - ramp_s), 0.0)
        at_peak_speed = ramp_s * (elapsed_s - speeding_s)
        return np.asarray(
            self.acceleration_m_s2 * (speeding_s**2 / 2 + at_peak_speed - braking_s**2 / 2)
        )

    def elapsed_s(self, covered_m: ArrayLike, length_m: ArrayLike) -> Real:
        """When a move of this length passes a point on it: the inverse of `covered_m`."""
        covered_m = np.clip(covered_m, 0.0, length_m)
        to_go_m = np.asarray(length_m) - covered_m
        # Each half of a move is half of a move twice as long, cut off before it brakes.
        return np.where(
            covered_m <= to_go_m,
            self.duration_s(2 * covered_m) / 2,
            self.duration_s(length_m) - self.duration_s(2 * to_go_m) / 2,
        )

    def _ramp_s(self, length_m: ArrayLike) -> Real:
        peak_s = np.sqrt(np.divide(length_m, self.acceleration_m_s2))
        return np.asarray(np.minimum(peak_s, self.speed_m_s / self.acceleration_m_s2))
