"""Search grids, in tiles so that a wide aperture's fine grid is never in memory at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter

from fas.arrays import Complex, Mask, Real, adjoint, lengths
from fas.directions.angles import onto_visible_disc
from fas.estimation.region import Region
from fas.response.manifold import Aperture
from fas.response.wave import seen_from

_PHASE_PER_STEP = 0.45  # RMS over the ports, in radians
WORST_GRID_LOSS = _PHASE_PER_STEP**2 / 2
"""The share of a peak's power that the nearest grid point can miss."""

ZOOM = 3
_ZOOMED_STEPS = (np.arange(ZOOM) - ZOOM // 2) / ZOOM

_COARSEST_PITCH = 0.08  # so that small arrays start within two steps of their minimum
_PARTS = np.array([[1], [1j]])  # Im vᴴa = Re (jv)ᴴa
_TILE_SIDE = 128
_KEPT_ENTRIES = 2**22  # steering entries that a grid may keep between scans
_MOST_DEEP_ENTRIES = 2**25  # beyond which the nearest shells are left out
_SLANTS = np.array([(0, 0), (0.9, 0), (0, 0.9), (0.64, 0.64), (0.64, -0.64)])


@dataclass(frozen=True, eq=False)
class Tile:
    """The G points of a rectangular patch of grid that are to be searched.

    Attributes:
        searched: Which points of the patch those are, (rows, columns) or (rows, columns, shells).
        points: Their u, v and, in a deep grid, inverse range: (G, 2 or 3).
        steering: For each aperture, their `unit_steering`.
    """

    searched: Mask
    points: Real
    steering: tuple[Real, ...]

    def is_peak(self, heights: Real) -> Mask:
        """Which of the heights (B, G) have no higher neighbour in their own shell.

        A sparse array's ridges run through the shells, and can hold more than one minimum.
        """
        padded = np.full((len(heights), *self.searched.shape), -np.inf, dtype=heights.dtype)
        padded[:, self.searched] = heights
        highest = maximum_filter(padded, size=3, axes=(1, 2), mode="nearest")
        return np.asarray(heights >= highest[:, self.searched])


class Grid:
    """Points in a region, at the pitch that the last and widest aperture needs.

    A plain grid holds directions. A deep one has `shells` of inverse range, from far inward. They
    are centred on that aperture's own ports, which needs the fewest.
    """

    def __init__(self, apertures: Sequence[Aperture], region: Region, shells: int = 0) -> None:
        self._apertures, self._region, self._shells = apertures, region, shells
        widest = apertures[-1]
        self._shift_m = widest.positions_m.mean(axis=0) - widest.centre_m
        spread = np.sqrt(np.diag(widest.phase_covariance).clip(1e-12))
        self._pitch = np.minimum(_PHASE_PER_STEP / spread, _COARSEST_PITCH)
        centres, radii = region.centres_uv, region.radii_uv[:, None]
        if shells:
            depths = self._shell_pitch_per_m * np.arange(shells)
            along = np.dstack(np.broadcast_arrays(*centres.T[:, None], depths[:, None]))
            centres = seen_from(along, self._shift_m)[..., :2]
            radii = radii * (1 + depths[-1] * lengths(self._shift_m))
        least, most = (centres - radii).reshape(-1, 2), (centres + radii).reshape(-1, 2)
        first = np.floor(np.maximum(least.min(axis=0), -1) / self._pitch)
        last = np.ceil(np.minimum(most.max(axis=0), 1) / self._pitch)
        if not widest.positions_m[:, 1].any():  # ports on the x-axis see u alone
            first[1] = last[1] = 0
        self._axes = [np.arange(first[p], last[p] + 1) * self._pitch[p] for p in range(2)]
        channels = sum(aperture.channels for aperture in apertures)
        # Of a deep grid's box, a small region takes only a slanting tube.
        disc_points = (
            np.pi * np.square(region.radii_uv + self._pitch.max()).sum() / self._pitch.prod()
        )
        self._shell_entries = min(np.prod(last - first + 1), disc_points) * channels
        self.is_small = self._shell_entries * max(shells, 1) <= _KEPT_ENTRIES

    def __iter__(self) -> Iterator[Tile]:
        return iter(self._kept) if self.is_small else self._tiles()

    def deepened(self, inverse_range_per_m: float = math.inf) -> "Grid":
        """The same region, from far to that inverse range or to the nearest that is sought."""
        deepest_per_m = min(max(inverse_range_per_m, 0.0), 1 / self._apertures[-1].nearest_m)
        wanted = 1 + round(deepest_per_m / self._shell_pitch_per_m)
        return _deep(self, min(wanted, max(int(_MOST_DEEP_ENTRIES // self._shell_entries), 1)))

    def peaks(self, heights_of: Callable[[Tile], Real], most: int) -> tuple[Real, Real]:
        """The heights (B, K) and points (B, K, 2 or 3) of each tile's `most` highest peaks.

        `heights_of` gives B surfaces (B, G) over a tile. Spare places have a height of −∞.
        """
        found_heights, found_points = [], []
        for tile in self:
            heights = heights_of(tile)
            heights[~tile.is_peak(heights)] = -np.inf
            best = np.argpartition(-heights, min(most, heights.shape[1] - 1), axis=1)[:, :most]
            found_heights.append(np.take_along_axis(heights, best, axis=1))
            found_points.append(tile.points[best])
        return np.concatenate(found_heights, axis=1), np.concatenate(found_points, axis=1)

    def finer_around(self, points: Real) -> Real:
        """Points that fill the cells of grid points (K, 2 or 3), `ZOOM` times as densely."""
        if not self._shells:
            cell = np.array([*product(_ZOOMED_STEPS, repeat=2)]) * self._pitch
            return (points[:, None] + cell).reshape(-1, 2)
        cell = np.array([*product(_ZOOMED_STEPS, repeat=3)])
        cell *= (*self._pitch, self._shell_pitch_per_m)
        finer = seen_from(points, self._shift_m)[:, None] + cell
        return seen_from(finer, -self._shift_m).reshape(-1, 3)

    @cached_property
    def _kept(self) -> list[Tile]:
        return list(self._tiles())

    @cached_property
    def _shell_pitch_per_m(self) -> float:
        """Curvature turns a port at p by k κ (|p|² − (p·e)²) / 2, which depends on the slant e."""
        widest = self._apertures[-1]
        offsets_m = widest.positions_m - widest.positions_m.mean(axis=0)
        across_m2 = np.vecdot(offsets_m, offsets_m) - (_SLANTS @ offsets_m.T) ** 2
        return float(_PHASE_PER_STEP / (widest.wavenumber * across_m2.std(axis=1).max() / 2))

    def _tiles(self) -> Iterator[Tile]:
        margin = float(lengths(self._pitch)) / 2
        side = max(_TILE_SIDE // math.isqrt(max(self._shells, 1)), 16)
        pieces = [np.array_split(axis, -(-len(axis) // side)) for axis in self._axes]
        depths = [self._shell_pitch_per_m * np.arange(self._shells)] if self._shells else []
        for u, v in product(*pieces):
            points = np.stack(np.meshgrid(u, v, *depths, indexing="ij"), axis=-1)
            searched = lengths(points) <= 1 + margin
            points[..., :2] = onto_visible_disc(points[..., :2])
            if self._shells:
                points = seen_from(points, -self._shift_m)
            searched &= self._region.contains(points[..., :2], margin)
            if searched.any():
                points = points[searched]
                steering = tuple(unit_steering(aperture, points) for aperture in self._apertures)
                yield Tile(searched, points, steering)


@lru_cache(maxsize=8)
def whole_disc(*apertures: Aperture) -> Grid:
    """The grid over all visible directions, kept for as long as the same apertures are in use."""
    return Grid(apertures, Region.everywhere())


@lru_cache(maxsize=4)
def _deep(grid: Grid, shells: int) -> Grid:
    return Grid(grid._apertures, grid._region, shells)


def unit_steering(aperture: Aperture, points: Real) -> Real:
    """Steering vectors of unit length, (2N, G): each channel's real part, then its imaginary part.

    Real products are several times quicker, and single precision is enough to pick starting points.
    """
    steering = aperture.wave(points.astype(np.float32)).response
    if aperture.mixing is not None:
        steering = aperture.mixing.astype(np.complex64) @ steering
    parts = np.stack([steering.real, steering.imag], axis=1).reshape(-1, len(points))
    parts /= np.sqrt(_power(parts[None]))
    return parts


def beams(vectors: Complex, steering: Real) -> Complex:
    """Vᴴ a, shape (K, G), for V (N, K) and candidates a as `unit_steering` gives them."""
    parts = _beams(vectors[None], steering)[0]
    return parts[::2] + np.complex64(1j) * parts[1::2]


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
