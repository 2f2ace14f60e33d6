"""What a layout is worth to a tracker, and whether a move pays for the looks that it costs."""

from dataclasses import replace

import numpy as np

from fas.arrays import Real
from fas.bounds import point_information
from fas.response.manifold import Manifold
from fas.sources import Sources

_BLIND_VARIANCE = 1.0  # of u or v, where a layout says nothing
_LEAST_RANGE_WAVELENGTHS = 10.0
_RANGE_LOOKS = 30  # a range changes slowly, so about this many looks go into it


def log_error(
    manifold: Manifold, layouts_m: Real, centre_m: Real, forecast: Sources, snapshots: int
) -> Real:
    """The log of one look's RMS error in (u, v), as a mean over a forecast's times and sources.

    The layouts are (..., N, 2), and the forecast (Q, L, 2). Taking the log keeps one moment, such
    as a crossing, from outweighing all the others. Coupling hardly changes the result.
    """
    if layouts_m.shape[-2] <= forecast.count:
        return np.zeros(layouts_m.shape[:-2])
    ideal = Manifold(manifold.frequency_hz).at(layouts_m[..., None, :, :], centre_m)
    forecast = replace(forecast, snr=forecast.snr * np.eye(forecast.count))
    information = point_information(ideal, forecast, snapshots, ranged=True)
    nearest_m = _LEAST_RANGE_WAVELENGTHS * manifold.wavelength_m
    prior = np.tile([1 / _BLIND_VARIANCE, 1 / _BLIND_VARIANCE, nearest_m**2], forecast.count)
    information = information + np.diag(prior)
    is_range = np.arange(len(prior)) % 3 == 2
    known = (_RANGE_LOOKS - 1) * is_range / np.linalg.inv(information).diagonal(0, -2, -1)
    covariance = np.linalg.inv(information + known[..., None] * np.eye(len(prior)))
    variances = covariance.diagonal(0, -2, -1).reshape(*covariance.shape[:-2], -1, 3)
    return np.log(np.abs(variances[..., :2].sum(axis=-1))).mean(axis=(-2, -1)) / 2


def gain(now: float, during: float, after: float, move_s: float, horizon_s: float) -> float:
    """The share by which a move cuts the typical error over a horizon, from three `log_error`s.

    `during` is that of the ports that go on listening while the others move.
    """
    busy = min(move_s / horizon_s, 1.0)
    return float(1 - np.exp(busy * during + (1 - busy) * after - now))
