"""What the studies have in common: `faslab.run_study`, and its result."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import ClassVar, Protocol

from fas import InputError, Manifold
from faslab.calibrations import calibrate
from faslab.documents import Document, to_json
from faslab.file_kinds import REPORT, STUDY, STUDY_RESULTS
from faslab.setup.emulator import EmulatorSection
from faslab.setup.model import Setup
from faslab.studies.journal import Journal
from faslab.studies.rows import Row, to_csv
from faslab.studies.runner import Runner
from hil.files import write_text
from hil.outputs import claim_folder
from hil.progress import Progress, unreported

_FILES = {"results.csv": STUDY_RESULTS, "study.json": STUDY, "report.html": REPORT}
_BLOWN_UP = 10  # the RMSE over the great-circle RMSE, for a source about 4° from broadside


@dataclass(frozen=True, eq=False)
class StudyResult:
    """What a study found.

    Attributes:
        verdict: The answer, in words.
        summary: The main figures as a table of text, header first.
        rows: The lines of `results.csv`.
        findings: The figures that the verdict rests on; they depend on the study.
        failures: A sentence for each threshold that was not met.
    """

    verdict: str
    summary: Sequence[Sequence[str]]
    rows: list[Row]
    findings: Document = field(default_factory=dict)
    failures: tuple[str, ...] = ()

    def document(self) -> Document:
        """What `faslab study ... --json` prints."""
        checks = {"passed": not self.failures, "failures": list(self.failures)}
        return {"verdict": self.verdict, **checks, **self.findings, "rows": self.rows}


class Study(Protocol):
    """A question to put to a setup."""

    name: ClassVar[str]

    def conduct(self, setup: Setup, runner: Runner) -> StudyResult:
        """Run the cases that answer it."""


def run_study(
    study: Study,
    setup: Setup,
    folder: str | PathLike[str] | None = None,
    *,
    trials: int = 50,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    force: bool = False,
    progress: Progress = unreported,
) -> StudyResult:
    """Run a study on the emulator. No instrument is touched, whatever the setup names.

    Args:
        study: A `LatencyStudy`, `RobustnessStudy` or `SweepStudy`.
        setup: The bench and scene that it varies.
        folder: Where trials are saved as they finish, and then the table, report and figures.
        trials: The number of frames for each row.
        seed: The same seed gives the same rows, on any number of workers.
        workers: The number of processes; every core by default.
        scheduler: The address of a Dask cluster to use in their place.
        resume: Whether to keep the trials that the folder already holds.
        force: Whether to replace files there that faslab did not write.
        progress: Told of the trials done, in each of the study's stages.
    """
    setup = without(setup, "instruments")
    runner = Runner(
        trials, seed, workers, scheduler, progress=progress, calibrator=_calibrated_manifold
    )
    if folder is None:
        if resume:
            raise InputError("Only a study that has a folder can be resumed.")
        return _conduct(study, setup, runner)

    folder = Path(folder)
    subject = {"study": study.name, "seed": seed, "setup": setup.document}
    with claim_folder(folder, _FILES, force=force):
        journal = Journal.open(folder, subject, resume=resume, force=force)
        result = _conduct(study, setup, replace(runner, journal=journal))
        from faslab.reports.studies import save_report  # matplotlib is slow to import

        with claim_folder(folder, _FILES, force=force):  # hours may have passed
            save_report(study.name, setup, seed, result, folder, force=force)
            write_text(folder / "results.csv", to_csv(result.rows))
            write_text(folder / "study.json", to_json(result.document()))
        journal.mark(finished=True)
    return result


def _conduct(study: Study, setup: Setup, runner: Runner) -> StudyResult:
    result = study.conduct(setup, runner)
    return replace(result, verdict=" ".join([result.verdict, *_caveats(setup, result.rows)]))


def _calibrated_manifold(seed: int, setup: Setup) -> Manifold | str:
    """What a calibration of the emulated bench finds, or the reason why it was refused."""
    setup = without(setup, "instruments", "calibration.paths")  # those belong to the real bench
    if not (setup.emulator.switch_paths or setup.emulator.path_drift_deg_s):
        setup = setup.with_values({"calibration.paths": "none"})
    with tempfile.TemporaryDirectory() as folder:
        try:
            return calibrate(setup, folder, seed=seed, warn=lambda _: None).calibration.manifold()
        except InputError as refusal:
            return str(refusal).replace(folder, "the calibration")


def _caveats(setup: Setup, rows: list[Row]) -> Iterator[str]:
    """A sentence for each thing that would make the verdict mislead."""
    if setup.calibration.file is not None and not needs_calibration(setup):
        yield (
            "Beware: the emulated bench has no faults, so whatever the calibration corrects counts "
            "as error here. Describe the faults under [emulator], or leave the calibration out."
        )
    if any(row["rmse_deg"] > _BLOWN_UP * row["great_circle_rmse_deg"] for row in rows):
        yield (
            "Beware: a source is near broadside, where the error in azimuth swamps this RMSE. Move "
            "it further off, or read great_circle_rmse_deg in the rows."
        )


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
