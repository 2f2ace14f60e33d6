"""Recursive MUSIC on a grid: where a fit starts, and the proof that no other lobe beats it."""

import math
from typing import NamedTuple

import numpy as np

from fas.arrays import Complex, Indices, Mask, Real
from fas.estimation.fitting.beams import captured, steering_of, unit_steering
from fas.estimation.fitting.fit import RIVAL_NATS, Fit
from fas.estimation.fitting.grid import NEAR_SUBSPACE, WORST_GRID_LOSS, ZOOM, Grid
from fas.estimation.fitting.likelihood import Likelihood
from fas.kernels.compiling import Indices1, Kernel, Reals2, Reals3, Singles1, Singles2, inner
from fas.kernels.matrices import put

_MOST_SUSPECTS = 1024
_MAIN_LOBE = 1.6  # lobe radii
_BLOCK = 128  # points
_SHORTLIST = 0.01  # of a grid's points; working out more of them costs what a scan does


class Scan(NamedTuple):
    """MUSIC's spectrum on a grid.

    Attributes:
        peaks: Each frame's highest point, (F, 2 or 3).
        near_frames: The frame of each of the next, (K,).
        near_points: The points that lie near a frame's signal subspace, (K, 2 or 3).
    """

    peaks: Real
    near_frames: Indices
    near_points: Real


def recursive_music(likelihood: Likelihood, grid: Grid) -> tuple[Real, Scan]:
    """Starts (F, I) from the widest state: MUSIC peaks, each with the earlier ones projected out.

    Also returns the first scan, in which nothing is projected out.
    """
    aperture, frames = likelihood.finest.aperture, likelihood.frames
    subspace = likelihood.finest.signal_subspace(likelihood.count)
    plain = _scan(subspace, None, grid)
    found = plain.peaks[:, None].repeat(likelihood.count, axis=1)
    # Every source lies near the subspace, so a lone frame need seldom scan a large grid again.
    shortlist = None
    if frames == 1 < likelihood.count and 0 < len(plain.near_points) < _SHORTLIST * grid.size:
        shortlist = unit_steering(aperture, plain.near_points)
    for source in range(1, likelihood.count):
        taken = steering_of(aperture, found[:, :source])
        heights = None if shortlist is None else captured(subspace, taken, shortlist)
        if heights is not None and heights.max() > NEAR_SUBSPACE:
            found[:, source] = plain.near_points[heights.argmax()]
        else:
            found[:, source] = _scan(subspace, taken, grid).peaks
    return found.reshape(frames, -1), plain


def _scan(subspace: Complex, taken: Complex | None, grid: Grid) -> Scan:
    """A sieve changes nothing, unless it lets through no point that is near the subspace."""
    for near in (subspace, None) if taken is None and grid.width == 3 else (None,):
        tops = np.full(len(subspace), -1, np.float32)
        peaks = np.zeros((len(subspace), grid.width))
        found = [
            _note_heights(captured(subspace, taken, steering), points, tops, peaks)
            for points, steering in grid.stretches(near)
        ]
        if near is None or tops.min() > NEAR_SUBSPACE:
            break
    if len(found) == 1:
        return Scan(peaks, *found[0])
    return Scan(peaks, *map(np.concatenate, zip(*found, strict=True)))


@Kernel
def _note_heights(
    heights: Singles2, points: Reals2, tops: Singles1, peaks: Reals2
) -> tuple[Indices, Real]:
    """Keep each frame's highest point so far, and list those near its subspace, as `Scan` does."""
    count = _count_above(heights.ravel(), NEAR_SUBSPACE)
    near_frames, near_points = np.empty(count, np.int64), np.empty((count, points.shape[1]))
    count = 0
    for frame in range(len(heights)):
        own = heights[frame]
        for first in range(0, len(own), _BLOCK):
            if _count_above(own[first : first + _BLOCK], min(tops[frame], NEAR_SUBSPACE)) == 0:
                continue
            for point in range(first, min(first + _BLOCK, len(own))):
                if own[point] > tops[frame]:
                    tops[frame] = own[point]
                    put(peaks[frame], points[point])
                if own[point] > np.float32(NEAR_SUBSPACE):
                    near_frames[count] = frame
                    put(near_points[count], points[point])
                    count += 1
    return near_frames, near_points


@inner
def _count_above(heights: Real, level: float) -> int:
    """The processor counts eight at a time, which makes this the way to pass over a dull block."""
    count, single = 0, np.float32(level)
    for point in range(len(heights)):
        count += 1 if heights[point] > single else 0
    return count


def is_global(fit: Fit, grid: Grid, scan: Scan) -> Mask:
    """Whether no other lobe can hold a better fit.

    Directions at an angle θ from the signal subspace cost at least (λ_L − λ_{L+1}) sin²θ above
    the floor. So if the fit is close to the floor, any better one lies near that subspace, and
    there is none if all the grid points that do belong to the lobes already found. A sparse
    array's sidelobes can seem that near on the grid, so they get a closer look.
    """
    likelihood = fit.likelihood
    aperture = likelihood.finest.aperture
    phase_covariance = aperture.point_covariance if likelihood.ranged else aperture.phase_covariance
    excess, gap = fit.cost - likelihood.floor, likelihood.gap
    proven = excess < gap * (WORST_GRID_LOSS / 2)
    frames, points = scan.near_frames, scan.near_points
    astray = proven[frames] & _are_astray(fit.points, frames, points, phase_covariance)
    for frame in set(frames[astray].tolist()):
        suspects = points[astray & (frames == frame)]
        proven[frame] = (
            len(suspects) <= _MOST_SUSPECTS
            and _least_sine(likelihood, frame, grid.finer_around(suspects)) ** 2 * gap[frame]
            > 2 * excess[frame] + RIVAL_NATS
        )
    return proven


@Kernel
def _are_astray(found: Reals3, frames: Indices1, points: Reals2, phase_covariance: Reals2) -> Mask:
    """Whether each point lies outside the main lobes of all that its frame has found."""
    astray, width = np.empty(len(points), np.bool_), points.shape[1]
    for row in range(len(points)):
        nearest, own = math.inf, found[frames[row]]
        for path in range(len(own)):
            lobes_squared = 0.0
            for first in range(width):
                for second in range(width):
                    both = own[path, first] - points[row, first]
                    both *= own[path, second] - points[row, second]
                    lobes_squared += both * phase_covariance[first, second]
            nearest = min(nearest, lobes_squared)
        astray[row] = nearest > _MAIN_LOBE**2
    return astray


def _least_sine(likelihood: Likelihood, frame: int, zoomed: Real) -> float:
    """A floor on sin θ from the signal subspace, between these points and with the ports astray."""
    aperture = likelihood.finest.aperture
    subspace = likelihood.finest.signal_subspace(likelihood.count)[frame, None]
    highest = captured(subspace, None, unit_steering(aperture, zoomed)).max()
    between = math.sqrt(WORST_GRID_LOSS * likelihood.width / 2) / ZOOM
    astray = 2 * math.sqrt(np.square(aperture.error_modes).sum() / aperture.channels)
    return max(math.sqrt(max(1 - highest, 0.0)) - between - astray, 0.0)
