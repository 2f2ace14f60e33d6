"""The report of a run."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

import fas
from fas.arrays import Real
from faslab.reports.frame import layout_plot, spectra_plot, timeline_plot
from faslab.reports.page import BLUE, GREEN, GREY, RED, Plot, Report, Table, new_figure
from faslab.reports.room import room_plot
from faslab.results.summary import Summary
from faslab.results.trials import Trial
from faslab.setup.model import Setup


def run_report(setup: Setup, trials: Sequence[Trial], seed: int) -> Report:
    """The summary, the errors of all frames, and the first frame in detail."""
    summary = Summary.of(trials)
    parts: list[Table | Plot] = [Table("Summary", summary.rows())]
    if trials[0].truth.count:
        parts.append(error_plot(trials, summary))
    if doubts := Counter(doubt.value for t in trials for doubt in t.frame.estimate.doubts):
        rows = [(str(frames), reason) for reason, frames in doubts.items()]
        parts.append(Table("Doubts", rows, ("Frames", "Reason")))
    parts += [*frame_parts(setup, trials[0]), setup_table(setup, seed)]
    return Report(f"faslab run: {setup.path.name}", _verdict(summary), parts)


def frame_parts(setup: Setup, trial: Trial) -> list[Table | Plot]:
    """The first frame's directions, room, move, spectra and timeline."""
    frame, estimate = trial.frame, trial.frame.estimate
    rows = [
        [f"source {row + 1}", *_angles(estimate.uv[row]), f"{std_deg:.3f}", _range(estimate, row)]
        for row, std_deg in enumerate(estimate.std_deg)
    ] + [
        [
            f"echo of {echo.source + 1}, at {echo.gain_db:.1f} dB",
            *_angles(echo.uv),
            "",
            f"{echo.range_m:.3g} m" if math.isfinite(echo.range_m) else "far",
        ]
        for echo in estimate.echoes
    ]
    header = ("Path", "Polar (°)", "Azimuth (°)", "Standard deviation (°)", "Range") if rows else ()
    return [
        Table("The first frame", rows or [["No sources were found."]], header),
        room_plot(trial, setup.scene.scene().walls),
        layout_plot(frame, setup.places()),
        spectra_plot(frame, trial.truth.uv),
        timeline_plot(frame, setup.frame.coherence_time_s),
    ]


def error_plot(trials: Sequence[Trial], summary: Summary) -> Plot:
    """Each frame's error, and the running RMSE, against the bound."""
    figure = new_figure(3.4)
    draw_errors(figure.subplots(), trials, summary)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    caption = (
        "Polar and azimuth error. The CRB bounds the RMSE, so single frames fall on both sides."
    )
    return Plot("Error against the CRB", figure, caption)


def draw_errors(axes: Axes, trials: Sequence[Trial], summary: Summary) -> None:
    """Draw what `error_plot` shows."""
    errors_deg = np.sqrt([np.mean(trial.score.error_deg**2) for trial in trials])
    numbers = np.arange(1, len(trials) + 1)
    axes.semilogy(numbers, errors_deg, ".", color=GREY, label="each frame")
    axes.plot(numbers, np.sqrt(np.cumsum(errors_deg**2) / numbers), color=BLUE, label="RMSE so far")
    axes.axhline(summary.crb_deg, color=RED, linestyle="--", label="CRB")
    if summary.hybrid_crb_deg != summary.crb_deg:
        axes.axhline(summary.hybrid_crb_deg, color=GREEN, linestyle="--", label="hybrid CRB")
    axes.set(xlabel="frame", ylabel="error (°)", xlim=(0.5, len(trials) + 0.5))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def setup_table(setup: Setup, seed: int) -> Table:
    """The setup as it was written, and the random seed: enough to repeat the work."""
    return Table("Setup", [*setup.rows(), ("random seed", str(seed))])


def _angles(uv: Real) -> list[str]:
    return [f"{angle_deg:.3f}" for angle_deg in fas.angles_from_uv(uv)]


def _range(estimate: fas.Estimate, row: int) -> str:
    if math.isfinite(estimate.range_m[row]):
        return f"{estimate.range_m[row]:.4g} ± {estimate.range_std_m[row]:.2g} m"
    least_m, bias_deg = estimate.least_range_m[row], estimate.far_bias_deg[row]
    return f"taken as far; {bias_deg:.2g}° off if it is at {least_m:.3g} m"


def _verdict(summary: Summary) -> str:
    moves = (
        f"Frames that moved: {round(summary.moved_fraction * summary.trials)} of {summary.trials}. "
        f"Deadline misses: {summary.deadline_misses}."
    )
    if math.isnan(summary.rmse_deg):
        return f"The setup names no true sources, so there is no error to give. {moves}"
    return (
        f"The RMSE is {summary.rmse_deg:.3g}°, {summary.rmse_deg / summary.crb_deg:.2f} times the "
        f"Cramér-Rao bound, and {summary.great_circle_rmse_deg:.3g}° on the sky. {moves}"
    )
