"""The report of a calibration."""

import math

import numpy as np

from calib.fitting.adjustment.looks import MANY_DIRECTIONS
from calib.fitting.fit import Fit
from calib.fitting.grading.quality import Quality
from calib.models.elements import Elements
from calib.models.stages import StageModel
from fas.arrays import Mask
from faslab.reports.calibration_plots import (
    distance_plot,
    heat_map,
    offsets_plot,
    residuals_plot,
    sightings_plot,
)
from faslab.reports.page import Plot, Report, Table


def calibration_report(fit: Fit) -> Report:
    """The verdict, what speaks against it, and the evidence."""
    quality, calibration = fit.quality, fit.calibration
    parts: list[Table | Plot] = [Table("Summary", summary_rows(fit))]
    remarks = {
        "Warnings": quality.warnings,
        "Corrections to the survey": quality.corrections,
        "Not learnt": quality.not_learnt,
    }
    parts += [
        Table(title, [(line,) for line in lines]) for title, lines in remarks.items() if lines
    ]
    if quality.flags:
        parts.append(Table("Left out", quality.flags, ("Measurement", "Reason")))
    if quality.budget:
        parts.append(budget_table(quality))
    if quality.models:
        tried = [(m.model, f"{m.held_out_deg:.3g}", "chosen" * m.chosen) for m in quality.models]
        parts.append(Table("Models tried", tried, ("Model", "Held-out phase error (°)", "")))
    parts += calibration_plots(fit)
    if calibration.elements is not None:
        parts.append(_elements_table(calibration.elements))
    if calibration.stages is not None:
        parts.append(_stage_table(calibration.stages, ~fit.measurements.fixed))
    if calibration.gains is not None:
        rows = [
            (str(port), f"{20 * math.log10(max(abs(g), 1e-9)):+.2f}", f"{np.angle(g, True):+.1f}")
            for port, g in enumerate(calibration.gains, start=1)
        ]
        parts.append(Table("Receiver channels", rows, ("Port", "Gain (dB)", "Phase (°)")))
    title = f"faslab calibration: {calibration.provenance['folder']}"
    return Report(title, quality.verdict, parts)


def calibration_plots(fit: Fit) -> list[Plot]:
    """Those of the coupling, the stages and the sightings that there are, and what is left."""
    plots = []
    if fit.coupling:
        plots += [heat_map(fit.coupling, fit.measurements.names), distance_plot(fit.coupling)]
    if fit.positions:
        plots.append(offsets_plot(fit.positions.stages, fit.measurements.fixed))
    if fit.response and fit.response.adjustment.looks.directions >= MANY_DIRECTIONS:
        plots.append(sightings_plot(fit.response))
    return [*plots, residuals_plot(fit)]


def budget_table(quality: Quality) -> Table:
    """The causes of error, largest first."""
    rows = [(s.meaning, f"{s.error_deg:.2g}", s.remedy) for s in quality.budget]
    return Table("What limits a strong source", rows, ("Cause", "Error (°)", "To reduce it"))


def summary_rows(fit: Fit) -> list[tuple[str, str]]:
    """Labels and values for people to read. What was not measured is left out."""
    quality, calibration = fit.quality, fit.calibration
    parked = "disabled" if calibration.terminated_standby_m is None else "terminated"
    figures = [
        ("Predicted error, without noise", quality.predicted_error_deg, 1, "°"),
        ("Coupling error, uncorrected", quality.uncorrected_coupling_error, 100, "%"),
        ("Coupling error, held-out layouts", quality.held_out_coupling_error, 100, "%"),
        (f"Coupling error, seed (parked ports {parked})", quality.seed_state_error, 100, "%"),
        ("Coupling trusted beyond", calibration.trusted_spacing_m or None, 1e3, " mm"),
        ("Position error, uncorrected", quality.uncorrected_position_error_m, 1e3, " mm"),
        ("Position error, corrected", quality.position_error_m, 1e3, " mm"),
        ("Probe phase residual", quality.probe_residual_deg, 1, "°"),
        ("Sighting phase residual", quality.sighting_residual_deg, 1, "°"),
        ("Reciprocity: largest |Sij − Sji|", quality.asymmetry, 1, ""),
        ("Passivity: largest gain", quality.largest_gain, 1, ""),
        ("Drift: largest change in S", quality.drift, 1, ""),
    ]
    if actuator := calibration.actuator:
        figures += [
            ("Actuator speed", actuator.speed_m_s, 1e3, " mm/s"),
            ("Actuator acceleration", actuator.acceleration_m_s2, 1e3, " mm/s²"),
            ("Actuator latency", actuator.latency_s, 1e3, " ms"),
            ("Settling time", actuator.settling_s, 1e3, " ms"),
        ]
    size = f"{calibration.ports} ports at {calibration.frequency_hz / 1e9:.6g} GHz"
    return [
        ("Array", f"{size}, {quality.layouts} layout{'s' * (quality.layouts != 1)}"),
        *(("Model", candidate.model) for candidate in quality.models if candidate.chosen),
        *(
            (label, f"{_short(value * scale)}{unit}")
            for label, value, scale, unit in figures
            if value is not None
        ),
    ]


def _short(value: float) -> str:
    return np.format_float_positional(round(value, 5), 3, fractional=False, trim="-")


def _elements_table(elements: Elements) -> Table:
    rows = []
    for row, log_gain in enumerate(elements.coefficients[:, 0]):
        offsets = (f"{offset_mm:+.2f}" for offset_mm in elements.offsets_m[row] * 1e3)
        gain_db = 20 * log_gain.real / math.log(10)
        rows.append(
            (str(row + 1), *offsets, f"{gain_db:+.2f}", f"{math.degrees(log_gain.imag):+.1f}")
        )
    header = ("Port", "x (mm)", "y (mm)", "z (mm)", "Gain (dB)", "Phase (°)")
    return Table("Antennas: each phase centre from its port, and its own gain", rows, header)


def _stage_table(stages: StageModel, moving: Mask) -> Table:
    errors, std = stages.errors, stages.std
    rows = []
    for row in np.flatnonzero(moving):
        for axis, name in enumerate("xy"):
            figures = (
                (errors.offset_m[row, axis], std.offset_m[row, axis], 1e3),
                (errors.distortion[row, axis, axis], std.distortion[row, axis, axis], 100),
                (
                    errors.distortion[row, axis, 1 - axis],
                    std.distortion[row, axis, 1 - axis],
                    math.degrees(1),
                ),
                (errors.backlash_m[row, axis], std.backlash_m[row, axis], 1e3),
            )
            cells = [f"{value * unit:+.3f} ± {sure * unit:.3f}" for value, sure, unit in figures]
            if not stages.errors.backlash_m.any():
                cells[-1] = "not measured"
            repeatability_mm = math.sqrt(stages.repeatability_m2[row, axis, axis]) * 1e3
            rows.append((f"{row + 1} {name}", *cells, f"{repeatability_mm:.3f}"))
    header = ("Port", "Offset (mm)", "Scale (%)", "Skew (°)", "Backlash (mm)", "Repeatability (mm)")
    return Table("Stages", rows, header)
