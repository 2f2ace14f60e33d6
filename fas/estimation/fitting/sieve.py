"""Ruling out most of a wide aperture's deep grid from its compact patch alone.

A unit steering vector a lies at least as far from a subspace E as its part on any of the channels
does from theirs: ‖Π⊥ a‖² ≥ ‖a_S‖² sin²θ(a_S, E_S). On a compact patch S that part hardly changes
from one grid point to the next, so one of them can speak for a run of its neighbours.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fas.arrays import Complex, Indices, Real
from fas.estimation.fitting.beams import captured
from fas.estimation.fitting.tiles import Tile
from fas.geometry import pair_distances
from fas.kernels.matrices import orthonormal_basis
from fas.response.manifold import Aperture

_RUN_COLUMNS = 3  # with all their shells
_PATCH_RADIUS = 0.8  # wavelengths


@dataclass(frozen=True, eq=False)
class Sieve:
    """The R runs of points in some tiles.

    Attributes:
        patch: The channels S.
        middles: The middle point of each run, as `unit_steering` would give it on S, (2S, R).
        least: The share of a middle that must lie in E_S if any of its run is to be near E, (R,).
        tiles: Each of them, with the edges of its runs.
    """

    patch: Indices
    middles: Real
    least: Real
    tiles: list[tuple[Tile, Indices]]

    @classmethod
    def of(cls, tiles: list[Tile], aperture: Aperture, share: float) -> Self:
        """One that lets through every point of which more than `share` lies in a subspace."""
        apart_m = pair_distances(aperture.positions_m[: aperture.channels])
        is_close = (apart_m < _PATCH_RADIUS * aperture.wavelength_m) | np.isinf(apart_m)
        patch = np.flatnonzero(is_close[is_close.sum(axis=1).argmax()])
        edges = [_edges(tile) for tile in tiles]
        each = [_runs(tile, own, patch, share) for tile, own in zip(tiles, edges, strict=True)]
        middles, least = (np.concatenate(parts, axis=-1) for parts in zip(*each, strict=True))
        return cls(patch, middles, least, [*zip(tiles, edges, strict=True)])

    def passed(self, subspace: Complex) -> list[tuple[Real, Real]]:
        """The points and the steering of each stretch that may lie near any subspace (F, N, L)."""
        basis = np.array([orthonormal_basis(frame[self.patch]) for frame in subspace])
        may_be_near = captured(basis, None, self.middles).max(axis=0) >= self.least
        stretches, first = [], 0
        for tile, edges in self.tiles:
            end = first + len(edges) - 1
            if len(runs := may_be_near[first:end].nonzero()[0]):
                kept = slice(edges[runs[0]], edges[runs[-1] + 1])
                stretches.append((tile.points[kept], tile.steering[-1][:, kept]))
            first = end
        return stretches


def _edges(tile: Tile) -> Indices:
    """Where each run begins among a tile's points, and the last ends. None leaves its row."""
    rows, columns, _ = np.nonzero(tile.numbers >= 0)
    runs = rows * tile.numbers.shape[1] + columns // _RUN_COLUMNS
    return np.flatnonzero(np.diff(runs, prepend=-1, append=-1))


def _runs(tile: Tile, edges: Indices, patch: Indices, share: float) -> tuple[Real, Real]:
    """A tile's part of `Sieve.middles` and of `Sieve.least`."""
    steering = tile.steering[-1]
    on_patch = steering[2 * patch] + np.complex64(1j) * steering[2 * patch + 1]
    sizes = np.linalg.norm(on_patch, axis=0).clip(1e-9)
    middles = (on_patch / sizes)[:, (edges[:-1] + edges[1:]) // 2]
    cosines = np.abs((middles.conj().repeat(np.diff(edges), axis=1) * on_patch).sum(axis=0)) / sizes
    reach = np.arccos(cosines.clip(max=1)) + np.arcsin((math.sqrt(1 - share) / sizes).clip(max=1))
    least = np.cos(np.maximum.reduceat(reach, edges[:-1]))
    parts = np.stack([middles.real, middles.imag], axis=1).reshape(2 * len(patch), -1)
    return parts, least * np.abs(least)
