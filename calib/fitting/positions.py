"""Where the ports really stood, from the phases of probes at known places.

With the coupling removed, a probe at p reaches a port at r with the phase θ + ψ − k|r − p|. The
sweep's θ is unknown, and the ports that never move fix it. The port's own ψ is small, and takes up
the flexing of its cable.
"""

import math
from dataclasses import dataclass

import numpy as np

from calib.fitting import robust
from calib.fitting.robust import cauchy_weight
from fas import InputError
from fas.arrays import Complex, Mask, Real, lengths
from fas.geometry import SPEED_OF_LIGHT_M_S, square_patch
from fas.kernels.compiling import Kernel, Reals1, Reals2

SEARCH_RADIUS = 2.0
"""How far from its command a port is looked for, in wavelengths."""

_SEARCH_PITCH = 0.25  # wavelengths
_STARTS = square_patch(round(2 * SEARCH_RADIUS / _SEARCH_PITCH) + 1, _SEARCH_PITCH) - SEARCH_RADIUS
_SEARCH_SURVIVORS = (128, 32, 16, 8, 1)  # of the starts, after each step
_SEARCH_NOISE_RAD = 0.05
_LIKELY_ERROR, _LIKELY_CHANGE = 0.4, 0.15  # wavelengths; they decide between wraps that fit alike
_CABLE_PHASE_RAD = 0.03
_LEAST_LEVERAGE = 0.05
_WEAKEST = 0.05
_ROUNDS = 60
_CONVERGED, _ROUGHLY = 0.003, 0.2  # a step in phase, as a share of the noise
_NOISE_FLOOR_RAD = 1e-4
_WILD_SPREADS, _WILD_RAD, _LOST_RAD = 8.0, 0.2, 0.5


@dataclass(frozen=True, eq=False)
class Probing:
    """The G probe sweeps of one layout, with the coupling removed.

    Attributes:
        commanded_m: (N, 2).
        probes_m: Where each sweep's probe stood, (G, 3).
        frequencies_hz: (G,).
        incident: The wave at each port, (G, N).
        trust: A weight for each sweep, (G,).
    """

    commanded_m: Real
    probes_m: Real
    frequencies_hz: Real
    incident: Complex
    trust: Real

    @property
    def wavenumbers(self) -> Real:
        """k, (G, 1)."""
        return np.asarray(2 * math.pi / SPEED_OF_LIGHT_M_S * self.frequencies_hz[:, None])

    @property
    def strength(self) -> Real:
        """The `strength_of` each wave, (G, N)."""
        return strength_of(self.incident)

    def unwound(self, positions_m: Real) -> tuple[Complex, Real]:
        """e^(j(θ + ψ)) if the ports are there, (G, N), and the phases' gradient, (N, G, 2)."""
        ranges_m, cosines = sight_lines(positions_m, self.probes_m)
        phasors = np.exp(1j * (np.angle(self.incident) + self.wavenumbers * ranges_m.T))
        return phasors, self.wavenumbers * cosines


@dataclass(frozen=True, eq=False)
class Fix:
    """One layout as the probes saw it.

    Attributes:
        positions_m: (N, 2).
        covariance_m2: Their uncertainty, (N, 2, 2).
        residuals_rad: The phases that are left, (G, N).
        found: The ports whose phases agree on a position, (N,).
    """

    positions_m: Real
    covariance_m2: Real
    residuals_rad: Real
    found: Mask


def strength_of(readings: Complex) -> Real:
    """How sure each phase is, relatively. Noise limits the weaker half alone."""
    sizes = np.abs(readings)
    return np.asarray((sizes / max(np.median(sizes), 1e-30)).clip(_WEAKEST, 1.0))


def require_identifiable(probes_m: Real, positions_m: Real) -> None:
    """Raise InputError unless probes (P, 3) fix both axes at each of the positions (K, 2)."""
    cosines = sight_lines(positions_m, np.unique(probes_m, axis=0))[1]
    leverage, axes = np.linalg.eigh(cosines.mT @ cosines)
    worst = leverage[:, 0].argmin()
    if leverage[worst, 0] < _LEAST_LEVERAGE**2:
        (x_mm, y_mm), (along_x, along_y) = positions_m[worst] * 1e3, axes[worst, :, 0]
        raise InputError(
            f"The probes cannot identify positions: near ({x_mm:.0f}, {y_mm:.0f}) mm, a port that "
            f"shifts on a bearing of {math.degrees(math.atan2(along_y, along_x)) % 180:.0f}° from "
            "+x changes no probe's phase. Use at least three probes that are not in line, spread "
            "round the region, 30° to 60° off broadside."
        )


