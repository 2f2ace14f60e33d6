"""How good a calibration is, in figures and in a plain verdict."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from typing import Any, Literal

import numpy as np

from calib.calibration import Calibration
from calib.fitting.adjustment.model_choice import Candidate
from calib.fitting.coupling import relative_error
from calib.fitting.grading.error_budget import Share, budget, lobe_deg
from calib.fitting.grading.evidence import Evidence
from calib.fitting.grading.remarks import corrections, not_learnt, unchecked_reference
from calib.fitting.stages import PositionFit
from calib.folder.measurements import Flag
from calib.folder.reading import PROBES, REFERENCE, STANDBY
from fas.arrays import Real

_FAIR_ERROR, _POOR_ERROR = 0.03, 0.2  # of the main lobe's radius
_FAIR_SIGHTING_DEG, _POOR_SIGHTING_DEG = 10.0, 30.0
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
        grade: "good" if the predicted error is small and there are no warnings or flags, "poor" if
            it should not be relied on.
        verdict: The same, in a few sentences.
        predicted_error_deg: The RMS error on the sky that is left to a lone, far source of any
            strength.
        budget: Its causes, largest first.
        models: Those that were tried on the probes and sightings.
        layouts: The number of full layouts that were used.
        uncorrected_coupling_error: The RMS error of taking C to be the identity.
        held_out_coupling_error: That of the model, on each layout when fitted to the others,
            and for pairs beyond the trusted spacing.
        seed_state_error: That of the model on the seed state, which is never fitted.
        uncorrected_position_error_m: The RMS, on each axis, of reached less commanded.
        position_error_m: What is expected to be left: repeatability and the fit's uncertainty.
        probe_residual_deg: The RMS of the probes' phases that is unexplained.
        sighting_residual_deg: The same of the sightings.
        asymmetry: The largest |S_ij − S_ji|.
        largest_gain: The largest singular value of any S-matrix; passive networks keep to 1.
        drift: The largest change in S between two measurements of the seed state.
        warnings: What limits the calibration, and what to do about it.
        flags: The measurements that were left out.
        corrections: Where the fit found the user's survey to be off.
        not_learnt: What the measurements could not show.
    """

    grade: Literal["good", "fair", "poor"]
    verdict: str
    predicted_error_deg: float
    budget: tuple[Share, ...]
    models: tuple[Candidate, ...]
    layouts: int
    uncorrected_coupling_error: float | None
    held_out_coupling_error: float | None
    seed_state_error: float | None
    uncorrected_position_error_m: float | None
    position_error_m: float | None
    probe_residual_deg: float | None
    sighting_residual_deg: float | None
    asymmetry: float | None
    largest_gain: float | None
    drift: float | None
    warnings: tuple[str, ...]
    flags: tuple[Flag, ...]
    corrections: tuple[str, ...]
    not_learnt: tuple[str, ...]

    def document(self) -> dict[str, Any]:
        """As JSON holds it."""
        return {
            key: [entry if isinstance(entry, str) else entry._asdict() for entry in value]
            if isinstance(value, tuple)
            else value
            for key, value in asdict(self).items()
        }


def assess(calibration: Calibration, evidence: Evidence, seed_state_error: float | None) -> Quality:
    """Gather the figures, and judge them."""
    figures = _figures(calibration, evidence, seed_state_error)
    share_of_lobe = figures.predicted_error_deg / lobe_deg(calibration, evidence)
    warnings = [
        *_evidence_warnings(figures, evidence),
        *_model_warnings(figures, calibration),
        *_bench_warnings(figures, calibration),
    ]
    if share_of_lobe > _FAIR_ERROR:
        largest = figures.budget[0]
        unchecked = unchecked_reference(evidence) if largest.cause == "reference_survey" else None
        warnings.append(
            f"The predicted error is {share_of_lobe:.0%} of the main lobe's radius. "
            f"{unchecked or largest.remedy}"
        )
    # So far from the measurements, a model's own account of its error is not to be believed.
    broken = (
        (figures.held_out_coupling_error or 0.0) > _POOR_COUPLING
        or (figures.position_error_m or 0.0) > _POOR_POSITION * calibration.wavelength_m
        or (figures.sighting_residual_deg or 0.0) > _POOR_SIGHTING_DEG
    )
    judged = replace(figures, warnings=tuple(warnings))
    if broken or share_of_lobe > _POOR_ERROR:
        judged = replace(judged, grade="poor")
    elif warnings or figures.flags:
        judged = replace(judged, grade="fair")
    return replace(judged, verdict=" ".join(_verdict(judged)))


