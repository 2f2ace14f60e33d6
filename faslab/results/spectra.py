"""A look's spectrum over a square of directions, for a report or the live page."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

import fas
from fas.arrays import Real, lengths

_MARGIN_LOBES = 5
_FLOOR_DB = -60.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Levels at directions (side, side, 2), with u along the first axis; NaN beyond the horizon."""

    uv: Real
    level_db: Real

    @classmethod
    def music(cls, look: fas.Look, sources: int, side: int) -> Self:
        """MUSIC over the whole sky."""
        return cls._music(look, sources, _square(np.zeros(2), 1.0, side))

    @classmethod
    def music_near(cls, look: fas.Look, estimate: fas.Estimate, near_uv: Real, side: int) -> Self:
        """MUSIC round some directions (K, 2), or over the whole sky if that is no larger.

        It is focused midway between the estimate's sources, or near ones would be a blur.
        """
        focus_per_m = float(np.mean(1 / estimate.range_m)) if len(estimate.uv) else 0.0
        look = replace(look, aperture=replace(look.aperture, focus_per_m=focus_per_m))
        if len(near_uv):
            centre = (near_uv.min(axis=0) + near_uv.max(axis=0)) / 2
            half_width = np.abs(near_uv - centre).max() + _MARGIN_LOBES * look.aperture.lobe_radius
            if half_width < 1:
                return cls._music(look, len(estimate.uv), _square(centre, half_width, side))
        return cls.music(look, len(estimate.uv), side)

    @classmethod
    def beam(cls, look: fas.Look, side: int) -> Self:
        """The first frame's aᴴ R a / aᴴ a over the whole sky, relative to its peak."""
        uv = _square(np.zeros(2), 1.0, side)
        power = np.empty((side, side))
        for row, steering in enumerate(map(look.aperture.steering, uv)):
            heard = (steering.conj() * (look.frames[0] @ steering)).real.sum(axis=0)
            power[row] = heard / (np.abs(steering) ** 2).sum(axis=0)
        power[lengths(uv) > 1] = np.nan
        relative = power / (np.nanmax(power) or 1.0)
        return cls(uv, 10 * np.log10(relative.clip(10 ** (_FLOOR_DB / 10))))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The least and greatest u, and then v."""
        (left, bottom), (right, top) = self.uv[[0, -1], [0, -1]].tolist()
        return left, right, bottom, top

    @classmethod
    def _music(cls, look: fas.Look, sources: int, uv: Real) -> Self:
        count = min(max(sources, 1), look.aperture.channels - 1)
        level_db = 10 * np.log10(fas.music_spectrum(look, count, uv))
        return cls(uv, np.where(lengths(uv) <= 1, level_db, np.nan))


def _square(centre: Real, half_width: float, side: int) -> Real:
    pitch = 2 * half_width / (side - 1)
    return fas.square_patch(side, pitch, centre - half_width).reshape(side, side, 2)
