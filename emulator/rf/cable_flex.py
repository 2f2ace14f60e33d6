"""How the phase of a scanning antenna's cable changes as it is dragged about."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fas.arrays import Real, lengths

_SLACK = 1.15  # the cable's length, over the furthest that it has to reach
_PLAY = 0.03  # of the region's longer side


@dataclass(frozen=True, eq=False)
class CableFlex:
    """A cable of length l that hangs in an arc from an anchor beside the region.

    Its phase follows its bend, which for a chord c goes as √(1 − c/l), and its twist, which is the
    antenna's bearing from the anchor. It is stiff, so its shape trails behind the antenna.

    Attributes:
        region_m: The region's width and height.
        anchor_m: Where the cable is fixed, (2,).
        sizes_rad: The RMS over the region of the phase from the bend, and from the twist, (2,).
    """

    region_m: Real
    anchor_m: Real
    sizes_rad: Real

    @classmethod
    def drawn(cls, region_m: Real, size_rad: float, rng: np.random.Generator) -> Self:
        """One whose phase varies over the region by `size_rad`, as an RMS over draws."""
        bearing = rng.uniform(0, 2 * np.pi)
        away_m = 0.7 * lengths(region_m) * np.array([np.cos(bearing), np.sin(bearing)])
        return cls(region_m, region_m / 2 + away_m, size_rad * rng.standard_normal(2) / np.sqrt(2))

    def trailed_m(self, shaped_for_m: Real, antenna_m: Real) -> Real:
        """The place whose shape the cable has, once the antenna has run straight to `antenna_m`."""
        behind_m, play_m = shaped_for_m - antenna_m, _PLAY * self.region_m.max()
        return np.asarray(antenna_m + behind_m * play_m / max(float(lengths(behind_m)), play_m))

    def phase_rad(self, shaped_for_m: Real) -> float:
        """The phase one way along it, with a mean of zero over the region."""
        mean, deviation = self._over_the_region
        return float(self.sizes_rad @ ((self._bend_and_twist(shaped_for_m) - mean) / deviation))

    @cached_property
    def _over_the_region(self) -> tuple[Real, Real]:
        grid_m = self.region_m * (np.indices((16, 16)).reshape(2, -1).T + 0.5) / 16
        values = self._bend_and_twist(grid_m)
        return values.mean(axis=0), values.std(axis=0)

    def _bend_and_twist(self, places_m: Real) -> Real:
        inward_m, chords_m = self.region_m / 2 - self.anchor_m, places_m - self.anchor_m
        length_m = _SLACK * (lengths(inward_m) + lengths(self.region_m) / 2)
        bend = np.sqrt(np.maximum(1 - lengths(chords_m) / length_m, 0.0))
        twist = np.arctan2(chords_m @ (inward_m[::-1] * (-1, 1)), chords_m @ inward_m)
        return np.stack([bend, twist], axis=-1)
