"""A port on a springy mount, shaken by its own stage."""

import math
from dataclasses import dataclass

import numpy as np

from fas import Route
from fas.arrays import Real


@dataclass(frozen=True)
class Resonance:
    """The deflection x obeys x″ + 2ζω x′ + ω² x = −a, for the carriage's acceleration a.

    So braking at a leaves a swing of about a / ω², which decays as exp(−ζω t).

    Attributes:
        frequency_hz: ω / 2π.
        damping: ζ, between 0 and 1.
    """

    frequency_hz: float
    damping: float

    def deflection_m(self, route: Route, time_s: Real) -> Real:
        """The deflection (..., 2) at times (...), as the sum of responses to steps in a."""
        profile, rate = route.profile, 2 * math.pi * self.frequency_hz
        begin_s, end_s = route.times_s[:-1], route.times_s[1:]
        ramp_s = np.minimum((end_s - begin_s) / 2, profile.speed_m_s / profile.acceleration_m_s2)
        changes_s = np.stack([begin_s, begin_s + ramp_s, end_s - ramp_s, end_s], axis=-1)
        since_s = np.maximum(time_s[..., None, None] - changes_s, 0.0)

        pole = complex(-self.damping, math.sqrt(1 - self.damping**2))
        responses = 1 - (np.exp(pole * rate * since_s) * (1 + 1j * pole.real / pole.imag)).real
        headings = np.diff(route.waypoints_m, axis=0) / np.maximum(route.legs_m, 1e-300)[:, None]
        swing_m = profile.acceleration_m_s2 / rate**2
        return np.asarray(-swing_m * (responses @ [1, -1, -1, 1]) @ headings)
