"""What the studies have in common."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Protocol, runtime_checkable

from fas import InputError
from fas.presenting import Tabular
from faslab.results.documents import Document
from faslab.setup.model import Setup
from faslab.setup.tables.emulator import EmulatorSection
from faslab.studies.rows import Row
from faslab.studies.runner import Runner
from faslab.studies.sufficiency import Question, more_trials


@dataclass(frozen=True, eq=False)
class StudyResult(Tabular):
    """What a study found.

    Attributes:
        verdict: The answer, in words.
        summary: The main figures as a table of text, header first.
        rows: The lines of `results.csv`.
        findings: The figures that the verdict rests on; they depend on the study.
        failures: A sentence for each threshold that was not met.
        questions: The comparisons that the verdict rests on, with the trials that each needs.
        name: The study's.
    """

    verdict: str
    summary: Sequence[Sequence[str]]
    rows: list[Row]
    findings: Document = field(default_factory=dict)
    failures: tuple[str, ...] = ()
    questions: tuple[Question, ...] = ()
    name: str = ""

    @property
    def more_trials(self) -> int:
        """About how many more trials each row needs to settle the verdict; 0 if it is settled."""
        return more_trials(self.questions)

    def document(self) -> Document:
        """What `faslab study ... --json` prints."""
        checks = {"passed": not self.failures, "failures": list(self.failures)}
        checks["more_trials"] = self.more_trials
        return {"verdict": self.verdict, **checks, **self.findings, "rows": self.rows}


@runtime_checkable
class Study(Protocol):
    """A question to put to a setup."""

    name: ClassVar[str]

    def conduct(self, setup: Setup, runner: Runner) -> StudyResult:
        """Run the cases that answer it."""


def needs_calibration(setup: Setup) -> bool:
    """Whether the bench has any fault but the random error that its actuator table states."""
    ideal = EmulatorSection().model_copy(update={"seed": setup.emulator.seed})
    return setup.emulator.model_dump() != ideal.model_dump() or setup.actuator.backlash_m > 0


def without(setup: Setup, *keys: str) -> Setup:
    """A copy that lacks these tables or dotted keys."""
    tables = setup.document
    for key in keys:
        table, _, name = key.rpartition(".")
        (tables.get(table, {}) if table else tables).pop(name, None)
    return Setup.from_document(tables, path=setup.path)


def require_thresholds(max_rmse_deg: float | None, max_miss: float | None) -> None:
    """Refuse a threshold that could never be met, before any trial is spent on it."""
    if max_rmse_deg is not None and not max_rmse_deg > 0:
        raise InputError("The threshold for the RMSE must be positive.")
    if max_miss is not None and not 0 <= max_miss <= 1:
        raise InputError("The threshold for missed deadlines is a share, from 0 to 1.")


def exceeded(rows: list[Row], max_rmse_deg: float | None, max_miss: float | None) -> list[str]:
    """A sentence for each limit that the worst of these rows is over."""
    rmse_deg, misses = (max(row[name] for row in rows) for name in ("rmse_deg", "miss_fraction"))
    failures = []
    if max_rmse_deg is not None and not rmse_deg <= max_rmse_deg:
        failures.append(f"The RMSE reaches {rmse_deg:.3g}°, over the limit of {max_rmse_deg:g}°.")
    if max_miss is not None and not misses <= max_miss:
        failures.append(
            f"{misses:.1%} of frames miss the deadline, over the limit of {max_miss:.1%}."
        )
    return failures


def share_text(row: Row, name: str) -> str:
    """The share of "miss" or "outlier" frames, with the upper end of its 95% interval."""
    return f"{100 * row[f'{name}_fraction']:.3g}% (≤{100 * row[f'{name}_high']:.3g}%)"


def rmse_text(row: Row) -> str:
    """A row's RMSE with its 95% interval, for people to read."""
    if not 0 < row["rmse_low_deg"] < math.inf:
        return f"{row['rmse_deg']:.3g}°"
    decimals = max(2 - math.floor(math.log10(row["rmse_deg"])), 0)
    rmse, low, high = (f"{row[f'rmse{end}_deg']:.{decimals}f}" for end in ("", "_low", "_high"))
    return f"{rmse}° ({low} to {high})"
