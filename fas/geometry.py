"""Where ports stand. A layout is an (N, 2) array of x, y positions, seed ports first."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fas.arrays import Mask, Real, lengths
from fas.errors import InfeasibleError

SPEED_OF_LIGHT_M_S = 299_792_458.0
TOLERANCE_M = 1e-9
"""Rounding that a comparison of lengths forgives."""


def square_patch(side: int, pitch_m: float, origin_m: ArrayLike = (0.0, 0.0)) -> Real:
    """A side × side grid, shape (side², 2), from its corner of least x and y; y runs fastest."""
    steps = np.indices((side, side), dtype=float).reshape(2, -1).T
    return np.asarray(np.add(origin_m, pitch_m * steps))


def standby_layout(
    seed_side: int, free_ports: int, pitch_m: float, seed_origin_m: ArrayLike, region_m: ArrayLike
) -> Real:
    """The seed patch, then the free ports parked on the same grid as closely as the region allows.

    The patch grows a row and a column at a time towards the region's centre, so seven free ports
    complete a 3 × 3 seed to a 4 × 4 patch.
    """
    origin_m, region_m = np.asarray(seed_origin_m, dtype=float), np.asarray(region_m, dtype=float)
    seed_m = square_patch(seed_side, pitch_m, origin_m)
    margin = free_ports + 1
    steps = square_patch(seed_side + 2 * margin, 1.0, (-margin, -margin))
    sites_m = origin_m + pitch_m * steps
    inward = np.where(seed_m.mean(axis=0) <= region_m / 2 + TOLERANCE_M, 1, -1)
    offsets = (steps - (seed_side - 1) / 2) * inward
    shell = np.abs(offsets).max(axis=1)
    usable = (shell > seed_side / 2 - 0.25) & np.all(
        (sites_m >= -TOLERANCE_M) & (sites_m <= region_m + TOLERANCE_M), axis=1
    )
    if usable.sum() < free_ports:
        raise InfeasibleError(
            f"The region has room to park {usable.sum()} free ports beside the seed, not "
            f"{free_ports}. Enlarge the region or use fewer ports."
        )
    # Sites ahead of the seed come half a shell before those behind it.
    order = np.lexsort((np.maximum(offsets - 0.25, 0.25 - offsets).max(axis=1), ~usable))
    return np.concatenate([seed_m, sites_m[order[:free_ports]]])


def pair_distances(layout: Real) -> Real:
    """Distances (..., N, N) between the ports of layouts (..., N, 2); infinite on the diagonal."""
    distances = lengths(layout[..., :, None, :] - layout[..., None, :, :])
    np.einsum("...ii->...i", distances)[...] = math.inf
    return distances


def coordinate_covariance(layout: Real) -> Real:
    """Σ_r = mean of (r − r̄)(r − r̄)ᵀ, shape (..., 2, 2): all that one source's FIM sees."""
    centred = layout - layout.mean(axis=-2, keepdims=True)
    return np.asarray(centred.mT @ centred / layout.shape[-2])


def distance_to_segment(points: Real, start: Real, end: Real) -> Real:
    """Distance from points to the segments from `start` to `end`; all (..., 2), broadcast."""
    # By component, since NumPy is slow over a last axis of two.
    span_x, span_y = end[..., 0] - start[..., 0], end[..., 1] - start[..., 1]
    x, y = points[..., 0] - start[..., 0], points[..., 1] - start[..., 1]
    along = (x * span_x + y * span_y) / np.maximum(span_x**2 + span_y**2, 1e-300)
    along = np.minimum(np.maximum(along, 0.0), 1.0)
    return np.sqrt((x - along * span_x) ** 2 + (y - along * span_y) ** 2)


def distance_between_segments(segment: Real, others: Real) -> Real:
    """The least distance (K,) from a segment (2, 2) to each of the others (K, 2, 2)."""
    own_ends = distance_to_segment(segment[:, None], others[:, 0], others[:, 1]).min(axis=0)
    their_ends = distance_to_segment(others, segment[0], segment[1]).min(axis=1)
    crossing = _straddles(others, segment[None]) & _straddles(segment[None], others)
    return np.where(crossing, 0.0, np.minimum(own_ends, their_ends))


def _straddles(segments: Real, lines: Real) -> Mask:
    """Whether each segment's ends lie on opposite sides of the line through the other's."""
    span, offsets = lines[:, 1:] - lines[:, :1], segments - lines[:, :1]
    sides = span[..., 0] * offsets[..., 1] - span[..., 1] * offsets[..., 0]
    # Rounding scatters the ends of collinear segments to either side.
    noise = TOLERANCE_M * lengths(span)[:, 0]
    return np.asarray((sides.min(axis=1) < -noise) & (sides.max(axis=1) > noise))
