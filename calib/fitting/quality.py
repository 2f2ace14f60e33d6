"""How good a calibration is, in figures and in a plain verdict."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from typing import Any, Literal

import numpy as np

from calib.calibration import Calibration
from calib.fitting.pairs import CouplingFit, relative_error
from calib.fitting.stages import PositionFit
from calib.folder import PROBES, STANDBY
from calib.measurements import Flag, Measurements
from fas.arrays import Real

_FAIR_COUPLING, _POOR_COUPLING = 0.03, 0.1  # relative errors of C
_FAIR_POSITION, _POOR_POSITION = 0.01, 0.1  # wavelengths
_FAIR_PHASE_DEG = 5.0
_FAIR_ASYMMETRY, _FAIR_DRIFT, _FAIR_GAIN = 0.01, 0.01, 1.005
_WEAK_CHANNEL = 0.1
_FEWEST_LAYOUTS = 5


@dataclass(frozen=True)
class Quality:
    """A figure that could not be measured is None. Errors of C are relative, in Frobenius norm.

    Attributes:
        grade: "good" with no warnings or flags, "poor" if it should not be relied on.
        verdict: The same, in a few sentences.
        layouts: The number of full layouts that were used.
        uncorrected_coupling_error: The RMS error of taking C to be the identity.
        held_out_coupling_error: That of the model, on each layout when fitted to the others,
            and for pairs beyond the trusted spacing.
        seed_state_error: That of the model on the seed state, which is never fitted.
        uncorrected_position_error_m: The RMS, on each axis, of reached less commanded.
        position_error_m: What is expected to be left: repeatability and the fit's uncertainty.
        probe_residual_deg: The RMS of the probes' phases that is unexplained.
        asymmetry: The largest |S_ij − S_ji|.
        largest_gain: The largest singular value of any S-matrix; passive networks keep to 1.
        drift: The largest change in S between two measurements of the seed state.
        warnings: What limits the calibration, and what to do about it.
        flags: The measurements that were left out.
    """

    grade: Literal["good", "fair", "poor"]
    verdict: str
    layouts: int
    uncorrected_coupling_error: float
    held_out_coupling_error: float | None
    seed_state_error: float | None
    uncorrected_position_error_m: float | None
    position_error_m: float | None
    probe_residual_deg: float | None
    asymmetry: float
    largest_gain: float
    drift: float | None
    warnings: tuple[str, ...]
    flags: tuple[Flag, ...]

    def document(self) -> dict[str, Any]:
        """As JSON holds it."""
        flags = [flag._asdict() for flag in self.flags]
        return asdict(self) | {"warnings": list(self.warnings), "flags": flags}


def assess(
    calibration: Calibration,
    measurements: Measurements,
    coupling: CouplingFit,
    positions: PositionFit | None,
    seed_state_error: float | None,
) -> Quality:
    """Gather the figures, and judge them."""
    frequency_hz, identity = calibration.frequency_hz, np.eye(calibration.ports, dtype=complex)
    states = (*measurements.layouts, *measurements.seed_states)
    matrices = [state.sweep.at(frequency_hz) for state in states]
    changes = [
        float(np.abs(first.sweep.at(frequency_hz) - second.sweep.at(frequency_hz)).max())
        for first, second in combinations(measurements.seed_states, 2)
        if np.array_equal(first.commanded_m, second.commanded_m)
    ]
    phases_rad = positions.residuals_rad if positions else None
    figures = Quality(
        grade="good",
        verdict="",
        layouts=len(measurements.layouts),
        uncorrected_coupling_error=_rms(relative_error(identity, coupling.measured)),
        held_out_coupling_error=_rms(coupling.errors) if len(coupling.errors) > 1 else None,
        seed_state_error=seed_state_error,
        uncorrected_position_error_m=_rms(positions.stages.errors_m[positions.stages.used])
        if positions
        else None,
        position_error_m=_position_error_m(positions) if positions else None,
        probe_residual_deg=None if phases_rad is None else math.degrees(_rms(phases_rad)),
        asymmetry=max(float(np.abs(s - s.T).max()) for s in matrices),
        largest_gain=max(float(np.linalg.norm(s, 2)) for s in matrices),
        drift=max(changes, default=None),
        warnings=(),
        flags=(*measurements.flags, *(positions.flags if positions else ())),
    )
    warnings = (*_model_warnings(figures, calibration), *_bench_warnings(figures, calibration))
    poor = (figures.held_out_coupling_error or 0.0) > _POOR_COUPLING or (
        figures.position_error_m or 0.0
    ) > _POOR_POSITION * calibration.wavelength_m
    judged = replace(figures, warnings=warnings)
    if poor or warnings or figures.flags:
        judged = replace(judged, grade="poor" if poor else "fair")
    return replace(judged, verdict=" ".join(_verdict(judged)))


def _verdict(quality: Quality) -> Iterator[str]:
    yield {
        "good": "The calibration is good.",
        "fair": "The calibration is usable, with the reservations listed.",
        "poor": "The calibration is poor: do not rely on it.",
    }[quality.grade]
    if quality.held_out_coupling_error is not None:
        yield (
            f"On layouts that it has not seen, the coupling is predicted to "
            f"{quality.held_out_coupling_error:.1%}; ignoring it is an error of "
            f"{quality.uncorrected_coupling_error:.1%}."
        )
    if quality.position_error_m is not None and quality.uncorrected_position_error_m is not None:
        yield (
            f"The ports stood {quality.uncorrected_position_error_m * 1e3:.2f} mm from their "
            f"commands on each axis; about {quality.position_error_m * 1e3:.2f} mm will be left."
        )


def _model_warnings(quality: Quality, calibration: Calibration) -> Iterator[str]:
    if len(calibration.reference_m) < calibration.ports:
        if quality.layouts < _FEWEST_LAYOUTS:
            yield f"Too few layouts ({quality.layouts}) to check the models. Measure ten or more."
        if calibration.stages is None:
            yield f"There is no {PROBES}, so the stages' errors are not corrected."
        elif quality.probe_residual_deg is None:
            yield f"There is no {PROBES}, so the stages' errors come roughly from the coupling."
    elif quality.held_out_coupling_error is None:
        yield "With one layout, nothing checks the model on another."
    if (quality.held_out_coupling_error or 0.0) > _FAIR_COUPLING:
        yield (
            "The coupling model misses part of what was measured. It needs like elements, all "
            "turned the same way, known positions and reference planes at the antennas."
        )
    if (quality.seed_state_error or 0.0) > _FAIR_COUPLING:
        yield (
            f"The seed state is {quality.seed_state_error:.1%} from its prediction. If parked "
            f"ports go on scattering, say where they park in {STANDBY}."
        )
    if (quality.position_error_m or 0.0) > _FAIR_POSITION * calibration.wavelength_m:
        yield "Much position error is left. It will be estimated in each frame, at a cost."
    if (quality.probe_residual_deg or 0.0) > _FAIR_PHASE_DEG:
        yield "The probes' phases fit poorly. Check their places, and look for reflections."


def _bench_warnings(quality: Quality, calibration: Calibration) -> Iterator[str]:
    if quality.asymmetry > _FAIR_ASYMMETRY:
        yield f"S_ij and S_ji differ by up to {quality.asymmetry:.2g}. Calibrate the VNA afresh."
    if quality.largest_gain > _FAIR_GAIN:
        yield "An S-matrix gives out more power than it takes in. Calibrate the VNA afresh."
    if (quality.drift or 0.0) > _FAIR_DRIFT:
        yield f"S drifted by {quality.drift:.2g}. Let the bench warm up, and measure again."
    if calibration.gains is not None:
        for row in np.flatnonzero(np.abs(calibration.gains) < _WEAK_CHANNEL):
            yield f"Receiver channel {row + 1} hears almost nothing. Check its cable."


def _position_error_m(positions: PositionFit) -> float:
    covariance_m2 = positions.stages.model.covariance_m2[positions.stages.used.any(axis=0)]
    return math.sqrt(covariance_m2.diagonal(axis1=1, axis2=2).mean())


def _rms(values: Real) -> float:
    return float(np.sqrt(np.mean(values**2)))
