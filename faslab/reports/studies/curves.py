"""Curves of a study's rows, drawn alike in every report."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from faslab.reports.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from faslab.studies.rows import Row

COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY)
MARKERS = "os^Dv"


def draw_band(
    axes: Axes, x: Sequence[float], rows: Sequence[Row], figure: str = "rmse", **style: Any
) -> None:
    """One of the rows' angles against x, in the band of its 95% interval."""
    middle, low, high = (
        [row[f"{figure}{end}_deg"] for row in rows] for end in ("", "_low", "_high")
    )
    [line] = axes.plot(x, middle, markersize=4, **style)
    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.1, linewidth=0)


def log_scale(axes: Axes, which: str) -> None:
    """Make "x", "y" or "xy" logarithmic, labelled in plain numbers, once its data are drawn."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = axes.xaxis if name == "x" else axes.yaxis
        low, high = axis.get_view_interval()
        steps = range(1, 10) if high < 4 * low else (1, 2, 5) if high < 500 * low else (1,)
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
