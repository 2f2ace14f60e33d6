"""The sweep: any setup keys, in every combination."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, ClassVar

from fas import InputError
from fas.arguments import checked
from faslab.setup.model import Setup
from faslab.setup.overrides import parse_value
from faslab.studies.rows import Row
from faslab.studies.runner import Case, Runner
from faslab.studies.study import StudyResult, exceeded, require_thresholds, rmse_text, share_text
from faslab.studies.sufficiency import threshold_questions

SNR_SWEEP: dict[str, list[Any]] = {"scene.snr_db": [-5, 0, 5, 10, 15, 20, 25]}


@checked
@dataclass(frozen=True)
class SweepStudy:
    """How does accuracy depend on these keys?

    Attributes:
        values: For each dotted key, its values as a setup would hold them. The first key is the
            report's x axis.
        max_rmse_deg: A threshold for every row.
        max_miss: A threshold for every row's share of missed deadlines.
    """

    values: Mapping[str, Sequence[Any]] = field(default_factory=SNR_SWEEP.copy)
    max_rmse_deg: float | None = None
    max_miss: float | None = None
    name: ClassVar[str] = "sweep"

    def __post_init__(self) -> None:
        require_thresholds(self.max_rmse_deg, self.max_miss)

    def conduct(self, setup: Setup, runner: Runner) -> StudyResult:
        """One row for each combination. All are checked before any is run."""
        count = math.prod(map(len, self.values.values()))
        if not (self.values and count):
            raise InputError("A sweep needs at least one key, and at least one value for each.")
        runner.require_room(count)
        changes = [dict(zip(self.values, v, strict=True)) for v in product(*self.values.values())]
        setup.with_values(changes[-1])  # usually the largest, so a limit shows without the wait
        rows = runner.run([Case(change, setup.with_values(change)) for change in changes])
        verdict, summary = self._verdict(rows), self._summary(rows)
        failures = exceeded(rows, self.max_rmse_deg, self.max_miss)
        findings = {"values": {key: list(values) for key, values in self.values.items()}}
        questions = threshold_questions(rows, self.max_rmse_deg, self.max_miss)
        return StudyResult(verdict, summary, rows, findings, tuple(failures), tuple(questions))

    def _verdict(self, rows: list[Row]) -> str:
        best, worst = (
            f"{row['rmse_deg']:.3g}° at {described(row, self.values)}"
            for row in (pick(rows, key=lambda row: row["rmse_deg"]) for pick in (min, max))
        )
        spread = f"is {best}" if len(rows) == 1 else f"runs from {best} to {worst}"
        missed, frames = (sum(row[name] for row in rows) for name in ("deadline_misses", "trials"))
        verdict = f"The RMSE {spread}, and {missed} of {frames} frames missed the deadline."
        if parked := [row for row in rows if row["parked_reason"]]:
            row = min(parked, key=lambda row: row["moved_fraction"])
            verdict += (
                f" At {described(row, self.values)}, {1 - row['moved_fraction']:.0%} of frames "
                f"made no move. {row['parked_reason']}"
            )
        return verdict

    def _summary(self, rows: list[Row]) -> list[tuple[str, ...]]:
        bounds = {"CRB": "crb_deg"}
        if any(row["hybrid_crb_deg"] > row["crb_deg"] for row in rows):
            bounds["Hybrid CRB"] = "hybrid_crb_deg"
        return [(*self.values, "RMSE (95% interval)", *bounds, "Outliers", "Moved", "Late")] + [
            (
                *(value_text(row[key]) for key in self.values),
                rmse_text(row),
                *(f"{row[name]:.3g}°" for name in bounds.values()),
                share_text(row, "outlier"),
                f"{row['moved_fraction']:.0%}",
                str(row["deadline_misses"]),
            )
            for row in rows
        ]


def described(row: Row, keys: Iterable[str]) -> str:
    """Some of a row's values, in words."""
    return ", ".join(f"{key} = {value_text(row[key])}" for key in keys)


def value_text(value: Any) -> str:
    """A value much as a setup would write it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def parse_variations(texts: Iterable[str]) -> dict[str, list[Any]]:
    """Split each `section.key=value,value`. Values that hold commas go in one TOML list."""
    variations = {}
    for text in texts:
        key, equals, listed = map(str.strip, text.partition("="))
        if not (equals and listed) or key in variations:
            raise InputError(f"Cannot vary {text!r}: write section.key=value,value, once a key.")
        values = parse_value(listed if listed.startswith("[") else f"[{listed}]")
        if not isinstance(values, list):
            values = [parse_value(item) for item in listed.split(",")]
        variations[key] = values
    return variations
