"""The true sources, and how they drift."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fas import Sources
from fas.angles import unit_vectors
from fas.arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Scene:
    """Gaussian sources, each moving along a great circle at a steady rate.

    Attributes:
        sources: Where they are at time zero, and their SNR.
        drift_deg_s: Each one's rate, (L,).
        heading_deg: Which way each sets off: 0 is away from broadside, 90 is towards greater
            azimuth. NaN leaves it to chance, (L,).
    """

    sources: Sources
    drift_deg_s: Real
    heading_deg: Real

    def realised(self, rng: np.random.Generator) -> "Scene":
        """The scene with a random heading wherever none was given."""
        chance_deg = rng.uniform(0, 360, self.sources.count)
        heading_deg = np.where(np.isnan(self.heading_deg), chance_deg, self.heading_deg)
        return Scene(self.sources, self.drift_deg_s, heading_deg)

    def uv_at(self, time_s: ArrayLike) -> Real:
        """The directions (..., L, 2) at times (...); just (L, 2) if nothing drifts."""
        if not self.drift_deg_s.any():
            return self.sources.uv
        swept = np.radians(self.drift_deg_s * np.asarray(time_s)[..., None])[..., None]
        return np.asarray(np.cos(swept) * self.sources.uv + np.sin(swept) * self._course_uv)

    def waveforms(self, snapshots: int, rng: np.random.Generator) -> Complex:
        """Samples (L, T) with the sources' covariance, in units of the noise amplitude."""
        return np.asarray(self.amplitudes @ complex_noise((self.sources.count, snapshots), rng))

    @cached_property
    def amplitudes(self) -> Complex:
        """A square root (L, L) of the sources' covariance."""
        powers, axes = np.linalg.eigh(self.sources.snr)
        return np.asarray(axes * np.sqrt(np.maximum(powers, 0.0)))

    @cached_property
    def _course_uv(self) -> Real:
        """The x and y of the unit tangent along which each source sets off."""
        u, v, height = unit_vectors(self.sources.uv).T
        azimuth, heading = np.arctan2(v, u), np.radians(self.heading_deg)
        outward = height * np.array([np.cos(azimuth), np.sin(azimuth)])
        sideways = np.array([-np.sin(azimuth), np.cos(azimuth)])
        return np.asarray((np.cos(heading) * outward + np.sin(heading) * sideways).T)


def complex_noise(shape: tuple[int, ...], rng: np.random.Generator) -> Complex:
    """Circular Gaussian samples of unit power."""
    return np.asarray(rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5))
