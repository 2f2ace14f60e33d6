"""The true sources, how they move and fade, and the walls that echo them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from emulator.course import Arcs, Course
from fas import Aperture, PatternModel, Sources
from fas.arrays import Complex, Indices, Mask, Real
from fas.directions.angles import unit_vectors
from fas.response.wave import points_at

_CLOSEST = 0.1  # of its first range: where a source that approaches comes to a halt


@dataclass(frozen=True)
class Wall:
    """An endless flat mirror at right angles to the array's plane.

    Attributes:
        axis: The coordinate that is the same all over it.
        position_m: That coordinate.
        reflection: The factor on a wave's amplitude, the same at every angle.
    """

    axis: Literal["x", "y"]
    position_m: float
    reflection: complex

    def mirrored(self, points_m: Real) -> Real:
        """The images of places (..., 2 or 3)."""
        images_m = np.array(points_m, dtype=float)
        across = "xy".index(self.axis)
        images_m[..., across] = 2 * self.position_m - images_m[..., across]
        return images_m


@dataclass(frozen=True, eq=False)
class Scene:
    """Gaussian sources, each moving at a steady rate, along a great circle unless it turns.

    Attributes:
        sources: Where they are at time zero, and their SNR.
        drift_deg_s: Each one's rate, (L,).
        heading_deg: Which way each sets off: 0 is away from broadside, 90 is towards greater
            azimuth. NaN leaves it to chance, (L,).
        walls: Each echoes every source once. Echoes of echoes are left out.
        courses: Each source's turns, fades and change of range; or none at all.
    """

    sources: Sources
    drift_deg_s: Real
    heading_deg: Real
    walls: tuple[Wall, ...] = ()
    courses: tuple[Course, ...] = ()

    @property
    def is_still(self) -> bool:
        """Whether the scene is the same at all times."""
        changes = any(course.fades or course.range_rate_m_s for course in self.courses)
        return not (changes or self.drift_deg_s.any())

    def realised(self, rng: np.random.Generator) -> "Scene":
        """The scene with a random heading wherever none was given."""
        chance_deg = rng.uniform(0, 360, self.sources.count)
        heading_deg = np.where(np.isnan(self.heading_deg), chance_deg, self.heading_deg)
        return replace(self, heading_deg=heading_deg)

    def uv_at(self, time_s: ArrayLike) -> Real:
        """The directions (..., L, 2) at times (...); just (L, 2) if nothing drifts."""
        if not self.drift_deg_s.any():
            return self.sources.uv
        if self._arcs:
            return np.stack([arcs.uv_at(np.asarray(time_s)) for arcs in self._arcs], axis=-2)
        swept = np.radians(self.drift_deg_s * np.asarray(time_s)[..., None])[..., None]
        return np.asarray(np.cos(swept) * self.sources.uv + np.sin(swept) * self._tangents[:, :2])

    def sources_at(self, time_s: float) -> Sources:
        """The sources that are on the air then, where they stand and as strong as they are."""
        if not self.courses:
            return replace(self.sources, uv=self.uv_at(time_s))
        points = self._points_at(time_s)[self.on_air(time_s)]
        levels = self._levels(time_s)
        snr = (self.sources.snr * np.outer(levels, levels))[np.ix_(levels > 0, levels > 0)]
        return Sources(points[:, :2], snr, points[:, 2])

    def on_air(self, time_s: float) -> Mask:
        """Which sources transmit then, however faintly, (L,)."""
        return self._levels(time_s) > 0 if self.courses else np.ones(self.sources.count, bool)

    def steering(self, aperture: Aperture, time_s: ArrayLike) -> Complex:
        """What the channels receive of each source and its echoes, (..., channels, L).

        An echo at a port is the source's own wave at that port's image behind the wall.
        """
        points = self._points_at(time_s)
        steering = aperture.steering(points)
        for wall in self.walls:
            images = replace(
                aperture,
                positions_m=wall.mirrored(aperture.positions_m),
                seen_from_m=aperture.centre_m,
                pattern=aperture.pattern and _MirroredPattern(aperture.pattern, wall),
            )
            steering = steering + wall.reflection * images.steering(points)
        if any(course.fades for course in self.courses):
            return steering * self._levels(time_s)[..., None, :]
        return steering

    def waveforms(self, snapshots: int, rng: np.random.Generator) -> Complex:
        """Samples (L, T) with the sources' covariance, in units of the noise amplitude."""
        return np.asarray(self.amplitudes @ complex_noise((self.sources.count, snapshots), rng))

    @cached_property
    def amplitudes(self) -> Complex:
        """A square root (L, L) of the sources' covariance."""
        powers, axes = np.linalg.eigh(self.sources.snr)
        return np.asarray(axes * np.sqrt(np.maximum(powers, 0.0)))

    def _points_at(self, time_s: ArrayLike) -> Real:
        uv = self.uv_at(time_s)
        inverse_per_m = self.sources.inverse_range_per_m
        if any(rates_m_s := [course.range_rate_m_s for course in self.courses]):
            growth = 1 + inverse_per_m * np.multiply.outer(time_s, rates_m_s)
            inverse_per_m = inverse_per_m / np.maximum(growth, _CLOSEST)
            uv = np.broadcast_to(uv, (*growth.shape, 2))
        return points_at(uv, inverse_per_m)

    def _levels(self, time_s: ArrayLike) -> Real:
        return np.stack([course.amplitude(np.asarray(time_s)) for course in self.courses], axis=-1)

    @cached_property
    def _arcs(self) -> list[Arcs]:
        """Each source's way, if any of them turns."""
        if not any(course.turns or course.turn_rate_deg_s for course in self.courses):
            return []
        starts = unit_vectors(self.sources.uv), self._tangents, self.drift_deg_s, self.courses
        return [Arcs(*start) for start in zip(*starts, strict=True)]

    @cached_property
    def _tangents(self) -> Real:
        """The unit tangent along which each source sets off, (L, 3)."""
        u, v, height = unit_vectors(self.sources.uv).T
        azimuth, heading = np.arctan2(v, u), np.radians(self.heading_deg)
        outward = np.array([height * np.cos(azimuth), height * np.sin(azimuth), -np.hypot(u, v)])
        sideways = np.array([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth])
        return np.asarray((np.cos(heading) * outward + np.sin(heading) * sideways).T)


@dataclass(frozen=True)
class _MirroredPattern:
    """The patterns of the ports' images."""

    pattern: PatternModel
    wall: Wall

    def log_gain(self, uv: Real) -> Complex:
        return self.pattern.log_gain(uv * self._signs)

    def slopes(self, uv: Real) -> Complex:
        return self.pattern.slopes(uv * self._signs) * self._signs

    def of_ports(self, rows: Indices) -> "_MirroredPattern":
        return _MirroredPattern(self.pattern.of_ports(rows), self.wall)

    @property
    def _signs(self) -> Real:
        return np.array([-1.0, 1.0] if self.wall.axis == "x" else [1.0, -1.0])


def complex_noise(shape: tuple[int, ...], rng: np.random.Generator) -> Complex:
    """Circular Gaussian samples of unit power."""
    return np.asarray(rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5))
