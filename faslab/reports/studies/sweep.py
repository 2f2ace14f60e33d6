"""The report of a sweep."""

import re
from collections.abc import Sequence
from itertools import cycle, islice
from typing import Any

from matplotlib.axes import Axes

from faslab.reports.page import Plot, Table, new_figure
from faslab.reports.studies.curves import COLOURS, MARKERS, draw_band, log_scale
from faslab.studies.study import StudyResult
from faslab.studies.sweep import described, value_text

_MOST_LINES = 12


def sweep_parts(result: StudyResult) -> list[Table | Plot]:
    """RMSE against the first key, with a line for each combination of the others."""
    figure = new_figure(4.2)
    lines = draw_sweep(figure.subplots(), result)
    caption = (
        "Bands are 95% confidence intervals. Dashed lines are the CRB, counting any position error "
        "that the receiver allows for."
    )
    if lines > _MOST_LINES:
        caption += f" These are the first {_MOST_LINES} of {lines} lines."
    return [Plot("RMSE of the sweep", figure, caption)]


def draw_sweep(axes: Axes, result: StudyResult) -> int:
    """Draw the first of those lines, and return how many there are in all."""
    (key, values), *others = result.findings["values"].items()
    rows, other_keys = result.rows, [other for other, _ in others]
    count = len(rows) // len(values)
    lines = [rows[place::count] for place in range(count)]
    numbers, unit = _numbers(values)
    x = numbers or list(range(len(values)))
    order = sorted(range(len(x)), key=x.__getitem__)
    styles = zip(lines, cycle(COLOURS), cycle(MARKERS))
    for line, colour, marker in islice(styles, _MOST_LINES):
        line, label = (
            [line[place] for place in order],
            _literal(described(line[0], other_keys)) or "RMSE",
        )
        draw_band(axes, sorted(x), line, color=colour, marker=marker, label=label)
        axes.plot(sorted(x), [row["hybrid_crb_deg"] for row in line], "--", color=colour, lw=1)
    log_scale(axes, "xy" if min(x) > 0 and max(x) >= 20 * min(x) else "y")
    if not numbers:
        axes.set_xticks(x, [_literal(value_text(value)[:24]) for value in values])
    axes.set(xlabel=_literal(f"{key} ({unit})" if unit else key), ylabel="RMSE (°)")
    axes.legend(frameon=False, fontsize="small")
    return len(lines)


def _numbers(values: Sequence[Any]) -> tuple[list[float], str]:
    """The values as numbers, and their unit; no numbers unless all have the same unit."""
    found = [re.fullmatch(r"([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(.*)", str(value)) for value in values]
    try:
        [unit] = {match[2] if match else None for match in found}
        return [float(match[1]) for match in found if match], unit or ""
    except ValueError:
        return [], ""


def _literal(text: str) -> str:
    """A user's text, safe from being typeset as mathematics."""
    return text.replace("$", r"\$")
