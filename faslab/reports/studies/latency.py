"""The report of a latency study."""

import math
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from faslab.reports.page import GREY, Plot, Table, new_figure
from faslab.reports.studies.curves import COLOURS, MARKERS, draw_band, log_scale
from faslab.studies.crossings import Limit
from faslab.studies.latency.break_even import BASELINES, BASES, OWN
from faslab.studies.latency.tracking import CIRCLE_DEG, PASS_DEG
from faslab.studies.rows import Row, select
from faslab.studies.study import StudyResult, share_text

_PHASES = ("seed", "compute", "travel", "settling", "refine")
_DASHES = dict(zip(BASELINES, (":", "--", "-."), strict=True))


def latency_parts(result: StudyResult) -> list[Table | Plot]:
    """Accuracy, feasibility, the time budget and the break-even."""
    stated, swept = (select(result.rows, as_set_up=flag) for flag in (True, False))
    own = select(swept, actuator=OWN, speed_m_s=stated[0]["speed_m_s"])
    parts: list[Table | Plot] = [
        _rmse_plot(result),
        _feasibility_plot(swept),
        _budget_plot(select(own, method="fas")),
        _budget_table([stated[0], *select(own, method="fas")]),
        *(_fastest_table(result.findings["fastest_source"], basis) for basis in BASES),
    ]
    if slowest := select(result.findings["slowest_actuator"], actuator=OWN):
        parts += [_slowest_table(slowest, basis) for basis in BASES]
    if tracked := result.findings.get("tracking"):
        parts += [_tracking_plot(tracked["rows"]), _tracking_table(tracked["fastest_source"])]
    return [
        *parts,
        Table("Where the figures come from", list(result.findings["actuators"].items())),
    ]


def draw_rmse(axes: Axes, result: StudyResult, basis: str) -> None:
    """RMSE against coherence time. At equal time, only the setup's actuator can be compared."""
    swept = select(result.rows, as_set_up=False)
    own = select(swept, actuator=OWN, speed_m_s=result.rows[0]["speed_m_s"])
    styles = zip(_by_actuator(select(swept, method="fas")).items(), cycle(COLOURS), cycle(MARKERS))
    for (name, rows), colour, marker in styles:
        if basis == next(iter(BASES)) or name == _name(own[0]):
            draw_band(axes, _times_s(rows), rows, color=colour, marker=marker, label=name)
    for method, name in BASELINES.items():
        rows = select(own, method=method, basis=basis)
        draw_band(axes, _times_s(rows), rows, color="k", ls=_DASHES[method], lw=1, label=name)
    axes.set(title=f"At {BASES[basis]}", xlabel="coherence time (s)", ylabel="RMSE (°)")
    log_scale(axes, "xy")


def _rmse_plot(result: StudyResult) -> Plot:
    figure = new_figure(4.8)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, basis in zip(panels, BASES, strict=True):
        draw_rmse(axes, result, basis)
        axes.label_outer()
    _legend_below(panels[0])
    caption = (
        "Errors are scored against where the sources are when the frame ends, so drift shows as "
        "smear and lag. At equal time the frozen arrays sample for as long as the frame of the "
        "setup's actuator lasts, and so lag by half its drift. They are free to look more briefly: "
        "moving is better only where it wins on both sides. Bands are 95% confidence intervals."
    )
    return Plot("RMSE against coherence time", figure, caption)


def _feasibility_plot(swept: list[Row]) -> Plot:
    moving = _by_actuator(select(swept, method="fas"))
    figure = new_figure(1.6 + 0.7 * len(moving))
    panels = figure.subplots(2, 1, sharex=True)
    for axes, (basis, title) in zip(panels, BASES.items(), strict=True):
        compact = _by_actuator(select(swept, method="upa", basis=basis))
        ratios = [[row["fas_ratio"] for row in rows] for rows in compact.values()]
        image = axes.pcolormesh(ratios, cmap="RdBu_r", norm=LogNorm(0.1, 10), edgecolors="w")
        _label_cells(axes, moving, ratios)
        axes.set_title(f"Against the compact UPA at {title}", fontsize="medium")
    first = next(iter(moving.values()))
    ticks = [f"{row['coherence_time_s']:.3g} s\n{row['drift_deg_s']:.2g}°/s" for row in first]
    panels[1].set_xticks(np.arange(len(first)) + 0.5, ticks)
    panels[1].set_xlabel("coherence time, and drift")
    figure.colorbar(image, ax=panels, label="RMSE over the UPA's", format="%g", shrink=0.7)
    caption = (
        "Each cell gives the moving array's RMSE, and is blue where that beats the UPA. In "
        "brackets, the ports stayed put in most frames; with !, some frames were late."
    )
    return Plot("Feasibility map", figure, caption)


