"""Directions as compass bearings and elevations, given how the array is mounted."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fas.arrays import Real
from fas.directions.angles import unit_vectors

Facing: TypeAlias = Literal["up", "level", "down"]

# Where +x, +y and broadside point, as (right of the heading, along it, up).
_AXES: dict[Facing, tuple[tuple[int, int, int], ...]] = {
    "up": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "level": ((-1, 0, 0), (0, 0, 1), (0, 1, 0)),
    "down": ((-1, 0, 0), (0, 1, 0), (0, 0, -1)),
}


def compass_from_uv(
    uv: ArrayLike, facing: Facing = "up", heading_deg: float = 0.0
) -> tuple[Real, Real]:
    """Bearing clockwise from north, and elevation above the horizon, of directions (..., 2).

    Args:
        uv: The direction cosines. The array's x, y and broadside are right-handed.
        facing: Where broadside points. An array that faces level has +y upward.
        heading_deg: The bearing of +y; or of broadside, if that is level.
    """
    local = unit_vectors(np.asarray(uv, dtype=float)) @ np.array(_AXES[facing])
    right, ahead, up = np.moveaxis(local, -1, 0)
    bearing_deg = (heading_deg + np.degrees(np.arctan2(right, ahead))) % 360
    return bearing_deg, np.degrees(np.arctan2(up, np.hypot(right, ahead)))
