"""A rectangle of directions that a receiver is told to search, and MUSIC's peaks inside it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter

from fas.arrays import Mask, Real, lengths
from fas.directions.angles import onto_visible_disc
from fas.errors import InputError
from fas.estimation.look import Look
from fas.estimation.music import music_spectrum
from fas.geometry import square_patch
from fas.sources import Sources

_PITCH = 0.01  # a sector of 0.6 × 0.48 then has the paper's 61 × 49 points
_POINTS_PER_LOBE = 3
_ZOOM = np.array(sorted(square_patch(9, 0.5, (-2.0, -2.0)), key=np.linalg.norm))  # ties stay put
_MOST_ZOOMS = 40
_ACCURACY = 3e-6


@dataclass(frozen=True)
class Sector:
    """The visible part of a rectangle in the (u, v) plane. By default it is the whole sky."""

    centre_uv: tuple[float, float] = (0.0, 0.0)
    size_uv: tuple[float, float] = (2.0, 2.0)

    def __post_init__(self) -> None:
        if not np.hypot(*self.centre_uv) < 1:
            raise InputError("A sector's centre must be visible: u² + v² must be below 1.")
        if not all(0 < size <= 2 for size in self.size_uv):
            raise InputError("A sector's width and height must be above 0 and at most 2.")

    def grid(self, pitch: float = _PITCH) -> Real:
        """Points (U, V, 2) that span the rectangle, centre included, at most `pitch` apart."""
        axes = (
            centre + size * np.linspace(-0.5, 0.5, 2 * int(np.ceil(size / (2 * pitch) - 1e-9)) + 1)
            for centre, size in zip(self.centre_uv, self.size_uv, strict=True)
        )
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)

    def confine(self, uv: Real) -> Real:
        """Directions (..., 2) pulled inside."""
        half = np.divide(self.size_uv, 2)
        return onto_visible_disc(uv.clip(self.centre_uv - half, self.centre_uv + half))

    def prior(self, count: int, snr_db: float, samples: int, rng: np.random.Generator) -> Sources:
        """Scenes (samples, count, 2) whose sources are independent and uniform over the sector."""
        uv = np.empty((0, 2))
        while len(uv) < samples * count:
            draws = self.centre_uv + (rng.random((samples * count, 2)) - 0.5) * self.size_uv
            uv = np.concatenate([uv, draws[lengths(draws) < 1]])
        snr = Sources.at(uv[:count], snr_db).snr
        return Sources(uv[: samples * count].reshape(samples, count, 2), snr)


def grid_peaks(look: Look, sources: int, sector: Sector) -> Real:
    """The local maxima (K, 2) of the MUSIC spectrum on the sector's grid, highest first.

    A slope that is cut off by the sector's edge is no peak, unless it is the highest point of all.
    """
    points = sector.grid(_pitch(look))
    visible = lengths(points) <= 1
    heights = np.zeros(visible.shape)
    heights[visible] = music_spectrum(look, sources, points[visible])
    highest_nearby = maximum_filter(heights, size=3, mode="constant", cval=heights.max())
    is_peak: Mask = visible & (heights >= highest_nearby)
    return points[is_peak][np.argsort(-heights[is_peak])]


def sector_peaks(look: Look, sources: int, sector: Sector) -> Real:
    """Up to `sources` highest MUSIC peaks (K, 2), refined off the grid. Merged ones count once."""
    peaks, pitch = grid_peaks(look, sources, sector)[: 4 * sources], _pitch(look)
    steps = np.full(len(peaks), pitch)
    for _ in range(_MOST_ZOOMS):
        nearby = sector.confine(peaks[:, None] + steps[:, None, None] * _ZOOM)
        heights = music_spectrum(look, sources, nearby)
        best = heights.argmax(axis=1)
        peaks = nearby[np.arange(len(peaks)), best]
        # An oblique ridge shows as a row of grid peaks, which must walk up it before closing in.
        steps /= np.where(lengths(_ZOOM[best]) > 1, 1, 3)
        if steps.max() < _ACCURACY:
            break
    peaks = peaks[np.argsort(-heights.max(axis=1))]
    repeats = np.tril(lengths(peaks[:, None] - peaks) < pitch / 2, k=-1).any(axis=1)
    return np.asarray(peaks[~repeats][:sources])


def _pitch(look: Look) -> float:
    return min(_PITCH, look.aperture.lobe_radius / _POINTS_PER_LOBE)
