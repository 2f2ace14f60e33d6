"""The one property of the elements that turns an S-matrix into a coupling matrix.

That is ν of `coupling_from_s`. It matters most for mismatched elements, whose S_nn lies near it.
Those couple weakly, so the S-matrices alone hardly show it, and the probes have to.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyvander2d
from scipy.optimize import least_squares

from calib.fitting import robust
from calib.fitting.positions import sight_lines
from calib.folder.measurements import Layout, reciprocal_s
from fas.arrays import Complex, Real

_FEWEST_LAYOUTS = 3
_STARTS = np.exp(2j * np.pi * np.arange(16) / 16).view(float).reshape(-1, 2)
_NOISE_FLOOR = 1e-7
_SIGNIFICANT = 25.0  # the gain in log-likelihood for which ν leaves 1
_LEAST_SIZE = 0.5  # a smaller ν would be fitting noise
_USUAL_DEPARTURE = 0.1  # of ν from 1
_PROBES_BIAS = 0.02  # in ν, from the near field and what else a smooth pattern leaves out
_SAME_FREQUENCY = 1e-6
_STEP = 1e-6
_DEGREE = 3
_ROUNDS = 3


class _Heard(NamedTuple):
    """One probe in G layouts: S (G, N, N), its paths (G, N), and `sight_lines` to it."""

    s: Complex
    s21: Complex
    ranges_m: Real
    cosines: Real


def fit_null_reflection(layouts: Sequence[Layout], frequency_hz: float) -> complex:
    """ν from the S-matrices, moved as far as they allow to where the probes' waves are smooth."""
    s = reciprocal_s(layouts, frequency_hz)
    null, doubt = steadiest_null(s)
    if not (probes := list(_heard(layouts, s, frequency_hz))):
        return null
    slopes, ripple = map(np.concatenate, zip(*(_ripple(p, null) for p in probes), strict=True))
    probes_doubt = np.linalg.inv(slopes.T @ slopes + np.eye(2))
    step = probes_doubt @ slopes.T @ ripple
    probes_doubt += _PROBES_BIAS**2 * np.eye(2)
    return null + complex(*doubt @ np.linalg.solve(doubt + probes_doubt, step))


def steadiest_null(s: Complex) -> tuple[complex, Real]:
    """ν from the S-matrices (L, N, N) of several layouts, and the covariance of its two parts.

    (νI − S)⁻¹ is an impedance matrix, up to scale, so with the right ν its diagonal does not
    change as the ports move. With too few layouts or too little coupling to tell, ν is 1.
    """
    if len(s) < _FEWEST_LAYOUTS:
        return 1.0, _USUAL_DEPARTURE**2 * np.eye(2)

    def variation(null: Real) -> Real:
        loaded = np.linalg.inv(complex(*null) * np.eye(s.shape[-1]) - s)
        own = 1 / loaded.diagonal(axis1=1, axis2=2)
        return (own - own.mean(axis=0)).ravel().view(float)

    def misfit(null: Real, scale: float) -> float:
        return float(np.log1p((variation(null) / scale) ** 2).sum())

    ideal = np.array([1.0, 0.0])
    scale = robust.spread(variation(ideal), _NOISE_FLOOR)
    null = min(_STARTS, key=lambda start: misfit(start, scale))
    for _ in range(2):
        scale = robust.spread(variation(null), _NOISE_FLOOR)
        null = least_squares(variation, null, loss="cauchy", f_scale=scale, bounds=(-2, 2)).x
    significant = misfit(ideal, scale) - misfit(null, scale) > _SIGNIFICANT
    if not significant or np.hypot(*null) < _LEAST_SIZE:
        null, scale = ideal, scale * np.sqrt(_SIGNIFICANT)  # it may be that far off, unseen
    slopes = np.transpose([variation(null + _STEP * axis) - variation(null) for axis in np.eye(2)])
    slopes /= _STEP * scale
    return complex(*null), np.linalg.inv(slopes.T @ slopes + np.eye(2) / _USUAL_DEPARTURE**2)


def _heard(layouts: Sequence[Layout], s: Complex, frequency_hz: float) -> Iterator[_Heard]:
    """Each probe that was swept at that frequency in enough layouts."""
    by_place: dict[tuple[float, ...], list[tuple[Complex, Complex, Real, Real]]] = {}
    for layout, matrix in zip(layouts, s, strict=True):
        for sweep in layout.probes:
            if abs(sweep.frequency_hz / frequency_hz - 1) < _SAME_FREQUENCY and sweep.s21.all():
                ranges_m, cosines = sight_lines(layout.commanded_m, sweep.place_m[None])
                seen = matrix, sweep.s21, ranges_m[:, 0], cosines[:, 0]
                by_place.setdefault(tuple(sweep.place_m), []).append(seen)
    for sweeps in by_place.values():
        if len(sweeps) >= _FEWEST_LAYOUTS:
            yield _Heard(*map(np.array, zip(*sweeps, strict=True)))


def _ripple(probe: _Heard, null: complex) -> tuple[Real, Real]:
    """What a wrong ν leaves in a probe's log amplitudes (K,), and how a step removes it (K, 2).

    Both are in units of the noise, and without whatever a smooth pattern over directions, a level
    for each sweep and a loss for each port can explain. Amplitudes need no exact positions.
    """
    ports = probe.s21.shape[-1]
    inverse = np.linalg.inv(null * np.eye(ports) - probe.s)
    incident = (inverse @ probe.s21[..., None])[..., 0]
    change = (inverse @ incident[..., None])[..., 0] / incident
    u, v = np.moveaxis(probe.cosines - probe.cosines.mean(axis=(0, 1)), -1, 0)
    kept = np.add.outer(range(_DEGREE + 1), range(_DEGREE + 1)).ravel() <= _DEGREE
    pattern = polyvander2d(u, v, (_DEGREE, _DEGREE))[..., kept][..., 1:]
    losses = np.broadcast_to(np.eye(ports)[:, 1:], (*u.shape, ports - 1))
    level = np.log(np.abs(incident) * probe.ranges_m)
    columns = np.dstack([change.real, -change.imag, level, pattern, losses])

    strength = (np.abs(incident) / np.median(np.abs(incident))).clip(max=1.0)
    weights = strength**2
    for _ in range(_ROUNDS):
        centred = columns - (weights / weights.sum(axis=1, keepdims=True))[:, None] @ columns
        root = np.sqrt(weights).reshape(-1, 1)
        wanted, smooth = np.split(centred.reshape(len(root), -1), [3], axis=1)
        explained, _, rank, _ = np.linalg.lstsq(root * smooth, root * wanted)
        rough = wanted - smooth @ explained
        residuals = rough[:, 2].reshape(u.shape) * strength
        freedom = u.size - len(u) - rank
        noise = robust.spread(residuals, 1e-4) * np.sqrt(u.size / max(freedom, 1e-9))
        weights = strength**2 * robust.weights(residuals, noise)
    whitened = root * rough / noise
    return whitened[:, :2], whitened[:, 2]
