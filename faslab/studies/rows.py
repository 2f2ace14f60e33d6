"""A case's figures with their 95% confidence intervals, and the tidy table of them."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, TypeAlias

from scipy import special

from faslab.results.records import Tally
from faslab.results.summary import Summary

Row: TypeAlias = dict[str, Any]

_TAIL = 0.025
_PERCENTILE = 0.95
_MEANS = (
    *("seed_snapshots", "refine_snapshots"),
    *("seed_s", "compute_s", "travel_s", "settling_s", "refine_s"),
)


def figures(tally: Tally) -> Row:
    """A run's summary, and what a study adds. `_low` and `_high` are 95% confidence limits."""
    summary, count = Summary.of_tally(tally), tally.count
    row = asdict(summary)
    row["rmse_low_deg"], row["rmse_high_deg"] = rmse_interval_deg(tally)
    row["p95_deg"] = tally.ranked_error_deg(math.ceil(_PERCENTILE * count))
    row["p95_low_deg"], row["p95_high_deg"] = percentile_interval_deg(tally)
    for name, events in (("outlier", tally.outliers), ("miss", summary.deadline_misses)):
        row[f"{name}_fraction"] = events / count
        row[f"{name}_low"], row[f"{name}_high"] = share_interval(events, count)
    return row | {name: getattr(tally.mean, name) for name in _MEANS}


def rmse_interval_deg(tally: Tally) -> tuple[float, float]:
    """Student's interval for the logarithm of the mean squared error, by the delta method.

    It cannot allow for outliers too rare to have been drawn.
    """
    quantile = special.stdtrit(max(tally.count - 1, 1), 1 - _TAIL)
    factor = math.exp(quantile * tally.squared_error_spread / math.sqrt(tally.count) / 2)
    return tally.rms.error_deg / factor, tally.rms.error_deg * factor


def percentile_interval_deg(tally: Tally) -> tuple[float, float]:
    """The order statistics that bracket the 95th percentile; NaN where there are too few trials."""
    low, high = (
        math.ceil(special.bdtrik(level, tally.count, _PERCENTILE)) for level in (_TAIL, 1 - _TAIL)
    )
    return tally.ranked_error_deg(low) if low else math.nan, tally.ranked_error_deg(high + 1)


def share_interval(events: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval for a probability."""
    low = special.betaincinv(events, trials - events + 1, _TAIL) if events else 0.0
    high = special.betaincinv(events + 1, trials - events, 1 - _TAIL) if events < trials else 1.0
    return float(low), float(high)


def select(rows: Sequence[Row], **labels: Any) -> list[Row]:
    """The rows that have these values."""
    return [row for row in rows if all(row[name] == value for name, value in labels.items())]


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """One line for each row, with every column that any has. What is missing or NaN is empty."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.8g}"
    if isinstance(value, str):
        # A spreadsheet would run text that begins like a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if value is None else json.dumps(value, ensure_ascii=False, default=str)
