"""The report of a robustness study."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from faslab.reports.page import RED, Plot, Table, new_figure
from faslab.reports.studies.curves import COLOURS, MARKERS, draw_band, log_scale
from faslab.results.documents import Document
from faslab.studies.robustness.faults import FAULTS
from faslab.studies.robustness.receivers import RECEIVERS
from faslab.studies.rows import Row, select
from faslab.studies.study import StudyResult, rmse_text, share_text


def robustness_parts(result: StudyResult) -> list[Table | Plot]:
    """A figure for each fault, the check of the coherence loss, and every row."""
    findings, wavelength_m = result.findings, result.findings["wavelength_m"]
    names = list(dict.fromkeys(row["fault"] for row in result.rows))
    parts: list[Table | Plot] = [_fault_plot(select(result.rows, fault=n), findings) for n in names]
    parts.append(_interval_table(findings["tolerances"]))
    if findings["coherence_loss"]:
        parts.append(_coherence_plot(findings["coherence_loss"], wavelength_m))
    if refused := findings["refused_calibrations"]:
        lines = [(r["fault"], _size(r), r["reason"]) for r in refused]
        parts.append(Table("Calibrations that were refused", lines, ("Fault", "Size", "Reason")))
    return parts + [_fault_table(select(result.rows, fault=n)) for n in names]


def draw_fault(axes: Axes, rows: list[Row], findings: Document) -> None:
    """Each receiver's RMSE against the size of one fault, with the bounds and the target."""
    curves = list(_curves(rows))
    for sizes, own, label, style in curves:
        draw_band(axes, sizes, own, label=label, **style)
    sizes, joint, _, _ = curves[list(RECEIVERS).index("joint")]
    axes.plot(sizes, [row["crb_deg"] for row in joint], "k--", lw=1, label="CRB")
    axes.plot(sizes, [row["hybrid_crb_deg"] for row in joint], "k-.", lw=1, label="hybrid CRB")
    axes.axhline(findings["target_deg"], color=RED, linestyle=":", label="target")
    _label_sizes(axes, rows, findings, "RMSE (°)")
    log_scale(axes, "xy" if FAULTS[rows[0]["fault"]].scale.absent == math.inf else "y")


def _curves(rows: list[Row]) -> Iterator[tuple[list[float], list[Row], str, dict[str, Any]]]:
    """For each receiver its sizes, rows, label and style."""
    scale = FAULTS[rows[0]["fault"]].scale.factor
    for (name, label), colour, marker in zip(RECEIVERS.items(), COLOURS, MARKERS, strict=False):
        own = [row for row in select(rows, receiver=name) if math.isfinite(row["size"])]
        yield [row["size"] * scale for row in own], own, label, {"color": colour, "marker": marker}


def _label_sizes(axes: Axes, rows: list[Row], findings: Document, label: str) -> None:
    kind = FAULTS[rows[0]["fault"]]
    axes.set(xlabel=f"size ({kind.scale.label})", ylabel=label)
    if kind.is_displacement:
        mm = findings["wavelength_m"] * kind.scale.factor
        above = axes.secondary_xaxis("top", (lambda x: x / mm, lambda x: x * mm))
        above.set_xlabel("size (λ)")


def _fault_plot(rows: list[Row], findings: Document) -> Plot:
    kind = FAULTS[rows[0]["fault"]]
    figure = new_figure(4.0)
    rmse, tail, outliers = figure.subplots(1, 3, sharex=True, width_ratios=(3, 2, 2))
    for sizes, own, _, style in _curves(rows):
        draw_band(tail, sizes, own, "p95", **style)
        shares, low, high = (
            [100 * row[f"outlier_{end}"] for row in own] for end in ("fraction", "low", "high")
        )
        bars = np.abs(np.subtract([low, high], shares))
        outliers.errorbar(sizes, shares, bars, markersize=4, elinewidth=0.6, capsize=2, **style)
    draw_fault(rmse, rows, findings)
    _label_sizes(tail, rows, findings, "95th percentile (°)")
    _label_sizes(outliers, rows, findings, "outliers (%)")
    log_scale(tail, "y")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    caption = (
        "All receivers meet the same random draws, so two that act alike share a line. Bands and "
        "bars are 95% confidence intervals, the bounds are those of the joint receiver's layouts, "
        "and an outlier is a frame with an error over 1°."
    )
    if kind.unaware:
        caption += f" Only the joint receiver fits {kind.title}."
    return Plot(kind.title.capitalize(), figure, caption)


def _coherence_plot(rows: list[Row], wavelength_m: float) -> Plot:
    figure = new_figure(3.2)
    axes = figure.subplots()
    for (u, v), colour in zip(dict.fromkeys((r["u"], r["v"]) for r in rows), COLOURS, strict=False):
        own = select(rows, u=u, v=v)
        sizes, formula, emulated, error = (
            [row[name] for row in own]
            for name in ("size_m", "formula", "emulated", "standard_error")
        )
        sizes = [size_m / wavelength_m for size_m in sizes]
        axes.plot(sizes, formula, color=colour, label=f"formula, (u, v) = ({u:.2g}, {v:.2g})")
        axes.errorbar(
            sizes, emulated, [2 * e for e in error], fmt="o", color=colour, ms=4, capsize=3
        )
    axes.set(xlabel="random position error (λ)", ylabel="coherence between moved ports")
    axes.legend(frameon=False)
    worst = max(abs(row["emulated"] - row["formula"]) for row in rows)
    caption = (
        "Lines are the paper's exp(−(2π/λ)² ηᵀ Σp η). Points are measured from emulated snapshots "
        f"after repeated moves, with two standard errors. They differ by at most {worst:.2g}."
    )
    return Plot("Coherence loss", figure, caption)


def _interval_table(tolerances: list[Row]) -> Table:
    lines = [
        (
            FAULTS[found["fault"]].title,
            RECEIVERS[found["receiver"]],
            *(_size(found, key) for key in ("cautious", "value", "hopeful")),
        )
        for found in tolerances
    ]
    header = ("Fault", "Receiver", "Cautious", "Estimate", "Hopeful, of those tried")
    return Table("Tolerances, with 95% intervals", lines, header)


def _fault_table(rows: list[Row]) -> Table:
    lines = [
        (
            _size(row) if row["receiver"] == "uncalibrated" else "",
            row["receiver"],
            rmse_text(row),
            f"{row['p95_deg']:.3g}°",
            share_text(row, "outlier"),
            f"{row['doubtful_fraction']:.0%}",
            f"{row['coverage_95']:.0%}",
            f"{row['hybrid_crb_deg']:.3g}°",
        )
        for row in rows
    ]
    header = (
        "Size",
        "Receiver",
        "RMSE (95% interval)",
        "95th",
        "Outliers",
        "Doubted",
        "Covered",
        "Bound",
    )
    return Table(f"Every row for {FAULTS[rows[0]['fault']].title}", lines, header)


def _size(row: Row, key: str = "size") -> str:
    return "none" if math.isnan(row[key]) else FAULTS[row["fault"]].scale.text(row[key])
