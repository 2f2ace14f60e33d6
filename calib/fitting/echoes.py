"""Telling a probe's direct wave from the room's echoes, by their delays.

A fixed gate would cut the coupling between distant ports, which comes as late as a near wall's
echo. So the coupling is taken out first, and what is left at each port is fitted as a smooth
function of frequency plus a few delayed copies, by sparse Bayesian learning.
"""

import numpy as np
from numpy.polynomial import polynomial

from fas.arrays import Complex, Real

FEWEST_POINTS = 9
"""The fewest frequencies in which echoes are looked for."""

# Delays are in units of one over the sweep's span.
_EARLIEST_ECHO, _DELAY_STEP, _MOST_DELAYS = 0.6, 0.25, 160
_PEAK_STEP, _PEAK_REACH = 0.02, 0.6
_SMOOTH_POWERS = np.array([1e2, 1e-2, 1e-4])  # expected of the direct wave's 1, x and x²
_COMMON_DEGREE = 4
_ROUNDS = 25
_NOISE_FLOOR = 1e-9
_MOST_POINTS = 41


def direct_waves(frequencies_hz: Real, waves: Complex, carrier_hz: float) -> Complex:
    """The direct part of one probe's waves (K, F), which have lost the delay of the straight line.

    The delay of the probe's cable, and whatever else is the same in all of them, may be unknown.
    An echo that comes less than about 0.6 / span after the direct wave stays in it.
    """
    x = (frequencies_hz - carrier_hz) / np.ptp(frequencies_hz)
    period = 1 / np.median(np.diff(x))
    factors = _turns(_peak_delays(x, waves, period), x)
    factors *= np.sqrt(np.mean(np.abs(waves) ** 2, axis=1, keepdims=True)).clip(1e-30)
    factors *= _common_response(x, waves / factors)

    # Neighbouring points of a dense sweep are averaged, which also removes its latest echoes.
    bins = np.array_split(np.arange(len(x)), min(len(x), _MOST_POINTS))
    averaging = np.array([np.isin(np.arange(len(x)), points) / len(points) for points in bins])
    smooth = polynomial.polyvander(x, len(_SMOOTH_POWERS) - 1)
    latest = period * len(bins) / len(x) - 2 * _EARLIEST_ECHO
    delays = np.arange(_EARLIEST_ECHO, latest, _DELAY_STEP)[:_MOST_DELAYS]
    atoms = averaging @ np.column_stack([smooth, _turns(delays, x).T])
    coefficients = _sparse_fit(atoms, (waves / factors) @ averaging.T)
    return factors * (coefficients[:, : smooth.shape[1]] @ smooth.T)


def _turns(delays: Real, x: Real) -> Complex:
    return np.exp(-2j * np.pi * np.outer(delays, x))


def _peak_delays(x: Real, waves: Complex, period: float) -> Real:
    """Each wave's strongest delay, (K,), near the one at which all of them are strong."""

    def strengths(delays: Real) -> Real:
        return np.abs(waves @ _turns(delays, x).conj().T)

    coarse = np.arange(0, period, _DELAY_STEP)
    common = coarse[np.median(strengths(coarse), axis=0).argmax()]
    fine = common + np.arange(-_PEAK_REACH, _PEAK_REACH, _PEAK_STEP)
    return fine[strengths(fine).argmax(axis=1)]


def _common_response(x: Real, waves: Complex) -> Complex:
    """The smooth function (F,) that aligned waves share, as the probe's own resonance."""
    shared = waves.mean(axis=1).conj() @ waves
    logarithm = np.log(np.abs(shared).clip(1e-30)) + 1j * np.unwrap(np.angle(shared))
    logarithm -= logarithm.mean()
    return np.exp(polynomial.polyval(x, polynomial.polyfit(x, logarithm, _COMMON_DEGREE)))


def _sparse_fit(atoms: Complex, waves: Complex) -> Complex:
    """The coefficients (K, A) of atoms (F, A). Each wave learns which echoes it has."""
    smooth = len(_SMOOTH_POWERS)
    points, count = atoms.shape
    outer = np.einsum("fa,ga->afg", atoms, atoms.conj()).reshape(count, -1)
    powers = np.full((len(waves), count), 1e-2 / count)
    powers[:, :smooth] = _SMOOTH_POWERS
    noise = np.full(len(waves), 1e-3)
    for _ in range(_ROUNDS):
        covariance = (powers @ outer).reshape(-1, points, points)
        precision = np.linalg.inv(covariance + noise[:, None, None] * np.eye(points))
        whitened = (precision @ waves[..., None])[..., 0]
        matches = whitened @ atoms.conj()
        coefficients = powers * matches
        seen = np.abs(matches) ** 2
        expected = (precision.reshape(len(waves), -1) @ outer.conj().T).real
        powers[:, smooth:] *= np.sqrt(seen / expected)[:, smooth:]
        powers[:, 1:smooth] *= (seen.mean(axis=0) / expected.mean(axis=0))[1:smooth]
        noise *= np.sqrt(np.sum(np.abs(whitened) ** 2, axis=1) / np.linalg.trace(precision).real)
        noise = noise.clip(max(np.median(noise), _NOISE_FLOOR))
    return coefficients