def _label_cells(axes: Axes, moving: dict[str, list[Row]], ratios: list[list[float]]) -> None:
    for y, rows in enumerate(moving.values()):
        for x, row in enumerate(rows):
            text = f"{row['rmse_deg']:.2g}°" + "!" * bool(row["deadline_misses"])
            text = text if row["moved_fraction"] >= 0.5 else f"({text})"
            colour = "k" if 0.25 < ratios[y][x] < 4 else "w"
            axes.text(x + 0.5, y + 0.5, text, ha="center", va="center", color=colour, size="small")
    axes.set_yticks(np.arange(len(moving)) + 0.5, list(moving))
    axes.invert_yaxis()


def _budget_plot(rows: list[Row]) -> Plot:
    figure = new_figure(1.3 + 0.3 * len(rows))
    axes, used = figure.subplots(), np.zeros(len(rows))
    for phase, colour in zip(_PHASES, COLOURS, strict=False):
        shares = np.array([100 * row[f"{phase}_s"] / row["coherence_time_s"] for row in rows])
        axes.barh(range(len(rows)), shares, left=used, color=colour, label=phase)
        used = used + shares
    axes.axvline(100, color=GREY, linestyle="--", label="deadline")
    axes.set_yticks(range(len(rows)), [f"{time_s:.3g} s" for time_s in _times_s(rows)])
    axes.set(xlabel="share of the coherence time (%)", ylabel="coherence time")
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    return Plot("Time budget", figure, "The mean time of each phase, with the setup's actuator.")


def _budget_table(rows: list[Row]) -> Table:
    lines = [
        (
            f"{row['coherence_time_s']:.3g} s" + " (as set up)" * row["as_set_up"],
            *(f"{row[f'{phase}_s'] * 1e3:.4g}" for phase in _PHASES),
            f"{row['moved_fraction']:.0%}",
            share_text(row, "miss"),
        )
        for row in rows
    ]
    header = ("Coherence time", *map(str.capitalize, _PHASES), "Moved", "Deadline missed")
    return Table("Phases in ms, and the chance of a miss", lines, header)


def _fastest_table(found: list[Row], basis: str) -> Table:
    def cell(row: Row) -> str:
        drift = "" if math.isnan(rate := row["drift_deg_s"]) else f", {rate:.2g}°/s"
        return _limit_text(Limit(**row["coherence_time_s"]), 1, "s", drift)

    lines = [(n, *map(cell, rows)) for n, rows in _by_actuator(select(found, basis=basis)).items()]
    title = f"Break-even at {BASES[basis]}: the shortest coherence time and fastest source"
    return Table(title, lines, ("Actuator", *(f"Against the {n}" for n in BASELINES.values())))


def _slowest_table(found: list[Row], basis: str) -> Table:
    lines = [
        (
            f"{time_s:.3g} s",
            *(
                _limit_text(Limit(**row["speed_m_s"]), 1e3, "mm/s")
                for row in select(found, basis=basis, coherence_time_s=time_s)
            ),
        )
        for time_s in sorted(set(_times_s(found)))
    ]
    header = ("Coherence time", *(f"Against the {name}" for name in BASELINES.values()))
    return Table(f"Break-even at {BASES[basis]}: the slowest actuator", lines, header)


