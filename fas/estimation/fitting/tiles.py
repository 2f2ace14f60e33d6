"""One rectangular patch of a search grid: its points, and the peaks of surfaces over them."""

import math
from dataclasses import dataclass

import numpy as np

from fas.arrays import Indices, Real
from fas.kernels.compiling import Indices2, Indices3, Kernel, Reals1, Reals2, Singles2, inner
from fas.response.rays import moved_centre


@dataclass(frozen=True, eq=False)
class Tile:
    """The G points of a patch that are to be searched.

    Attributes:
        numbers: Each place's row among the points, or −1, (rows, columns, shells).
        points: Their u, v and, in a deep grid, inverse range: (G, 2 or 3).
        steering: For each aperture, their `unit_steering`.
    """

    numbers: Indices
    points: Real
    steering: tuple[Real, ...]

    def peaks(self, heights: Real, most: int) -> tuple[Real, Real]:
        """The heights (B, most) and the points of the highest peaks of surfaces (B, G).

        A peak has no higher neighbour in its own shell: a sparse array's ridges run through the
        shells, and can hold more than one minimum. Spare places have a height of −∞.
        """
        assert heights.shape[1] == len(self.points)
        tops = np.full((len(heights), most), -np.inf, np.float32)
        chosen = np.zeros(tops.shape, np.int64)
        _fill_peaks(self.numbers, heights, tops, chosen)
        return tops, self.points[chosen]


@Kernel
def searched_points(
    u: Reals1, v: Reals1, depths: Reals1, shift_m: Reals1, discs: Reals2, margin: float
) -> tuple[Indices, Real]:
    """A patch's `Tile.numbers` and its points (G, 3), as seen from a centre moved by `shift_m`.

    They lie within `margin` of the visible disc and of one of the `discs`, rows of u, v and radius.
    """
    numbers = np.empty((len(u), len(v), len(depths)), np.int64)
    points, count = np.empty((numbers.size, 3)), 0
    for row in range(len(u)):
        for column in range(len(v)):
            radius = math.sqrt(u[row] ** 2 + v[column] ** 2)
            visible_u, visible_v = u[row] / max(radius, 1.0), v[column] / max(radius, 1.0)
            for shell in range(len(depths)):
                point = moved_centre(visible_u, visible_v, depths[shell], shift_m[0], shift_m[1])
                is_searched = radius <= 1 + margin and _is_within(point[0], point[1], discs, margin)
                numbers[row, column, shell] = count if is_searched else -1
                points[count, 0], points[count, 1], points[count, 2] = point
                count += is_searched
    return numbers, points[:count]


@inner
def _is_within(u: float, v: float, discs: Real, margin: float) -> bool:
    is_inside = False
    for disc in range(len(discs)):
        squared = (u - discs[disc, 0]) ** 2 + (v - discs[disc, 1]) ** 2
        is_inside |= squared <= (discs[disc, 2] + margin) ** 2
    return is_inside


@Kernel
def _fill_peaks(numbers: Indices3, heights: Singles2, tops: Singles2, chosen: Indices2) -> None:
    rows, columns, shells = numbers.shape
    for surface in range(len(heights)):
        own, last = heights[surface], tops.shape[1] - 1
        for row in range(rows):
            for column in range(columns):
                for shell in range(shells):
                    point = numbers[row, column, shell]
                    if point < 0 or not own[point] > tops[surface, last]:
                        continue
                    highest = own[point]
                    for near_row in range(max(row - 1, 0), min(row + 2, rows)):
                        for near_column in range(max(column - 1, 0), min(column + 2, columns)):
                            neighbour = numbers[near_row, near_column, shell]
                            highest = max(highest, own[point if neighbour < 0 else neighbour])
                    if highest == own[point]:
                        _insert(tops[surface], chosen[surface], highest, point)


@inner
def _insert(tops: Real, chosen: Indices, height: float, point: int) -> None:
    """Put a peak into a list that is kept highest first, in place of its last."""
    place = len(tops) - 1
    while place > 0 and tops[place - 1] < height:
        tops[place], chosen[place] = tops[place - 1], chosen[place - 1]
        place -= 1
    tops[place], chosen[place] = height, point
