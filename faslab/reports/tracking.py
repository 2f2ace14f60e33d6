"""The report of a track."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fas.arrays import Real
from fas.tracking.tracks import TrackState
from faslab.reports.page import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    Plot,
    Report,
    Table,
    new_figure,
)
from faslab.results.tracking.history import History, TimedMove
from faslab.results.tracking.summary import TrackSummary
from faslab.results.tracking.updates import TrackUpdate

_COLOURS = BLUE, ORANGE, GREEN, RED, PURPLE, SKY
_BAND_DEVIATIONS = 1.96
_MOST_NAMED = 8
_MOST_LISTED_MOVES = 50


class _Line(NamedTuple):
    """One track's T updates. Its `errors_deg` are NaN where it has no source to be scored by."""

    times_s: Real
    uv: Real
    std_uv: Real
    std_deg: Real
    errors_deg: Real
    is_heard: Real
    is_lost: Real


def track_report(summary: TrackSummary, history: History, *, complete: bool) -> Report:
    """The summary, the tracks with their error bands, and the moves."""
    parts: list[Table | Plot] = [Table("Summary", summary.rows())]
    if _lines(history.updates):
        caption = (
            "Bands are 95% intervals. A track is dotted while it coasts unheard, and ends in a "
            "cross where it is lost. Thin black lines are the truth, where that is known. Ports "
            "move in the grey spans."
        )
        parts += [Plot("Tracks", tracks_figure(history), caption), _error_plot(history)]
    if history.moves:
        parts += [_moves_plot(history.moves), _moves_table(history.moves)]
    return Report("Tracking", _verdict(summary, history, complete), parts)


def tracks_figure(history: History) -> Figure:
    """The tracks on the sky, and their u and v against time."""
    figure = new_figure(4.6)
    panels = figure.subplot_mosaic([["sky", "u"], ["sky", "v"]], width_ratios=(1, 1.3))
    sky, against_time = panels["sky"], (panels["u"], panels["v"])
    updates = history.updates
    lines = _lines(updates)
    for (number, line), colour in zip(lines.items(), cycle(_COLOURS)):
        held = np.where(line.is_lost[:, None], np.nan, line.uv)
        heard = np.where(line.is_heard[:, None], line.uv, np.nan)
        sky.plot(*held.T, ":", color=colour, lw=2)
        sky.plot(*heard.T, color=colour, lw=2.5, label=f"track {number}")
        sky.plot(*line.uv[0], "o", color=colour)
        lost = np.flatnonzero(np.diff(line.is_lost) > 0)
        sky.plot(*line.uv[lost].T, "x", color=colour)
        for axis, axes in enumerate(against_time):
            centre, band = held[:, axis], _BAND_DEVIATIONS * line.std_uv[:, axis]
            axes.fill_between(
                line.times_s, centre - band, centre + band, color=colour, alpha=0.25, lw=0
            )
            axes.plot(line.times_s, centre, ":", color=colour, lw=2)
            axes.plot(line.times_s, heard[:, axis], color=colour, lw=2.5)
            axes.plot(line.times_s[lost], line.uv[lost, axis], "x", color=colour)
    if updates[0].scene_uv is not None:
        times_s = [update.time_s for update in updates]
        on_air = np.array([update.on_air for update in updates])[..., None]
        truth = np.where(on_air, np.array([update.scene_uv for update in updates]), np.nan)
        sky.plot(truth[..., 0], truth[..., 1], "k", lw=0.6)
        for axis, axes in enumerate(against_time):
            axes.plot(times_s, truth[..., axis], "k", lw=0.6)
    for name, axes in zip("uv", against_time, strict=True):
        axes.set_ylabel(name)
        _shade(axes, history.moves)
    panels["v"].sharex(panels["u"])
    panels["v"].set_xlabel("time (s)")
    sky.set(xlabel="u", ylabel="v")
    sky.set_aspect("equal", adjustable="datalim")
    if len(lines) <= _MOST_NAMED:
        sky.legend(frameon=False, fontsize="small")
    return figure


