"""Search grids, in tiles so that a wide aperture's fine grid is never in memory at once."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from fas.arrays import Complex, Real, lengths
from fas.estimation.fitting.beams import unit_steering
from fas.estimation.fitting.sieve import Sieve
from fas.estimation.fitting.tiles import Tile, searched_points
from fas.estimation.region import Region
from fas.response.manifold import Aperture
from fas.response.wave import seen_from

_PHASE_PER_STEP = 0.45  # RMS over the ports, in radians
WORST_GRID_LOSS = _PHASE_PER_STEP**2 / 2
"""The share of a peak's power that the nearest grid point can miss."""

NEAR_SUBSPACE = 1 - 2 * WORST_GRID_LOSS
"""A grid point is near a subspace if this share of its steering vector lies in it."""

ZOOM = 3
_ZOOMED_STEPS = (np.arange(ZOOM) - ZOOM // 2) / ZOOM
_ZOOMED_SQUARE, _ZOOMED_CUBE = (np.array([*product(_ZOOMED_STEPS, repeat=n)]) for n in (2, 3))

_COARSEST_PITCH = 0.08  # so that small arrays start within two steps of their minimum
_TILE_SIDE = 128
_KEPT_ENTRIES = 2**22  # steering entries that a grid may keep between scans
_MOST_DEEP_ENTRIES = 2**25  # beyond which the nearest shells are left out
_SLANTS = np.array([(0, 0), (0.9, 0), (0, 0.9), (0.64, 0.64), (0.64, -0.64)])


class Grid:
    """Points in a region, at the pitch that the last and widest aperture needs.

    A plain grid holds directions. A deep one has `shells` of inverse range, from far inward. They
    are centred on that aperture's own ports, which needs the fewest.
    """

    def __init__(self, apertures: Sequence[Aperture], region: Region, shells: int = 0) -> None:
        self._apertures, self._region, self._shells = apertures, region, shells
        self.width, widest = 3 if shells else 2, apertures[-1]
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
        self.size = self._shell_entries * max(shells, 1) / channels
        self.is_small = self._shell_entries * max(shells, 1) <= _KEPT_ENTRIES

    def __iter__(self) -> Iterator[Tile]:
        return iter(self._kept) if self.is_small else self._tiles()

    def stretches(self, near: Complex | None = None) -> Iterable[tuple[Real, Real]]:
        """Points with their steering on the widest aperture: all, or at least those `near`.

        That is a subspace for each frame, (F, N, L).
        """
        # A sieve costs ten scans to make, and a grid for two looks seldom serves another frame.
        if near is None or not (self._shells and self.is_small and len(self._apertures) == 1):
            return ((tile.points, tile.steering[-1]) for tile in self)
        return self._sieve.passed(near)

    def deepened(self, inverse_range_per_m: float = math.inf) -> "Grid":
        """The same region, from far to that inverse range or to the nearest that is sought."""
        deepest_per_m = min(max(inverse_range_per_m, 0.0), 1 / self._apertures[-1].nearest_m)
        wanted = 1 + round(deepest_per_m / self._shell_pitch_per_m)
        return _deep(self, min(wanted, max(int(_MOST_DEEP_ENTRIES // self._shell_entries), 1)))

    def peaks(self, heights_of: Callable[[Tile], Real], most: int) -> tuple[Real, Real]:
        """The heights (B, K) and points (B, K, 2 or 3) of each tile's `most` highest peaks.

        `heights_of` gives B surfaces (B, G) over a tile. Spare places have a height of −∞.
        """
        heights, points = zip(*(tile.peaks(heights_of(tile), most) for tile in self), strict=True)
        return np.concatenate(heights, axis=1), np.concatenate(points, axis=1)

    def finer_around(self, points: Real) -> Real:
        """Points that fill the cells of grid points (K, 2 or 3), `ZOOM` times as densely."""
        if not self._shells:
            return (points[:, None] + _ZOOMED_SQUARE * self._pitch).reshape(-1, 2)
        cell = _ZOOMED_CUBE * (*self._pitch, self._shell_pitch_per_m)
        finer = seen_from(points, self._shift_m)[:, None] + cell
        return seen_from(finer, -self._shift_m).reshape(-1, 3)

    @cached_property
    def _kept(self) -> list[Tile]:
        return list(self._tiles())

    @cached_property
    def _sieve(self) -> Sieve:
        return Sieve.of(self._kept, self._apertures[-1], NEAR_SUBSPACE)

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
        pieces = [
            np.array_split(axis, -(-len(axis) // side)) if len(axis) > side else [axis]
            for axis in self._axes
        ]
        depths = self._shell_pitch_per_m * np.arange(self._shells) if self._shells else np.zeros(1)
        discs = np.column_stack([self._region.centres_uv, self._region.radii_uv])
        for u, v in product(*pieces):
            numbers, points = searched_points(u, v, depths, -self._shift_m, discs, margin)
            if len(points):
                points = points[:, : self.width].copy()
                steering = tuple(unit_steering(aperture, points) for aperture in self._apertures)
                yield Tile(numbers, points, steering)


@lru_cache(maxsize=8)
def whole_disc(*apertures: Aperture) -> Grid:
    """The grid over all visible directions, kept for as long as the same apertures are in use."""
    return Grid(apertures, Region.everywhere())


@lru_cache(maxsize=4)
def _deep(grid: Grid, shells: int) -> Grid:
    return Grid(grid._apertures, grid._region, shells)
