"""Search grids, in tiles so that a wide aperture's fine grid is never in memory at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter

from fas.angles import onto_visible_disc
from fas.arrays import Complex, Mask, Real, adjoint, lengths, phasors
from fas.estimation.region import Region
from fas.geometry import square_patch
from fas.manifold import Aperture

_PHASE_PER_STEP = 0.45  # RMS over the ports, in radians
WORST_GRID_LOSS = _PHASE_PER_STEP**2 / 2
"""The share of a peak's power that the nearest grid point can miss."""

ZOOM = 3
_ZOOMED_CELL = square_patch(5, 1 / ZOOM, (-2 / ZOOM, -2 / ZOOM))

_COARSEST_PITCH = 0.04  # so that small arrays start within two steps of their minimum
_PARTS = np.array([[1], [1j]])  # Im vᴴa = Re (jv)ᴴa
_TILE_SIDE = 128
_KEPT_ENTRIES = 2**21  # steering entries that a grid may keep between scans


@dataclass(frozen=True, eq=False)
class Tile:
    """The G points of a rectangular patch of grid that are to be searched.

    Attributes:
        searched: Which points of the rectangle those are, (rows, columns).
        uv: Their directions, (G, 2).
        steering: For each aperture, their `unit_steering`.
    """

    searched: Mask
    uv: Real
    steering: tuple[Real, ...]

    def is_peak(self, heights: Real) -> Mask:
        """Which of the heights (B, G) have no higher neighbour."""
        padded = np.full((len(heights), *self.searched.shape), -np.inf, dtype=heights.dtype)
        padded[:, self.searched] = heights
        highest = maximum_filter(padded, size=3, axes=(1, 2), mode="nearest")
        return np.asarray(heights >= highest[:, self.searched])


class Grid:
    """Directions in a region, at the pitch that the last and widest aperture needs."""

    def __init__(self, apertures: Sequence[Aperture], region: Region) -> None:
        self._apertures, self._region = apertures, region
        spread = np.sqrt(np.diag(apertures[-1].phase_covariance))
        self._pitch = np.minimum(_PHASE_PER_STEP / spread, _COARSEST_PITCH)
        radii = region.radii_uv[:, None]
        first = np.floor(np.maximum((region.centres_uv - radii).min(axis=0), -1) / self._pitch)
        last = np.ceil(np.minimum((region.centres_uv + radii).max(axis=0), 1) / self._pitch)
        self._axes = [np.arange(first[p], last[p] + 1) * self._pitch[p] for p in range(2)]
        entries = np.prod(last - first + 1) * sum(aperture.channels for aperture in apertures)
        self._kept = list(self._tiles()) if entries <= _KEPT_ENTRIES else None

    def __iter__(self) -> Iterator[Tile]:
        return self._tiles() if self._kept is None else iter(self._kept)

    def finer_around(self, uv: Real) -> Real:
        """Points (25 K, 2) that fill the cells of grid points (K, 2), `ZOOM` times as densely."""
        return (uv[:, None] + _ZOOMED_CELL * self._pitch).reshape(-1, 2)

    def _tiles(self) -> Iterator[Tile]:
        margin = float(lengths(self._pitch)) / 2
        pieces = [np.array_split(axis, -(-len(axis) // _TILE_SIDE)) for axis in self._axes]
        for u, v in product(*pieces):
            points = np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1)
            searched = self._region.contains(points, margin) & (lengths(points) <= 1 + margin)
            if searched.any():
                uv = onto_visible_disc(points[searched])
                yield Tile(searched, uv, tuple(unit_steering(a, uv) for a in self._apertures))


@lru_cache(maxsize=8)
def whole_disc(*apertures: Aperture) -> Grid:
    """The grid over all visible directions, kept for as long as the same apertures are in use."""
    return Grid(apertures, Region.everywhere())


def unit_steering(aperture: Aperture, uv: Real) -> Real:
    """Steering vectors of unit length, (2N, G): each channel's real part, then its imaginary part.

    Real products are several times quicker, and single precision is enough to pick starting points.
    """
    centred = aperture.phase_positions - aperture.phase_positions.mean(axis=0)
    steering = phasors((centred @ uv.T).astype(np.float32))
    if aperture.mixing is None:
        steering *= len(steering) ** -0.5
    else:
        steering = aperture.mixing.astype(np.complex64) @ steering
        steering /= np.linalg.norm(steering, axis=0)
    return np.stack([steering.real, steering.imag], axis=1).reshape(-1, len(uv))


def captured(signal: Complex, taken: Complex | None, steering: Real) -> Real:
    """‖Yᴴ Π⊥ a‖² / ‖Π⊥ a‖², shape (B, G): how much more of Y one more direction would explain.

    Args:
        signal: Y, (B or 1, N, K).
        taken: An orthonormal basis (B, N, J) of the directions already fitted, which Π⊥ removes.
        steering: The candidates a, as `unit_steering` gives them.
    """
    if taken is None:
        return _power(_beams(signal, steering))
    remainder = signal - taken @ (adjoint(taken) @ signal)
    beams, split = _beams(np.concatenate([remainder, taken], axis=2), steering), 2 * signal.shape[2]
    return _power(beams[:, :split]) / np.maximum(1 - _power(beams[:, split:]), 1e-4)


def _beams(vectors: Complex, steering: Real) -> Real:
    """The real and imaginary parts (B, 2K, G) of Vᴴ a, for V (B, N, K), as one matrix product."""
    rows = np.multiply(vectors.mT[:, :, None, :], _PARTS, dtype=np.complex64, order="C")
    beams = rows.view(np.float32).reshape(-1, len(steering)) @ steering
    return beams.reshape(len(vectors), -1, steering.shape[1])


def _power(beams: Real) -> Real:
    return np.asarray(np.einsum("bkg,bkg->bg", beams, beams))
