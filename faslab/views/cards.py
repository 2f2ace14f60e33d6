"""Each result in one line, for its `repr`, and with its tables, for a notebook."""

import math
from collections.abc import Iterable, Sequence
from functools import singledispatch
from html import escape
from typing import NamedTuple

import numpy as np

import calib
import fas
import faslab
import hil
from faslab.api.calibrate_cable import CableResult
from faslab.api.capture import SavedCapture
from faslab.results.documents import estimate_documents
from faslab.views import rows
from faslab.views.directions import direction_tables, warnings_of
from faslab.views.rows import Rows

_CELL = 'style="text-align: left; padding-right: 1.2em"'
_MOST_FRAMES = 5
_MOST_ROWS = 40
_MOST_NAMED_SOURCES = 3


class Card(NamedTuple):
    """A result for people to read. The headline has whatever would make it unwise to trust."""

    headline: str
    notes: Sequence[str] = ()
    tables: Sequence[Rows] = ()


def as_text(result: object) -> str:
    """The result's type and headline."""
    return f"<{type(result).__name__}: {card(result).headline}>"


def as_html(result: object) -> str:
    """Its whole card. All text is escaped."""
    headline, notes, tables = card(result)
    parts = [f"<p><b>{escape(type(result).__name__)}</b>: {escape(headline)}</p>"]
    parts += [f"<p>{escape(note)}</p>" for note in notes]
    parts += [_html_table(table) for table in tables if table.rows]
    # These classes keep a notebook from typesetting what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_table(table: Rows) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(f'<{tag} {_CELL}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    head = f"<thead>{line('th', table.header)}</thead>" if table.header else ""
    body = "".join(line("td", cells) for cells in table.rows[:_MOST_ROWS])
    if len(table.rows) > _MOST_ROWS:
        body += line("td", [f"and {len(table.rows) - _MOST_ROWS:,} more"])
    return f'<table style="margin-bottom: 1em">{head}<tbody>{body}</tbody></table>'


@singledispatch
def card(result: object) -> Card:
    """What to say of a result."""
    raise TypeError(f"A {type(result).__name__} has no card.")


@card.register
def _(estimate: fas.Estimate) -> Card:
    sources = estimate_documents([estimate])[0]["sources"]
    named = [
        f"{s['cone_deg']:.3f}° from broadside ± {s['cone_std_deg']:.2g}°"
        if "cone_deg" in s
        else f"({s['polar_deg']:.3f}°, {s['azimuth_deg']:.3f}°) ± {s['std_deg']:.2g}°"
        for s in sources[:_MOST_NAMED_SOURCES]
    ]
    named += ["…"] * (len(sources) > len(named))
    where = " at (polar, azimuth) " if estimate.line is None else " at "
    headline = _count(len(sources), "source") + (where + ", ".join(named) if named else "")
    if estimate.doubts:
        headline += f"; doubts: {', '.join(doubt.name.lower() for doubt in estimate.doubts)}"
    return Card(headline, warnings_of([estimate]), direction_tables([estimate]))


@card.register
def _(estimates: faslab.Estimates) -> Card:
    counts = [len(estimate.uv) for estimate in estimates] or [0]
    least = f"{min(counts)} to " * (min(counts) < max(counts))
    doubtful = sum(bool(estimate.doubts) for estimate in estimates)
    headline = f"{_count(len(estimates), 'frame')} of {least}{_count(max(counts), 'source')}"
    notes = warnings_of(estimates)
    if len(estimates) > _MOST_FRAMES:
        notes.append(f"These are the first {_MOST_FRAMES} frames; to_dataframe() gives them all.")
    tables = direction_tables(estimates[:_MOST_FRAMES])
    return Card(f"{headline}, {doubtful:,} doubtful", notes, tables)


@card.register
def _(survey: fas.Survey) -> Card:
    found = card(survey.resolved)
    return found._replace(headline=f"{survey.count} sought; {found.headline}")


@card.register
def _(score: fas.Score) -> Card:
    errors_deg = zip(score.error_deg, score.great_circle_deg, strict=True)
    lines = [(str(n), f"{a:.4g}", f"{b:.4g}") for n, (a, b) in enumerate(errors_deg, start=1)]
    worst = f", at most {score.error_deg.max():.3g}° off" if lines else ""
    table = Rows(lines, ("Source", "Error (°)", "On the sky (°)"))
    return Card(_count(len(lines), "source") + worst, tables=[table])


