"""Seeds of any shape: which directions one confuses, and where the free ports park beside it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fas.arrays import Mask, Real, lengths, phasors
from fas.errors import InfeasibleError
from fas.geometry import TOLERANCE_M

_WIDEST_LAG = 1.95  # lags nearer to 2 only join opposite horizons, as a half-wavelength grid does
_LAG_STEP_RAD = 0.3  # of phase across the layout; a peak between samples is missed by under 1%
_MOST_LAGS = 400  # on each half axis


class Sidelobe(NamedTuple):
    """Two directions `lag_uv` apart, whose steering vectors have this |a₁ᴴ a₂|² / N²."""

    lag_uv: Real
    power: float

    @property
    def clear_polar_deg(self) -> float:
        """No two directions within this angle of broadside are so far apart."""
        return math.degrees(math.asin(float(lengths(self.lag_uv)) / 2))


def nearest_alias(layout_m: Real, wavelength_m: float, least_power: float) -> Sidelobe | None:
    """The sidelobe nearest to the main lobe that has `least_power` of it, within the visible sky.

    The pattern |mean exp(j 2π r·Δ / λ)|² is the same about every direction, and even in Δ.
    """
    phases = 2 * np.pi / wavelength_m * (layout_m - layout_m.mean(axis=0))
    step = min(_LAG_STEP_RAD / np.ptp(phases, axis=0).max(), 0.01)
    count = min(math.ceil(2 / step), _MOST_LAGS)  # a wide layout has aliases well within that
    lags = step * np.arange(-count, count + 1)
    along_x, along_y = (phasors(np.outer(lags, own)) for own in phases.T)
    power = np.abs(along_x @ along_y.T / len(layout_m)) ** 2
    windows = np.lib.stride_tricks.sliding_window_view(power, (3, 3))
    inner = power[1:-1, 1:-1]
    rows, columns = np.nonzero(inner >= least_power)
    is_peak = inner[rows, columns] >= windows[rows, columns].max(axis=(1, 2))
    lags_uv = np.column_stack([lags[rows + 1], lags[columns + 1]])
    is_alias = is_peak & (lengths(lags_uv) < _WIDEST_LAG) & _is_past_a_dip(phases, lags_uv, is_peak)
    if not is_alias.any():
        return None
    nearest = np.where(is_alias, lengths(lags_uv), math.inf).argmin()
    return Sidelobe(lags_uv[nearest], float(inner[rows[nearest], columns[nearest]]))


def _is_past_a_dip(phases: Real, lags_uv: Real, among: Mask) -> Mask:
    """Whether some port's phase has turned by a quarter: the main lobe's ridge has false peaks."""
    turned = np.zeros(len(lags_uv), dtype=bool)
    turned[among] = np.abs(lags_uv[among] @ phases.T).max(axis=1) > np.pi / 2
    return turned


def parked_beside(seed_m: Real, free_ports: int, pitch_m: float, region_m: ArrayLike) -> Real:
    """The seed, then the free ports on a grid of `pitch_m`, as near to it as that pitch allows.

    They gather on the side that faces the region's centre. None parks where the seed surrounds
    it, since it might find no way out.
    """
    region_m = np.asarray(region_m, dtype=float)
    corner_m = seed_m.min(axis=0)
    margin = free_ports + 2
    steps = [np.arange(-margin, size_m / pitch_m + margin) for size_m in np.ptp(seed_m, axis=0)]
    sites_m = corner_m + pitch_m * np.stack(np.meshgrid(*steps, indexing="ij"), -1).reshape(-1, 2)
    sites_m = sites_m[((sites_m >= -TOLERANCE_M) & (sites_m <= region_m + TOLERANCE_M)).all(axis=1)]
    to_seed_m = seed_m - sites_m[:, None]
    bearings = np.sort(np.arctan2(to_seed_m[..., 1], to_seed_m[..., 0]), axis=1)
    widest_opening = np.diff(bearings, append=bearings[:, :1] + 2 * np.pi).max(axis=1)
    is_clear = lengths(to_seed_m).min(axis=1) >= pitch_m - TOLERANCE_M
    sites_m = sites_m[is_clear & (widest_opening >= np.pi - 1e-9)].clip(0.0, region_m)
    if len(sites_m) < free_ports:
        raise InfeasibleError(
            f"The region has room to park {len(sites_m)} free ports beside the seed, not "
            f"{free_ports}. Enlarge the region, use fewer ports, or give their standby places."
        )
    centre_m = seed_m.mean(axis=0)
    inward = np.where(centre_m <= region_m / 2 + TOLERANCE_M, 1, -1)
    distances = np.round(lengths(sites_m - centre_m - inward * pitch_m / 2) / pitch_m, 6)
    return np.concatenate([seed_m, sites_m[np.argsort(distances, kind="stable")[:free_ports]]])
