"""The stages and the cables, from how the probes' raw paths differ from the baseline's.

Echoes, patterns and the survey are the same on both days, and cancel. What is left is a phase for
each sweep, a phase for each port's cable, and the shift of each stage in each layout.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from calib.calibration import Calibration
from calib.fitting import robust
from calib.fitting.adjustment.looks import point_of
from calib.fitting.adjustment.mixed_model import Size, solve_mixed
from calib.fitting.positions import strength_of
from calib.verifying.findings import Finding, gain_findings
from fas.arrays import Complex, Mask, Real, lengths

_SIZES = {"noise": Size(0.005), "phase": Size(3.0, 0.0), "shift": Size(1.0, 0.0)}
_ROUNDS = 20
_STEP = 1e-4  # wavelengths
_DEVIATIONS = 4.5  # on a plane, chance gives that once in 25,000
_LEAST_SHIFT = 0.003  # wavelengths
_UNEXPLAINED_RAD, _WILD_SPREADS = 0.05, 6.0
_FEWEST_TO_OUTVOTE, _SUSPECT_RAD, _FAR_BETTER = 5, 0.015, 2.0


@dataclass(frozen=True, eq=False)
class _Changes:
    """Of N ports, M of them on stages, in V layouts.

    Attributes:
        cables: Each cable's factor, (N,).
        cables_rad: The deviation of its phase, (N,).
        shifts: In wavelengths, (V, M, 2).
        covariance: Theirs, (V, M, 2, V, M, 2).
        residuals_rad: What is left, scaled by each reading's strength, (V, N, P).
    """

    cables: Complex
    cables_rad: Real
    shifts: Real
    covariance: Real
    residuals_rad: Real

    @property
    def misfit_rad(self) -> float:
        return float(np.sqrt(np.mean(self.residuals_rad**2)))


def compare_probes(calibration: Calibration, paths: Complex) -> tuple[list[Finding], float]:
    """What paths (V, N, P) show to have changed, and the least shift in metres that would show."""
    assert calibration.baseline is not None
    baseline, wavelength_m = calibration.baseline.paths, calibration.wavelength_m
    ratios = np.divide(paths, baseline, out=np.ones_like(paths), where=baseline != 0)
    strength = strength_of(baseline)
    moving = ~np.isin(np.arange(calibration.ports), list(calibration.reference_m))
    slopes = _slopes(calibration, moving)

    def fitted(probes: Mask) -> _Changes:
        return _fit(ratios[..., probes], strength[..., probes], slopes[:, :, probes], moving)

    probes = np.arange(paths.shape[-1])
    changes, findings = fitted(probes >= 0), []
    if len(probes) >= _FEWEST_TO_OUTVOTE and changes.misfit_rad > _SUSPECT_RAD:
        without = {probe: fitted(probes != probe) for probe in probes.tolist()}
        best, second = sorted(without, key=lambda probe: without[probe].misfit_rad)[:2]
        if _FAR_BETTER * without[best].misfit_rad < without[second].misfit_rad:
            changes = without[best]
            findings.append(Finding("probe", None, f"Probe {best + 1} has moved or is at fault."))

    shifts, limits = _shifts_and_limits(calibration, changes, moving)
    for port, own, limit in zip(np.flatnonzero(moving) + 1, shifts, limits, strict=True):
        if (lengths(own) > limit).any():
            x_mm, y_mm = own[(lengths(own) / limit).argmax()] * wavelength_m * 1e3
            message = (
                f"The stage of port {port} has shifted by {math.hypot(x_mm, y_mm):.2g} mm: "
                f"{x_mm:+.2f} along x and {y_mm:+.2f} along y."
            )
            findings.append(Finding("stage", int(port), message))
    drift_rad = calibration.uncertainty.drift_rad if calibration.uncertainty else 0.0
    findings += gain_findings("cable", changes.cables, np.hypot(changes.cables_rad, drift_rad))
    findings += _unexplained(changes)
    return findings, float(limits[:, 0].max() * wavelength_m)


def _slopes(calibration: Calibration, moving: Mask) -> Real:
    """Each path's phase per wavelength of each stage's shift, with coupling: (V, N, P, M, 2)."""
    assert calibration.baseline is not None
    manifold, origin_m = calibration.manifold(), np.zeros(2)
    layouts_m = manifold.at(calibration.baseline.layouts_m).positions_m
    manifold = replace(manifold, positions=None)  # backlash would swallow a nudge
    points = np.array([point_of(place_m, origin_m) for place_m in calibration.baseline.probes_m])
    nudges_m = np.eye(2 * len(moving)).reshape(len(moving), 2, -1, 2)[moving]
    nudges_m *= _STEP * calibration.wavelength_m
    ahead, behind = (
        manifold.at(layouts_m + sign * nudges_m[:, :, None], origin_m).steering(points)
        for sign in (1, -1)
    )
    return np.moveaxis(np.angle(ahead * behind.conj()), (0, 1), (-2, -1)) / (2 * _STEP)


def _fit(ratios: Complex, strength: Real, slopes: Real, moving: Mask) -> _Changes:
    layouts, ports, probes = ratios.shape
    phasors = np.exp(1j * np.angle(ratios))
    # Most of each sweep's phase and each cable's goes first, so that what is left does not wrap.
    phasors /= np.exp(1j * np.angle(phasors[:, ~moving].sum(axis=1, keepdims=True)))
    cables_rad = np.angle(phasors.sum(axis=(0, 2)))
    readings = np.angle(phasors * np.exp(-1j * cables_rad[:, None])).ravel()

    layout, port, probe = np.indices(ratios.shape).reshape(3, -1)
    by_phase = np.hstack([np.eye(ports)[port], np.eye(layouts * probes)[layout * probes + probe]])
    by_shift = np.eye(layouts)[layout][:, :, None] * slopes.reshape(len(readings), 1, -1)
    design = np.hstack([by_phase, by_shift.reshape(len(readings), -1)])
    is_shift = np.arange(design.shape[1]) >= by_phase.shape[1]
    mixes = {
        "noise": np.append(strength.ravel() ** -2, np.zeros(len(is_shift))),
        "phase": np.append(np.zeros(len(readings)), ~is_shift),
        "shift": np.append(np.zeros(len(readings)), is_shift),
    }
    solution = solve_mixed(sparse.csr_array(design), readings, mixes, _SIZES, {}, _ROUNDS)
    covariance = solution.covariance.rows(np.arange(len(solution.values)))

    centring = np.eye(ports) - 1 / ports
    levels = np.abs(ratios) / np.median(np.abs(ratios), axis=1, keepdims=True).clip(1e-30)
    shape = (layouts, int(moving.sum()), 2)
    return _Changes(
        cables=np.median(levels, axis=(0, 2)) * np.exp(1j * (cables_rad + solution.values[:ports])),
        cables_rad=np.sqrt(np.diag(centring @ covariance[:ports, :ports] @ centring)),
        shifts=solution.values[is_shift].reshape(shape),
        covariance=covariance[np.ix_(is_shift, is_shift)].reshape(*shape, *shape),
        residuals_rad=(readings - design @ solution.values).reshape(ratios.shape) * strength,
    )


def _shifts_and_limits(
    calibration: Calibration, changes: _Changes, moving: Mask
) -> tuple[Real, Real]:
    """Each stage's mean shift and then that in each layout, (M, 1 + V, 2), and the limit of each.

    A stage's scatter counts twice, since the baseline has it too.
    """
    layouts = len(changes.shifts)
    weights = np.vstack([np.full(layouts, 1 / layouts), np.eye(layouts)])
    covariance = np.einsum("kv,vmawmb,kw->mkab", weights, changes.covariance, weights)
    if calibration.stages is not None:
        scatter = calibration.stages.repeatability_m2[moving, None] / calibration.wavelength_m**2
        covariance += 2 * np.sum(weights**2, axis=1)[:, None, None] * scatter
    limits = _DEVIATIONS * np.sqrt(np.linalg.eigvalsh(covariance)[..., -1])
    return np.einsum("kv,vma->mka", weights, changes.shifts), limits.clip(_LEAST_SHIFT)


def _unexplained(changes: _Changes) -> Iterator[Finding]:
    """The ports that are left with large phases: a few among quiet ones, or else all."""
    sizes_rad = np.sqrt(np.mean(changes.residuals_rad**2, axis=(0, 2)))
    usual_rad = min(_WILD_SPREADS * robust.spread(changes.residuals_rad, 0.0), 4 * _UNEXPLAINED_RAD)
    for row in np.flatnonzero(sizes_rad > max(_UNEXPLAINED_RAD, usual_rad)).tolist():
        message = (
            f"The phases at port {row + 1} have changed by {math.degrees(sizes_rad[row]):.0f}° "
            "beyond what a small shift or a cable explains. Check its antenna, its stage and what "
            "stands near it."
        )
        yield Finding("antenna", row + 1, message)