def locate(
    probing: Probing,
    fixed: Mask,
    wavelength_m: float,
    usual_m: Real | None = None,
    *,
    rough: bool = False,
) -> Fix:
    """Find the ports that move: search the phase wraps, then reweight and refine.

    Their `usual_m` errors (N, 2), if known, decide more firmly between wraps that fit alike. A
    `rough` fix stops once the size of its residuals is known.
    """
    positions_m = probing.commanded_m + (0.0 if usual_m is None else usual_m)
    likely_m = wavelength_m * (_LIKELY_ERROR if usual_m is None else _LIKELY_CHANGE)
    phasors, gradient = probing.unwound(positions_m)
    offset = _common_phase(phasors[:, fixed], np.ones(fixed.sum()))
    measured_rad, wavenumbers = np.angle(probing.incident / offset).T, probing.wavenumbers[:, 0]
    for port in np.flatnonzero(~fixed).tolist():
        probes_m = probing.probes_m - (*positions_m[port], 0.0)
        positions_m[port] += _search(
            measured_rad[port], wavenumbers, probes_m, wavelength_m, likely_m
        )

    own_rad, strength = np.zeros(len(fixed)), probing.strength
    for _ in range(_ROUNDS):
        phasors, gradient = probing.unwound(positions_m)
        phasors = phasors * np.exp(-1j * own_rad)
        residuals_rad = np.angle(phasors / offset)
        noise_rad = _noise_rad(residuals_rad * strength, probing, fixed) / strength
        weights = probing.trust[:, None] * robust.weights(residuals_rad, noise_rad) / noise_rad**2
        offset = _common_phase(phasors, weights)
        residuals_rad = np.angle(phasors / offset)

        # Each port has three unknowns: x, y and ψ.
        slopes = np.dstack([gradient * ~fixed[:, None, None], np.ones(gradient.shape[:2])])
        weighted = slopes.mT * weights.T[:, None]
        prior = np.diag([wavelength_m**-2, wavelength_m**-2, _CABLE_PHASE_RAD**-2])
        covariance = np.linalg.inv(weighted @ slopes + prior)
        pull = weighted @ residuals_rad.T[..., None] - prior[:, 2:] * own_rad[:, None, None]
        step = (covariance @ pull)[..., 0]
        positions_m, own_rad = positions_m + step[:, :2], own_rad + step[:, 2]
        if (
            np.abs(slopes @ step[..., None]).max()
            < (_ROUGHLY if rough else _CONVERGED) * noise_rad.min()
        ):
            break

    sizes_rad = np.abs(residuals_rad)
    wild = (sizes_rad > np.maximum(_WILD_SPREADS * noise_rad, _WILD_RAD)) & (probing.trust == 1)[
        :, None
    ]
    found = (wild.mean(axis=0) < 1 / 3) & (np.median(sizes_rad, axis=0) < _LOST_RAD)
    if found[fixed].mean() < 0.5:  # with no reference, a port that seems to be found is not
        found[:] = False
    covariance_m2 = covariance[:, :2, :2] * ~fixed[:, None, None]
    return Fix(positions_m, covariance_m2, residuals_rad, found)


def _search(
    measured_rad: Real, wavenumbers: Real, probes_m: Real, wavelength_m: float, likely_m: float
) -> Real:
    """The shift (2,) of a port at the origin that fits its wrapped phases (G,) best."""
    shifts_m = wavelength_m * _STARTS
    for kept in _SEARCH_SURVIVORS:
        misfit = _step_each(shifts_m, measured_rad, wavenumbers, probes_m, 1e-3 / wavelength_m**2)
        surprise = np.vecdot(shifts_m, shifts_m) / (2 * likely_m**2)
        shifts_m = shifts_m[np.argsort(misfit + surprise)[:kept]]
    return np.asarray(shifts_m[0])


@Kernel
def _step_each(
    shifts_m: Reals2, measured_rad: Reals1, wavenumbers: Reals1, probes_m: Reals2, damping: float
) -> Real:
    """Take one robust Gauss-Newton step from each shift (K, 2). Returns their misfits before it."""
    misfits = np.zeros(len(shifts_m))
    for row in range(len(shifts_m)):
        xx, xy, yy, pull_x, pull_y = damping, 0.0, damping, 0.0, 0.0
        for sweep, k in enumerate(wavenumbers):
            x_m, y_m = probes_m[sweep, 0] - shifts_m[row, 0], probes_m[sweep, 1] - shifts_m[row, 1]
            range_m = max(math.sqrt(x_m**2 + y_m**2 + probes_m[sweep, 2] ** 2), 1e-9)
            residual_rad = measured_rad[sweep] + k * range_m
            residual_rad -= math.tau * np.rint(residual_rad / math.tau)
            misfits[row] += math.log(1 + (residual_rad / _SEARCH_NOISE_RAD) ** 2)
            weight = cauchy_weight(residual_rad / (2 * _SEARCH_NOISE_RAD))
            by_x, by_y = k * x_m / range_m, k * y_m / range_m
            xx, xy, yy = xx + weight * by_x**2, xy + weight * by_x * by_y, yy + weight * by_y**2
            pull_x += weight * by_x * residual_rad
            pull_y += weight * by_y * residual_rad
        shifts_m[row, 0] += (yy * pull_x - xy * pull_y) / (xx * yy - xy**2)
        shifts_m[row, 1] += (xx * pull_y - xy * pull_x) / (xx * yy - xy**2)
    return misfits


def _noise_rad(residuals_rad: Real, probing: Probing, fixed: Mask) -> float:
    """The phases' error, allowing for the share of it that the unknowns absorb."""
    best = residuals_rad[probing.trust == probing.trust.max()]
    unknowns = len(best) + 3 * (~fixed).sum()
    inflation = math.sqrt(best.size / max(best.size - unknowns, 1))
    return inflation * robust.spread(best, _NOISE_FLOOR_RAD)


def _common_phase(phasors: Complex, weights: Real) -> Complex:
    """The mean direction of each row, (G, 1)."""
    return np.asarray(np.exp(1j * np.angle((phasors * weights).sum(axis=1, keepdims=True))))


def sight_lines(positions_m: Real, probes_m: Real) -> tuple[Real, Real]:
    """The ranges (K, G) from positions (K, 2) to probes, and their direction cosines (K, G, 2)."""
    towards_m = probes_m[:, :2] - positions_m[:, None]
    ranges_m = np.hypot(lengths(towards_m), probes_m[:, 2]).clip(1e-9)
    return ranges_m, towards_m / ranges_m[..., None]
