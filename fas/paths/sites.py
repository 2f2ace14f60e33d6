"""The places where a port can rest, when it cannot rest just anywhere."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fas.arrays import Real, lengths
from fas.constraints import Constraints
from fas.errors import InfeasibleError
from fas.geometry import TOLERANCE_M, distance_between_segments

_HALVINGS = 24  # of a channel's length, in finding how long it can be


@dataclass(frozen=True, eq=False)
class Lattice:
    """A square grid through `origin_m`, and the port's standby position besides."""

    standby_m: Real
    origin_m: Real
    pitch_m: float

    def nearest_m(self, points_m: Real) -> Real:
        """The sites nearest to points (..., 2)."""
        on_grid_m = self.origin_m + self.pitch_m * np.round(
            (points_m - self.origin_m) / self.pitch_m
        )
        parked = lengths(points_m - self.standby_m) <= lengths(points_m - on_grid_m) + TOLERANCE_M
        return np.where(parked[..., None], self.standby_m, on_grid_m)


@dataclass(frozen=True, eq=False)
class Channel:
    """Resting places `pitch_m` apart, on the straight line from standby towards `end_m`."""

    standby_m: Real
    end_m: Real
    pitch_m: float

    def nearest_m(self, points_m: Real) -> Real:
        """The sites nearest to points (..., 2)."""
        length_m = math.dist(self.standby_m, self.end_m)
        step_m = (self.end_m - self.standby_m) * self.pitch_m / max(length_m, TOLERANCE_M)
        steps = np.round((points_m - self.standby_m) @ step_m / self.pitch_m**2)
        last = (length_m + TOLERANCE_M) // self.pitch_m
        return np.asarray(self.standby_m + np.clip(steps, 0, last)[..., None] * step_m)


Sites: TypeAlias = Mapping[int, Lattice | Channel]
"""Each movable port's sites, by its row in the layout."""


def lattices(constraints: Constraints, pitch_m: float, *, shared: bool) -> dict[int, Lattice]:
    """One grid for all, through port 1, as pixels have; or each port's own, as steppers have."""
    standby_m = constraints.standby_m
    return {
        index: Lattice(standby_m[index], standby_m[0 if shared else index], pitch_m)
        for index in constraints.movable.tolist()
    }


def channels(
    constraints: Constraints, pitch_m: float, longest_m: float, ends_m: Mapping[int, Real]
) -> dict[int, Channel]:
    """A channel for each movable port. They keep the spacing, so ports in them never meet.

    Those with no entry in `ends_m` fan out from the far corner of the seed, each as far as
    `longest_m`, its port's reach and the other channels allow.
    """
    standby_m, movable = constraints.standby_m, constraints.movable
    segments_m = np.stack([standby_m, standby_m], axis=1)

    def fits(index: int, end_m: Real) -> bool:
        others_m = np.delete(segments_m, index, axis=0)
        gaps_m = distance_between_segments(np.stack([standby_m[index], end_m]), others_m)
        beyond_m = lengths(end_m - end_m.clip(*constraints.port_reach_m[index]))
        clear = gaps_m.min() >= constraints.min_spacing_m - TOLERANCE_M
        return bool(clear and beyond_m <= TOLERANCE_M / 2)

    for index, end_m in ends_m.items():
        if not fits(index, end_m):
            raise InfeasibleError(
                f"The channel of port {index + 1} leaves its reach, or comes within the minimum "
                "spacing of another port or channel."
            )
        segments_m[index, 1] = end_m

    centre_m = standby_m[movable].sum(axis=0) / max(len(movable), 1)
    outward_m = standby_m - constraints.seed_m[lengths(constraints.seed_m - centre_m).argmax()]
    for index in sorted(set(movable.tolist()) - set(ends_m), key=lambda i: -lengths(outward_m[i])):
        heading = outward_m[index] / max(float(lengths(outward_m[index])), TOLERANCE_M)
        stride_m = heading * min(longest_m, math.hypot(*constraints.region_m))
        if fits(index, standby_m[index] + stride_m):
            segments_m[index, 1] += stride_m
            continue
        for halving in range(1, _HALVINGS):
            if fits(index, end_m := segments_m[index, 1] + stride_m / 2**halving):
                segments_m[index, 1] = end_m
    return {i: Channel(standby_m[i], segments_m[i, 1], pitch_m) for i in movable.tolist()}
