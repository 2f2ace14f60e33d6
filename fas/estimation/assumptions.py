"""What the estimator may assume of the room."""

from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real as Number
from typing import Literal, TypeAlias

import numpy as np

from fas.errors import InputError
from fas.estimation.look import Look
from fas.response.manifold import Aperture

SourceRange: TypeAlias = Literal["auto", "far"] | float

FURTHEST_M = 1e12


@dataclass(frozen=True)
class Assumptions:
    """The sources' range in metres, or "far", or "auto" to find it; and whether to seek echoes."""

    range_m: SourceRange = "auto"
    echoes: bool = True

    def __post_init__(self) -> None:
        is_length = isinstance(self.range_m, Number) and 0 < self.range_m <= FURTHEST_M
        if not is_length and self.range_m not in ("auto", "far"):
            raise InputError(
                f'The range must be "auto", "far" or from 0 to {FURTHEST_M:g} metres, not '
                f"{self.range_m!r}."
            )

    @property
    def finds_range(self) -> bool:
        """Whether the range is to be found from the data."""
        return self.range_m == "auto"

    def applied(self, look: Look, seed: Look) -> Look:
        """The look as seen from the seed's centre, and focused at the range if that is known."""
        focus_per_m = 0.0 if isinstance(self.range_m, str) else 1 / self.range_m
        if focus_per_m * look.aperture.wavelength_m > 1:
            raise InputError(f"A range of {self.range_m:g} m is less than a wavelength.")
        centre_m = tuple(seed.aperture.centre_m.tolist())
        aperture = look.aperture
        if (tuple(aperture.centre_m.tolist()), aperture.focus_per_m) == (centre_m, focus_per_m):
            return look
        return replace(look, aperture=_viewed(aperture, centre_m, focus_per_m))


@lru_cache(maxsize=8)  # the same object each time, so that its search grid is kept
def _viewed(aperture: Aperture, centre_m: tuple[float, ...], focus_per_m: float) -> Aperture:
    return replace(aperture, seen_from_m=np.array(centre_m), focus_per_m=focus_per_m)
