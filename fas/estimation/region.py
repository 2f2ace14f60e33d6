"""A part of the visible disc."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fas.arrays import Mask, Real, lengths

_SAMPLES = 1000
_TURNS = np.arange(_SAMPLES) * np.pi * (3 - np.sqrt(5))
_SUNFLOWER = np.sqrt((np.arange(_SAMPLES) + 0.5) / _SAMPLES)[:, None] * np.stack(
    [np.cos(_TURNS), np.sin(_TURNS)], axis=1
)


@dataclass(frozen=True, eq=False)
class Region:
    """A union of discs in the (u, v) plane, with centres (K, 2) and radii (K,)."""

    centres_uv: Real
    radii_uv: Real

    @classmethod
    def everywhere(cls) -> Self:
        """The whole visible disc."""
        return cls(np.zeros((1, 2)), np.ones(1))

    def contains(self, uv: Real, margin: float = 0.0) -> Mask:
        """Whether directions (..., 2) lie inside, or within `margin` of it."""
        distances = lengths(uv[..., None, :] - self.centres_uv)
        return np.asarray((distances <= self.radii_uv + margin).any(axis=-1))

    @cached_property
    def sky_fraction(self) -> float:
        """The share of the visible disc that it covers, to about a thousandth."""
        return float(self.contains(_SUNFLOWER).mean())