@card.register
def _(plan: fas.Plan) -> Card:
    headline = f"{len(plan.routes)} of {len(plan.start_m)} ports move in {plan.duration_s:.3g} s"
    if isinstance(plan, fas.Tour):
        headline = f"one antenna visits {len(plan.visits)} places in {plan.duration_s:.3g} s"
    return Card(headline, tables=[rows.plan_rows(plan)])


@card.register
def _(design: fas.Design) -> Card:
    headline = f"{_count(len(design.layout_m), 'port')}, objective {design.objective:.4g}"
    return Card(headline, tables=[rows.plan_rows(fas.Plan(design.layout_m))])


@card.register
def _(design: faslab.DesignResult) -> Card:
    move = card(design.plan)
    oracle = ["An oracle design: the prior is centred on the scene's true sources."]
    tables = [rows.design_rows(design), *move.tables]
    return Card(f"CRB {design.crb_deg:.3g}°; {move.headline}", oracle * design.oracle, tables)


@card.register
def _(frame: hil.Frame) -> Card:
    found = card(frame.estimate)
    timing = f"{frame.times_s['total']:.3g} s" + ", late" * frame.deadline_missed
    return Card(f"{timing}; {found.headline}", [frame.reason, *found.notes], found.tables)


@card.register
def _(trial: faslab.Trial) -> Card:
    frame, score = card(trial.frame), card(trial.score)
    if not trial.truth.count:
        return frame
    headline = f"{score.headline}, CRB {trial.crb_deg:.3g}°"
    headline += ", doubtful" * bool(trial.frame.estimate.doubts)
    return Card(headline, frame.notes, [*frame.tables, *score.tables])


@card.register
def _(rehearsal: faslab.DryRun) -> Card:
    frame, move = rehearsal.frame, card(rehearsal.frame.plan)
    headline = f"{move.headline}; a frame takes {rehearsal.duration_s:.3g} s in all"
    headline += ", and is late" * frame.deadline_missed
    return Card(headline, [frame.reason], [rows.dry_run_rows(rehearsal), *move.tables])


@card.register
def _(summary: faslab.Summary) -> Card:
    parts = [_count(summary.trials, "frame")]
    if not math.isnan(summary.rmse_deg):
        parts += [f"RMSE {summary.rmse_deg:.3g}°", f"CRB {summary.crb_deg:.3g}°"]
    if summary.doubtful_fraction:
        parts.append(f"{round(summary.doubtful_fraction * summary.trials):,} doubtful")
    if summary.deadline_misses:
        parts.append(f"{summary.deadline_misses:,} late")
    return Card(", ".join(parts), tables=[Rows(summary.rows())])


@card.register
def _(run: faslab.Run) -> Card:
    return card(run.summary)._replace(notes=warnings_of(run.estimates))


@card.register
def _(demo: faslab.Demo) -> Card:
    before, after = demo.uncalibrated.summary, demo.calibrated.summary
    headline = f"RMSE {before.rmse_deg:.3g}° before calibration, {after.rmse_deg:.3g}° after"
    table = Rows(after.rows_beside(before), ("", "Uncalibrated", "Calibrated"))
    return Card(headline, tables=[table])


@card.register
def _(study: faslab.StudyResult) -> Card:
    headline = f"{study.name or 'study'}, {_count(len(study.rows), 'row')}"
    if study.failures:
        headline += f", {_count(len(study.failures), 'threshold')} not met"
    tables = [Rows(study.summary[1:], *study.summary[:1])]
    return Card(headline, [study.verdict, *study.failures], tables)


@card.register
def _(calibration: calib.Calibration) -> Card:
    quality = calibration.quality
    headline = _array(calibration.ports, calibration.frequency_hz)
    headline += f", graded {quality['grade']}" if "grade" in quality else ""
    known = {"Coupling": "coupling", "Stages": "stages", "Gains": "gains", "Timing": "actuator"}
    lines = [
        (label, "not measured" if getattr(calibration, name) is None else "measured")
        for label, name in known.items()
    ]
    return Card(headline, [str(quality["verdict"])] if "verdict" in quality else [], [Rows(lines)])


@card.register
def _(result: faslab.CalibrationResult) -> Card:
    from faslab.reports.calibration import budget_table, summary_rows  # they import matplotlib

    quality, budget = result.quality, budget_table(result.quality)
    headline = f"{card(result.calibration).headline}, in {result.path}"
    notes = [
        quality.verdict,
        *(f"Warning: {warning}" for warning in quality.warnings),
        *(f"Corrected: {correction}" for correction in quality.corrections),
        *(f"Not learnt: {unknown}" for unknown in quality.not_learnt),
        *(f"Left out {flag.measurement}: {flag.reason}" for flag in quality.flags),
    ]
    return Card(headline, notes, [Rows(summary_rows(result.fit)), Rows(budget.rows, budget.header)])