def _verdict(summary: TrackSummary, history: History, complete: bool) -> str:
    ending = "" if complete else " It was cut short."
    span = f"{summary.updates:,} updates over {history.updates[-1].time_s:.3g} s"
    if not summary.tracks:
        return f"Nothing stood out from the noise in {span}.{ending}"
    tracks = f"{summary.tracks} track{'s' * (summary.tracks > 1)}"
    error = f"the reported deviation is {summary.great_circle_std_deg:.2g}° on the sky"
    if not np.isnan(summary.great_circle_rmse_deg):
        error += f" and the error {summary.great_circle_rmse_deg:.2g}°"
    if np.isnan(summary.acquired_s):
        return f"{tracks} in {span}, but none once the array was deployed.{ending}"
    return f"{tracks} in {span}. From {summary.acquired_s:.2f} s on, {error}.{ending}"


def _error_plot(history: History) -> Plot:
    figure = new_figure(3.2)
    axes = figure.subplots()
    for line, colour in zip(_lines(history.updates).values(), cycle(_COLOURS)):
        axes.plot(line.times_s, np.where(line.is_lost, np.nan, line.std_deg), color=colour)
        axes.plot(line.times_s, line.errors_deg, ".", color=colour, ms=3, alpha=0.6)
    _shade(axes, history.moves)
    axes.set(xlabel="time (s)", ylabel="on the sky (°)", yscale="log")
    caption = (
        "Lines are the RMS error that each track reports for itself, and dots the real errors, "
        "where the truth is known."
    )
    return Plot("Error", figure, caption)


def _moves_plot(moves: Sequence[TimedMove]) -> Plot:
    figure = new_figure(4.4)
    axes = figure.subplots()
    for number, timed in enumerate(moves):
        for route in timed.move.plan.routes:
            axes.plot(*1e3 * route.waypoints_m.T, color=ORANGE if number else GREY, lw=1)
    last_m = moves[-1].move.plan.target_m
    axes.plot(*1e3 * moves[0].move.plan.start_m.T, "o", mfc="none", color=GREY, label="standby")
    axes.plot(*1e3 * last_m.T, "o", color=BLUE, ms=4, label="last layout")
    for port in {port for timed in moves for port in timed.move.ports}:
        axes.annotate(str(port), 1e3 * last_m[port - 1], (4, 4), textcoords="offset points", size=8)
    axes.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return Plot("Moves", figure, "The deployment is grey, and later moves are orange.")


def _moves_table(moves: Sequence[TimedMove]) -> Table:
    rows = [
        (
            f"{m.start_s:.2f}",
            f"{m.end_s:.2f}",
            ", ".join(map(str, m.move.ports)),
            f"{m.move.gain:.0%}",
        )
        for m in moves[:_MOST_LISTED_MOVES]
    ]
    title = "When ports moved" + f" (the first {len(rows)} times)" * (len(rows) < len(moves))
    return Table(title, rows, ("From (s)", "To (s)", "Ports", "Predicted cut in error"))


def _shade(axes: Axes, moves: Sequence[TimedMove]) -> None:
    for timed in moves:
        axes.axvspan(timed.start_s, timed.end_s, color=GREY, alpha=0.15, lw=0)


def _lines(updates: Sequence[TrackUpdate]) -> dict[int, _Line]:
    rows = defaultdict(list)
    for update in updates:
        tracks, estimate = update.tracks, update.tracks.estimate
        std_uv = np.sqrt(estimate.covariance_uv.diagonal()).reshape(-1, 2)
        errors_deg = {row: update.errors_deg[source, row] for source, row in update.matches.items()}
        for row, (number, state) in enumerate(zip(tracks.ids, tracks.states, strict=True)):
            deviations = std_uv[row], estimate.great_circle_std_deg[row]
            flags = state in (TrackState.TRACKING, TrackState.MERGED), state is TrackState.LOST
            error_deg = errors_deg.get(row, np.nan)
            rows[number].append((update.time_s, estimate.uv[row], *deviations, error_deg, *flags))
    return {
        number: _Line(*(np.array(column, dtype=float) for column in zip(*own, strict=True)))
        for number, own in rows.items()
    }
