"""The plots that each result offers, by kind. The first is its default."""

from collections.abc import Callable, Sequence
from functools import partial, singledispatch
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes

import calib
import fas
import faslab
import hil
from fas.arguments import checked
from faslab.api.calibrate_cable import CableResult
from faslab.api.capture import SavedCapture
from faslab.reports import cable, calibration_plots, demo, frame, run
from faslab.reports.page import BLUE, GREEN, GREY, ORANGE, RED
from faslab.reports.studies import latency, robustness, sweep
from faslab.reports.studies.curves import draw_band
from faslab.results.spectra import Spectrum
from faslab.results.trails import Trail, trails_of_frames, trails_of_updates
from faslab.studies.latency.break_even import BASES
from faslab.studies.rows import select
from faslab.views import charts

Drawings: TypeAlias = dict[str, Callable[[Axes], object]]

_BEAM_SIDE = 201
_MOST_ENTRIES_INSIDE = 4


@checked
def plot(result: object, ax: Axes | None, kind: str | None) -> Axes:
    """See `fas.presenting.Presentable.plot`."""
    offered = drawings(result)
    if kind is None:
        kind = next(iter(offered))
    if kind not in offered:
        raise fas.InputError(
            f"This {type(result).__name__} has no plot of the kind {kind!r}; choose from "
            f"{', '.join(offered)}."
        )
    if ax is None:
        from matplotlib import pyplot  # so that a notebook or `pyplot.show` displays it

        ax = pyplot.subplots(layout="constrained")[1]
    offered[kind](ax)
    entries = len(ax.get_legend_handles_labels()[0])
    if ax.get_legend() is None and entries > _MOST_ENTRIES_INSIDE:
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    elif ax.get_legend() is None and entries > 1:
        ax.legend(fontsize="small")
    return ax


@singledispatch
def drawings(result: object) -> Drawings:
    """For each kind of plot that a result has the data for, what draws it on given axes."""
    raise TypeError(f"A {type(result).__name__} has no plot.")


@drawings.register
def _(estimate: fas.Estimate) -> Drawings:
    return {"sky": lambda ax: charts.draw_sky(ax, estimate)}


@drawings.register
def _(estimates: faslab.Estimates) -> Drawings:
    offered = _of_trails(lambda: trails_of_frames(enumerate(estimates, 1)), "source", "frame")
    return offered | (drawings(estimates[0]) if len(estimates) == 1 else {})


@drawings.register
def _(survey: fas.Survey) -> Drawings:
    def draw(ax: Axes) -> None:
        frame.draw_survey(ax, survey.look, survey, survey.count)
        frame.mark_directions(ax, survey.resolved.uv)

    return {"spectrum": draw} | drawings(survey.resolved)


@drawings.register
def _(score: fas.Score) -> Drawings:
    errors_deg = {f"source {n}": error for n, error in enumerate(score.error_deg.tolist(), 1)}
    return _bars("error", errors_deg, "error (°)")


@drawings.register
def _(plan: fas.Plan) -> Drawings:
    return {"layout": lambda ax: frame.draw_layout(ax, plan)}


@drawings.register
def _(design: fas.Design) -> Drawings:
    return drawings(fas.Plan(design.layout_m))


@drawings.register
def _(design: faslab.DesignResult) -> Drawings:
    return {"layout": lambda ax: frame.draw_layout(ax, design.plan, design.constraints)}


@drawings.register
def _(setup: faslab.Setup) -> Drawings:
    ports = setup.constraints()
    return {"layout": lambda ax: frame.draw_layout(ax, fas.Plan(ports.standby_m), ports)}


@drawings.register
def _(taken: hil.Frame) -> Drawings:
    return _of_frame(taken)


@drawings.register
def _(trial: faslab.Trial) -> Drawings:
    return _of_frame(trial.frame, trial.truth)


@drawings.register
def _(rehearsal: faslab.DryRun) -> Drawings:
    offered = _of_frame(rehearsal.frame)
    return {kind: offered[kind] for kind in ("layout", "timeline")}


@drawings.register
def _(result: faslab.Run) -> Drawings:
    first = result.trials[0]
    offered = drawings(result.estimates)
    if first.truth.count:
        offered = {
            "error": lambda ax: run.draw_errors(ax, result.trials, result.summary),
            **offered,
        }
    return offered | {
        kind: draw
        for kind, draw in _of_frame(first.frame, first.truth, result.setup).items()
        if kind not in offered
    }


@drawings.register
def _(summary: faslab.Summary) -> Drawings:
    errors_deg = {
        "RMSE": summary.rmse_deg,
        "CRB": summary.crb_deg,
        "RMSE on the sky": summary.great_circle_rmse_deg,
        "CRB on the sky": summary.great_circle_crb_deg,
    }
    shares = {
        "moved": summary.moved_fraction,
        "doubtful": summary.doubtful_fraction,
        "late": summary.deadline_misses / summary.trials,
    }
    scored = {} if np.isnan(summary.rmse_deg) else _bars("error", errors_deg, "error (°)")
    return scored | _bars("frames", shares, "share of frames")


@drawings.register
def _(shown: faslab.Demo) -> Drawings:
    return {"error": lambda ax: demo.draw_comparison(ax, shown.uncalibrated, shown.calibrated)}