def _tracking_plot(rows: list[Row]) -> Plot:
    figure = new_figure(4.4)
    panels = figure.subplots(1, 2, sharey=True)
    names = dict.fromkeys(row["actuator"] for row in select(rows, method="fas"))
    lines: list[tuple[list[Row], dict[str, Any]]] = [
        (select(rows, actuator=name), {"color": colour, "label": name.replace("_", " ")})
        for name, colour in zip(names, cycle(COLOURS))
    ]
    for method, name in BASELINES.items():
        style = {"color": "k", "ls": _DASHES[method], "lw": 1, "label": name}
        lines.append((select(rows, method=method), style))
    shown = {"great_circle_rmse_deg": "Once deployed", "whole_run_rmse_deg": "With the deployment"}
    for axes, (column, title) in zip(panels, shown.items(), strict=True):
        for line, style in lines:
            points = np.array([(row["rate_deg_s"], row[column]) for row in line])
            holds = np.array([row["holds"] for row in line])
            axes.plot(*points.T, marker=".", **style)
            axes.plot(*points[~holds].T, "x", color=style["color"], ms=8)
        axes.set(title=title, xlabel="the sources' rate (°/s)")
    for axes in panels:
        log_scale(axes, "xy" if np.isfinite([row[column] for row in rows]).any() else "x")
    panels[0].set_ylabel("RMSE on the sky (°)")
    _legend_below(panels[0])
    caption = (
        f"The sources circle on a radius of {CIRCLE_DEG:g}°, and every array runs under the same "
        "tracker. The fixed arrays track for as long as the setup's actuator does. On the right, "
        "these short runs are scored from their first look, so the seed's error during the "
        "deployment rules. A cross marks an array that missed a source, or was on a wrong lobe "
        "unawares, in over 2% of its updates."
    )
    return Plot("Tracking", figure, caption)


def _legend_below(axes: Axes) -> None:
    """One panel's entries, under the whole figure."""
    entries = axes.get_legend_handles_labels()
    axes.figure.legend(
        *entries, loc="outside lower center", ncols=3, frameon=False, fontsize="small"
    )


def _tracking_table(found: list[Row]) -> Table:
    def text(value: float, unit: str) -> str:
        return "never" if math.isnan(value) else f"{float(f'{value:.2g}'):g}{unit}"

    lines = [
        (
            row["actuator"].replace("_", " "),
            text(row["deployed_s"], " s"),
            "≥ " * row["rate_deg_s"]["beyond_range"] + text(row["rate_deg_s"]["value"], "°/s"),
            text(row["passing_rate_deg_s"], "°/s"),
        )
        for row in found
    ]
    header = "Actuator", "Deployed after", "If it stays in view", f"If it passes {PASS_DEG:g}° once"
    return Table("Tracking: the fastest source for which moving beats the UPA", lines, header)


def _limit_text(limit: Limit, scale: float, unit: str, aside: str = "") -> str:
    if math.isnan(limit.value):
        return "never, of those tried"
    value, cautious, hopeful = (f"{float(f'{x * scale:.2g}'):g}" for x in limit[:3])
    if limit.has_gaps:
        return f"at {value} {unit}{aside}, but not everywhere above"
    if limit.beyond_range:
        return f"≤ {value} {unit}{aside}"
    interval = f" ({hopeful} to {cautious})" * (limit.cautious > limit.hopeful)
    return f"{value} {unit}{interval}{aside}"


def _by_actuator(rows: list[Row]) -> dict[str, list[Row]]:
    """Rows under their actuator's name, with each type's speeds in order."""
    names, grouped = [row["actuator"] for row in rows], dict[str, list[Row]]()
    for row in sorted(rows, key=lambda row: (names.index(row["actuator"]), row["speed_m_s"] or 0)):
        grouped.setdefault(_name(row), []).append(row)
    return grouped


def _name(row: Row) -> str:
    name = f"setup's {row['kind']}" if row["actuator"] == OWN else row["actuator"]
    speed = "" if row["speed_m_s"] is None else f", {row['speed_m_s'] * 1e3:g} mm/s"
    return f"{name}{speed}".replace("_", " ")


def _times_s(rows: list[Row]) -> list[float]:
    return [row["coherence_time_s"] for row in rows]
