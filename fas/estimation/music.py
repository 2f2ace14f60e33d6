"""The MUSIC spectrum and its peaks."""

import numpy as np
from scipy.ndimage import maximum_filter

from fas.arguments import checked
from fas.arrays import Complex, Real, adjoint, lengths
from fas.directions.angles import onto_visible_disc
from fas.estimation.look import Look
from fas.geometry import square_patch

_POINTS_PER_LOBE = 24  # MUSIC's peaks are much narrower than the beam
_MOST_POINTS_PER_AXIS = 601
_BLOCK_POINTS = 8192
_ZOOM = square_patch(5, 0.5, (-1.0, -1.0))


@checked
def music_spectrum(look: Look, sources: int, uv: Real) -> Real:
    """‖a‖² / ‖E_nᴴ a‖² of one frame at directions (..., 2). It is about 1 away from any source."""
    return _spectrum(look, _noise_subspace(look, sources), uv)


def music_peaks(look: Look, sources: int) -> tuple[Real, Real]:
    """The highest peaks of one frame's spectrum over the visible disc, refined off the grid.

    Returns:
        Up to `sources` directions (K, 2), and each peak's height over the spectrum's median.
    """
    noise = _noise_subspace(look, sources)
    side = int(min(2 * _POINTS_PER_LOBE / look.aperture.lobe_radius, _MOST_POINTS_PER_AXIS)) | 1
    pitch = 2 / (side - 1)
    points = square_patch(side, pitch, (-1.0, -1.0)).reshape(side, side, 2)
    visible = lengths(points) <= 1
    heights = np.zeros((side, side))
    heights[visible] = _spectrum(look, noise, points[visible])
    is_peak = visible & (heights >= maximum_filter(heights, size=3))
    peaks = points[is_peak][np.argsort(-heights[is_peak])[: 2 * sources + 2]]
    for _ in range(12):
        nearby = onto_visible_disc(peaks[:, None] + 2 * pitch * _ZOOM)
        peaks = nearby[np.arange(len(peaks)), _spectrum(look, noise, nearby).argmax(axis=1)]
        pitch /= 2
    prominence = _spectrum(look, noise, peaks) / np.median(heights[visible])
    order = np.argsort(-prominence)
    peaks, prominence = peaks[order], prominence[order]
    # A ridge that crosses the grid obliquely shows as several peaks, which climb to the same one.
    repeats = np.tril(lengths(peaks[:, None] - peaks) < 1 / side, k=-1).any(axis=1)
    return peaks[~repeats][:sources], prominence[~repeats][:sources]


def _noise_subspace(look: Look, sources: int) -> Complex:
    vectors = np.linalg.eigh(look.frames[0]).eigenvectors
    return np.asarray(vectors[:, : look.aperture.channels - sources])


def _spectrum(look: Look, noise: Complex, uv: Real) -> Real:
    points, heights = uv.reshape(-1, 2), []
    for block in np.array_split(points, len(points) // _BLOCK_POINTS + 1):
        steering = look.aperture.steering(block)
        null = np.linalg.norm(adjoint(noise) @ steering, axis=0) / np.linalg.norm(steering, axis=0)
        heights.append(1 / np.maximum(null**2, 1e-15))
    return np.concatenate(heights).reshape(uv.shape[:-1])
