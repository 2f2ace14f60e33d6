"""Arrays whose ports lie on one line. They measure only the cosine of the angle from that line.

Such an array is turned onto the x-axis, where it sees u alone, and the result is turned back.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from fas.arrays import Real
from fas.estimation.result import Doubt, Estimate
from fas.response.manifold import Aperture


def line_of(*apertures: Aperture) -> Real | None:
    """The unit vector (2,) along the line on which all the ports that are heard lie, if they do."""
    if not all(aperture.is_linear for aperture in apertures):
        return None
    heard_m = np.concatenate(
        [a.positions_m if a.mixing is None else a.positions_m[a.mixing.any(0)] for a in apertures]
    )
    if not Aperture(heard_m, 1.0).is_linear:
        return None
    line = np.linalg.svd(heard_m - heard_m.mean(axis=0), full_matrices=False).Vh[0]
    return np.asarray(line * np.sign(line[np.abs(line).round(6).argmax()]))


@lru_cache(maxsize=8)  # the same object each time, so that its search grid is kept
def along_x(aperture: Aperture) -> Aperture:
    """A line array turned onto the x-axis, without its ports' patterns; any other as it is."""
    if (line := line_of(aperture)) is None:
        return aperture
    onto_x = np.outer(line, (1, 0))
    return replace(
        aperture,
        positions_m=aperture.positions_m @ onto_x,
        seen_from_m=aperture.centre_m @ onto_x,
        position_covariance_m2=None,
        pattern=None,
        uncertainty=None,
    )


def turned_back(estimate: Estimate, line: Real, centre_m: Real) -> Estimate:
    """An estimate made along the x-axis, for the real line.

    Each source is put at the point of its cone that is nearest to broadside. Across the line it
    has the variance of a direction that may be anywhere on that cone.
    """
    count, from_x = len(estimate.uv), np.outer((1, 0), line)
    turn, across = np.kron(np.eye(count), from_x), np.array([-line[1], line[0]])
    budget = {cause: turn.T @ part @ turn for cause, part in estimate.budget.items()}
    unknown = np.maximum(1 - estimate.uv[:, 0] ** 2, 1e-6) / 2
    budget["cone"] = np.kron(np.diag(unknown), np.outer(across, across))
    return replace(
        estimate,
        uv=estimate.uv @ from_x,
        covariance_uv=sum(budget.values(), np.zeros(())),
        doubts=(*estimate.doubts, Doubt.CONE) if count else estimate.doubts,
        far_bias_uv=turn.T @ (estimate.far_bias_uv + 0 * turn) @ turn,
        echoes=tuple(replace(echo, uv=echo.uv @ from_x) for echo in estimate.echoes),
        seen_from_m=centre_m,
        budget=budget,
        line=line,
    )
