"""A result's rows and figure, and the few kinds of plot that they need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fas.arrays import Real
from fasio.files import replacing, write_text
from faslab.reports.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, new_figure
from faslab.studies.rows import Row, to_csv

_STYLES = {
    "upa_ml": ("compact UPA", GREY, "s"),
    "sparse_ml": ("frozen sparse grid", ORANGE, "D"),
    "random": ("random layout round the seed", PURPLE, "v"),
    "music_sector": ("direct FAS MUSIC", PURPLE, "v"),
    "seeded_sector": ("the paper's FAS", RED, "o"),
    "seeded_sector_region_gate": ("the paper's FAS, with our gate", SKY, "^"),
    "seeded_sector_free_travel": ("the paper's FAS, with χ = 0", BLUE, "P"),
    "faslab": ("faslab's default", GREEN, "*"),
}


@dataclass(frozen=True)
class Result:
    """One of the paper's results. Each of `annexes` is a further table, under its own name."""

    rows: Sequence[Row]
    figure: Figure
    annexes: Mapping[str, Sequence[Row]] = field(default_factory=dict)

    def save(self, folder: Path, name: str) -> list[Path]:
        """Write NAME.png, NAME.csv and each NAME_ANNEX.csv; return their paths."""
        tables = {folder / f"{name}.csv": self.rows} | {
            folder / f"{name}_{annex}.csv": rows for annex, rows in self.annexes.items()
        }
        for path, rows in tables.items():
            write_text(path, to_csv(rows))
        with replacing(folder / f"{name}.png") as scratch:
            self.figure.savefig(scratch, dpi=130)
        return [*tables, folder / f"{name}.png"]


def panels(title: str, count: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure with this many panels side by side."""
    figure = new_figure(4.8)
    figure.suptitle(title)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def column(rows: Sequence[Row], name: str) -> Real:
    """One column's numbers."""
    return np.array([row[name] for row in rows], dtype=float)


def interval(rows: Sequence[Row], name: str) -> Real | None:
    """How far the 95% limits lie below and above a column, (2, rows); None if it has none."""
    stem, unit = (name[:-4], "_deg") if name.endswith("_deg") else (name, "")
    if f"{stem}_low{unit}" not in rows[0]:
        return None
    limits = [column(rows, f"{stem}_{side}{unit}") for side in ("low", "high")]
    return np.abs(limits - column(rows, name))


def curves(axes: Axes, rows: Sequence[Row], x: str, y: str, by: str = "method") -> None:
    """A line for each value of the column `by`, with error bars where the rows have limits."""
    for name in dict.fromkeys(row[by] for row in rows):
        own = [row for row in rows if row[by] == name]
        label, colour, marker = _STYLES.get(name, (name, None, "o"))
        axes.errorbar(
            *(column(own, x), column(own, y), interval(own, y)),
            label=label,
            color=colour,
            marker=marker,
            markersize=5,
            linewidth=1.2,
            capsize=2,
        )
    axes.grid(alpha=0.3)


def bars(axes: Axes, rows: Sequence[Row], label: str, value: str) -> None:
    """A horizontal bar for each row, with its value written beside it."""
    names, values = [row[label] for row in rows], column(rows, value)
    drawn = axes.barh(names, values, xerr=interval(rows, value), color=SKY, capsize=2)
    axes.bar_label(drawn, fmt="%.3g", padding=3)
    axes.margins(x=0.2)
    axes.yaxis.set_inverted(True)


def legend(figure: Figure) -> None:
    """The first panel's legend, below all the panels."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)


def sky_map(axes: Axes, grid_uv: Real, values_db: Real, marked_uv: Real) -> None:
    """Decibels over a grid of directions (U, V, 2), with rings round the directions marked."""
    mesh = axes.pcolormesh(grid_uv[..., 0], grid_uv[..., 1], values_db, cmap="cividis")
    axes.figure.colorbar(mesh, ax=axes, label="dB", shrink=0.7)
    axes.plot(*marked_uv.T, "o", color=RED, fillstyle="none", markersize=12)
    axes.set(xlabel="u", ylabel="v", aspect="equal")