def _figures(calibration: Calibration, evidence: Evidence, seed_error: float | None) -> Quality:
    measurements, coupling, positions = evidence.measurements, evidence.coupling, evidence.positions
    frequency_hz, identity = calibration.frequency_hz, np.eye(calibration.ports, dtype=complex)
    states = (*measurements.layouts, *measurements.seed_states)
    matrices = [state.sweep.at(frequency_hz) for state in states]
    changes = [
        float(np.abs(first.sweep.at(frequency_hz) - second.sweep.at(frequency_hz)).max())
        for first, second in combinations(measurements.seed_states, 2)
        if np.array_equal(first.commanded_m, second.commanded_m)
    ]
    shares = budget(calibration, evidence)
    probes_rad, sightings_rad = (evidence.residuals_rad(probes=kind) for kind in (True, False))
    return Quality(
        grade="good",
        verdict="",
        predicted_error_deg=math.hypot(*(share.error_deg for share in shares)),
        budget=shares,
        models=evidence.candidates,
        layouts=len(measurements.visited),
        uncorrected_coupling_error=_rms(relative_error(identity, coupling.measured))
        if coupling
        else None,
        held_out_coupling_error=_rms(coupling.errors)
        if coupling and len(measurements.layouts) > 1
        else None,
        seed_state_error=seed_error,
        uncorrected_position_error_m=_rms(positions.stages.errors_m[positions.stages.used])
        if positions
        else None,
        position_error_m=_position_error_m(positions) if positions else None,
        probe_residual_deg=_rms(np.degrees(probes_rad)) if len(probes_rad) else None,
        sighting_residual_deg=_rms(np.degrees(sightings_rad)) if len(sightings_rad) else None,
        asymmetry=max((float(np.abs(s - s.T).max()) for s in matrices), default=None),
        largest_gain=max((float(np.linalg.norm(s, 2)) for s in matrices), default=None),
        drift=max(changes, default=None),
        warnings=(),
        flags=(
            *measurements.flags,
            *(positions.flags + positions.stages.flags(measurements) if positions else ()),
        ),
        corrections=tuple(corrections(evidence)),
        not_learnt=tuple(not_learnt(evidence)),
    )


def _verdict(quality: Quality) -> Iterator[str]:
    yield {
        "good": "The calibration is good.",
        "fair": "The calibration is usable, with the reservations listed.",
        "poor": "The calibration is poor: do not rely on it.",
    }[quality.grade]
    if quality.budget:
        yield (
            f"However strong a source is, expect an error of {quality.predicted_error_deg:.2g}°, "
            f"above all from {quality.budget[0].meaning}."
        )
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


def _evidence_warnings(quality: Quality, evidence: Evidence) -> Iterator[str]:
    looks = evidence.response.adjustment.looks if evidence.response else None
    placed = looks is not None and (looks.has_probes or looks.spans_the_sky)
    if evidence.coupling is None and not placed:
        yield (
            f"The directions in {REFERENCE} are too few, or too nearly on one line, to place the "
            "ports. Sight a source from twenty or more, spread over the sky."
        )
    if not evidence.measurements.fixed.all():
        if quality.layouts < _FEWEST_LAYOUTS:
            yield f"Too few layouts ({quality.layouts}) to check the models. Measure ten or more."
        if evidence.positions is None:
            yield f"There is no {PROBES}, so the stages' errors are not corrected."
        elif evidence.coupling is not None and not placed:
            yield f"There is no {PROBES}, so the stages' errors come roughly from the coupling."
    elif evidence.coupling is not None and quality.layouts == 1 and not placed:
        yield "With one layout, nothing checks the model on another."


def _model_warnings(quality: Quality, calibration: Calibration) -> Iterator[str]:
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
    if (quality.sighting_residual_deg or 0.0) > _FAIR_SIGHTING_DEG:
        yield (
            "The sightings fit poorly. Check the ports' order and places, that a port nearer to "
            "the source leads in phase, and look for reflections."
        )


def _bench_warnings(quality: Quality, calibration: Calibration) -> Iterator[str]:
    if (quality.asymmetry or 0.0) > _FAIR_ASYMMETRY:
        yield f"S_ij and S_ji differ by up to {quality.asymmetry:.2g}. Calibrate the VNA afresh."
    if (quality.largest_gain or 0.0) > _FAIR_GAIN:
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
