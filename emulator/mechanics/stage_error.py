"""How far from its command a stage really puts its port."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fas.arrays import Real


@dataclass(frozen=True, eq=False)
class StageError:
    """true = r + offset + distortion · r − backlash ∘ heading / 2 + a random part, for command r.

    Attributes:
        offset_m: The error at the array's origin, (2,).
        distortion: Scale errors on the diagonal and skew off it, (2, 2).
        backlash_m: Each axis's dead band. The port trails by half of it, (2,).
        repeatability_m2: The covariance of the part that is drawn anew after each move, (2, 2).
        stuck: Whether the port stays where it is, whatever the stage reports.
    """

    offset_m: Real = field(default_factory=lambda: np.zeros(2))
    distortion: Real = field(default_factory=lambda: np.zeros((2, 2)))
    backlash_m: Real = field(default_factory=lambda: np.zeros(2))
    repeatability_m2: Real = field(default_factory=lambda: np.zeros((2, 2)))
    stuck: bool = False

    def systematic_m(self, carriage_m: Real) -> Real:
        """The offset and distortion at a position."""
        return self.offset_m + self.distortion @ carriage_m

    def dragged_m(self, carriage_m: Real, drive_m: Real) -> Real:
        """Where the carriage is once its drive has run straight to `drive_m`."""
        if self._is_tight:
            return drive_m
        return carriage_m.clip(drive_m - self.backlash_m / 2, drive_m + self.backlash_m / 2)

    def random_m(self, rng: np.random.Generator) -> Real:
        """One draw of the random part."""
        return self._root_m @ rng.standard_normal(2)

    @cached_property
    def _is_tight(self) -> bool:
        return not np.any(self.backlash_m)

    @cached_property
    def _root_m(self) -> Real:
        variances_m2, axes = np.linalg.eigh(self.repeatability_m2)
        return np.asarray(axes * np.sqrt(np.maximum(variances_m2, 0)))
