"""The report of the demonstration."""

import numpy as np
from matplotlib.axes import Axes

from calib.fitting.fit import Fit
from faslab.reports.calibration import calibration_plots, summary_rows
from faslab.reports.page import BLUE, GREY, RED, Plot, Report, Table, new_figure
from faslab.reports.run import frame_parts, setup_table
from faslab.results.run_result import RunResult

COLUMNS = ("", "Uncalibrated", "Calibrated")


def demo_report(uncalibrated: RunResult, calibrated: RunResult, fit: Fit) -> Report:
    """Before and after, then the calibration, then one calibrated frame."""
    parts: list[Table | Plot] = [
        Table("Before and after", calibrated.summary.rows_beside(uncalibrated.summary), COLUMNS),
        _errors_plot(uncalibrated, calibrated),
        Table("The calibration", [("Verdict", fit.quality.grade), *summary_rows(fit)]),
        *calibration_plots(fit),
        *frame_parts(calibrated.setup, calibrated.trials[0]),
        setup_table(calibrated.setup, calibrated.seed),
    ]
    return Report("faslab demo", verdict(uncalibrated, calibrated), parts)


def verdict(uncalibrated: RunResult, calibrated: RunResult) -> str:
    """What the calibration was worth, in a sentence."""
    before, after = uncalibrated.summary, calibrated.summary
    return (
        f"On an emulated bench with hidden faults, calibration takes the RMSE from "
        f"{before.rmse_deg:.3g}° to {after.rmse_deg:.3g}°, which is "
        f"{after.rmse_deg / after.crb_deg:.2f} times the Cramér-Rao bound."
    )


def draw_comparison(axes: Axes, uncalibrated: RunResult, calibrated: RunResult) -> None:
    """Each frame's error before and after."""
    for run, label, colour in zip(
        (uncalibrated, calibrated), COLUMNS[1:], (RED, BLUE), strict=True
    ):
        errors_deg = np.sqrt([np.mean(trial.score.error_deg**2) for trial in run.trials])
        axes.semilogy(np.arange(len(errors_deg)) + 1, errors_deg, ".", color=colour, label=label)
    axes.axhline(calibrated.summary.crb_deg, color=GREY, linestyle="--", label="CRB")
    axes.set(xlabel="frame", ylabel="error (°)")
    axes.locator_params(axis="x", integer=True)


def _errors_plot(uncalibrated: RunResult, calibrated: RunResult) -> Plot:
    figure = new_figure(3.4)
    draw_comparison(figure.subplots(), uncalibrated, calibrated)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    caption = "Both runs have the same bench and sources. Only the receiver's knowledge differs."
    return Plot("Error of each frame", figure, caption)