@drawings.register
def _(study: faslab.StudyResult) -> Drawings:
    if study.name == "sweep":
        return {"rmse": lambda ax: sweep.draw_sweep(ax, study)}
    if study.name == "latency":
        return {basis: partial(latency.draw_rmse, result=study, basis=basis) for basis in BASES}
    if study.name == "robustness":
        faults = {row["fault"]: select(study.rows, fault=row["fault"]) for row in study.rows}
        return {
            name: partial(robustness.draw_fault, rows=rows, findings=study.findings)
            for name, rows in faults.items()
        }

    def draw(ax: Axes) -> None:  # for a study of the user's own
        draw_band(ax, range(1, len(study.rows) + 1), study.rows, color=BLUE, marker="o")
        ax.set(xlabel="row", ylabel="RMSE (°)")

    return {"rmse": draw}


@drawings.register
def _(calibration: calib.Calibration) -> Drawings:
    offered: Drawings = {}
    if (gains := calibration.gains) is not None:
        offered["gains"] = lambda ax: charts.draw_gains(ax, gains)
    fixed_m = np.reshape(list(calibration.reference_m.values()), (-1, 2))
    return offered | drawings(fas.Plan(fixed_m))


@drawings.register
def _(result: faslab.CalibrationResult) -> Drawings:
    fit, offered = result.fit, Drawings()
    if fit.coupling:
        offered["coupling"] = partial(calibration_plots.draw_distances, coupling=fit.coupling)
    if fit.positions:
        stages, fixed = fit.positions.stages, fit.measurements.fixed
        offered["stages"] = lambda ax: calibration_plots.draw_offsets(ax, stages, fixed)
    if budget := {share.meaning: share.error_deg for share in result.quality.budget}:
        offered |= _bars("budget", budget, "error left on the sky (°)")
    return offered | drawings(result.calibration)


@drawings.register
def _(result: CableResult) -> Drawings:
    return {"phase": lambda ax: cable.draw_map(ax, result.calibration)}


@drawings.register
def _(verification: faslab.Verification) -> Drawings:
    least = {"stages": verification.least_shift_m, "channels": verification.least_phase_deg}
    states = [
        (f"port {found.port}" if found.port else "probe", f"{found.kind} has changed", RED)
        for found in verification.findings
    ]
    for name, figure in least.items():
        if figure is None:
            states.append((name, "not checked", GREY))
        elif verification.passed:
            states.append((name, "as calibrated", GREEN))
    return {"states": lambda ax: charts.draw_states(ax, states)}


@drawings.register
def _(checkup: faslab.Checkup) -> Drawings:
    states = []
    for found in checkup.instruments:
        word, colour = ("warning", ORANGE) if found.warnings else ("ready", GREEN)
        word, colour = ("fault", RED) if found.fault else (word, colour)
        states.append((found.name, f"{found.driver}: {word}", colour))
    return {"states": lambda ax: charts.draw_states(ax, states)}


@drawings.register
def _(result: faslab.CodebookResult) -> Drawings:
    def draw(ax: Axes) -> None:
        for page in result.codebook.pages.values():
            travels_s, noises = np.transpose(
                [(o.travel_s, o.precision.noise) for o in page.options]
            )
            ax.semilogy(travels_s, np.sqrt(noises / noises[0]), ".-", color=BLUE, lw=0.5, alpha=0.5)
        ax.set(xlabel="travel (s)", ylabel="error from noise, over that at standby")

    return {"moves": draw}


@drawings.register
def _(recording: faslab.Recording) -> Drawings:
    def draw(ax: Axes) -> None:
        look = recording.look(fas.Manifold(recording.frequency_hz), 0, 1)
        frame.draw_spectrum(ax, Spectrum.beam(look, _BEAM_SIDE))

    return {"beam": draw} | drawings(fas.Plan(recording.layout_m()))


@drawings.register
def _(saved: SavedCapture) -> Drawings:
    return {"beam": lambda ax: drawings(faslab.load_recording(saved.path))["beam"](ax)}


@drawings.register
def _(update: faslab.TrackUpdate) -> Drawings:
    return drawings(update.tracks.estimate) | drawings(fas.Plan(update.layout_m))


@drawings.register
def _(summary: faslab.TrackSummary) -> Drawings:
    errors_deg = {
        "RMSE once acquired": summary.great_circle_rmse_deg,
        "reported deviation": summary.great_circle_std_deg,
        "RMSE of the whole run": summary.whole_run_rmse_deg,
    }
    return _bars("error", errors_deg, "error on the sky (°)")


@drawings.register
def _(track: faslab.Track) -> Drawings:
    return _of_trails(lambda: trails_of_updates(track), "track", "time (s)")


@drawings.register
def _(record: faslab.TrackRecord) -> Drawings:
    return drawings(faslab.Track(record.history.updates))


def _of_frame(
    taken: hil.Frame, truth: fas.Sources | None = None, setup: faslab.Setup | None = None
) -> Drawings:
    def draw_spectrum(ax: Axes) -> None:
        frame.draw_last_look(ax, taken)
        frame.mark_directions(ax, taken.estimate.uv, None if truth is None else truth.uv)

    deadline_s = setup.frame.coherence_time_s if setup else np.inf
    return {
        "spectrum": draw_spectrum,
        "layout": lambda ax: frame.draw_layout(ax, taken.plan, setup.places() if setup else None),
        "timeline": lambda ax: ax.legend(handles=frame.draw_timeline(ax, taken, deadline_s)),
    } | drawings(taken.estimate)


def _of_trails(trails: Callable[[], Sequence[Trail]], name: str, along: str) -> Drawings:
    return {
        "sky": lambda ax: charts.draw_trails_on_sky(ax, trails(), name),
        "polar": lambda ax: charts.draw_trails(ax, trails(), name, along, angle=0),
        "azimuth": lambda ax: charts.draw_trails(ax, trails(), name, along, angle=1),
    }


def _bars(kind: str, values: dict[str, float], label: str) -> Drawings:
    return {kind: lambda ax: charts.draw_bars(ax, values, label)}