@card.register
def _(cable: CableResult) -> Card:
    scatter_deg = math.degrees(cable.calibration.scatter_rad)
    return Card(f"phase mapped to {scatter_deg:.2f}°, in {cable.path}", [cable.verdict])


@card.register
def _(verification: faslab.Verification) -> Card:
    changes = _count(len(verification.findings), "change")
    headline = "passed" if verification.passed else f"failed, with {changes}"
    headline += ", partly unchecked" * bool(verification.unchecked)
    return Card(headline, [*rows.verification_lines(verification), *verification.unchecked])


@card.register
def _(checkup: faslab.Checkup) -> Card:
    found = checkup.instruments
    warnings = [*(warning for each in found for warning in each.warnings), *checkup.warnings]
    counts = {"instrument": len(found), "fault": len(checkup.faults), "warning": len(warnings)}
    lines = [(f.name, f.driver, f.address, f.details.get("identity", "")) for f in found]
    return Card(
        ", ".join(_count(number, noun) for noun, number in counts.items()),
        [*(f"Fault: {text}" for text in checkup.faults), *(f"Warning: {w}" for w in warnings)],
        [Rows(lines, ("Instrument", "Driver", "Address", "Identity"))],
    )


@card.register
def _(codebook: faslab.CodebookResult) -> Card:
    figures = codebook.document()
    headline = f"{_count(figures['moves'], 'move')} on {_count(figures['pages'], 'page')}"
    return Card(headline, tables=[rows.codebook_rows(codebook)])


@card.register
def _(recording: faslab.Recording) -> Card:
    array = _array(len(recording.layout_m()), recording.frequency_hz)
    headline = f"{recording.name}, {_count(len(recording.covariance), 'frame')} from {array}"
    return Card(headline, tables=[rows.plan_rows(fas.Plan(recording.layout_m()))])


@card.register
def _(saved: SavedCapture) -> Card:
    size = f"{saved.samples / saved.sample_rate_hz:.3g} s of {_count(saved.channels, 'channel')}"
    return Card(f"{size} with {_count(len(saved.gaps), 'gap')}, in {saved.path}")


@card.register
def _(setup: faslab.Setup) -> Card:
    array = _array(setup.array.ports, setup.array.frequency_hz)
    bench = "with instruments" if setup.instruments.any_real else "emulated"
    return Card(f"{setup.path}, {array}, {bench}", tables=[Rows(setup.rows(), ("Key", "Value"))])


@card.register
def _(update: faslab.TrackUpdate) -> Card:
    tracks, found = update.tracks, card(update.tracks.estimate)
    states = [f"Track {n} is {state}." for n, state in zip(tracks.ids, tracks.states, strict=True)]
    lost = len(tracks.ids) - len(tracks.held)
    headline = f"at {update.time_s:.2f} s, {found.headline}" + f"; {lost} lost" * bool(lost)
    return Card(headline, [" ".join(states), *found.notes], found.tables)


@card.register
def _(summary: faslab.TrackSummary) -> Card:
    headline = f"{_count(summary.tracks, 'track')} in {_count(summary.updates, 'update')}"
    if not np.isnan(summary.great_circle_rmse_deg):
        headline += f", RMSE {summary.great_circle_rmse_deg:.3g}° on the sky"
    if summary.lost_fraction > 0:
        headline += f", a track lost or none in {summary.lost_fraction:.1%}"
    return Card(headline, tables=[Rows(summary.rows())])


@card.register
def _(track: faslab.Track) -> Card:
    estimates = [update.tracks.estimate for update in track]
    return card(track.summary)._replace(notes=warnings_of(estimates, "updates"))


@card.register
def _(record: faslab.TrackRecord) -> Card:
    notes = [f"Warning in {count:,} updates: {text}" for text, count in record.warnings.items()]
    return card(record.summary)._replace(notes=notes)


def _array(ports: int, frequency_hz: float) -> str:
    scale, unit = (1e9, "GHz") if frequency_hz >= 1e9 else (1e6, "MHz")
    return f"{_count(ports, 'port')} at {frequency_hz / scale:.6g} {unit}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
