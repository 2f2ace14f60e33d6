"""From cases to rows: trials are run in batches, tallied in order, and saved as they finish."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, TypeAlias

from fas import InputError, Manifold, limits
from fasio.files import read_text
from fasio.parallel import Job, Result, Shared, all_cores, map_in_order
from fasio.progress import Progress, unreported
from faslab.bench.assembly import Processor, online_design, world_model
from faslab.results.records import Record, Tally
from faslab.results.trials import Trial, emulate_trial
from faslab.setup.model import Setup
from faslab.studies.journal import Entry, Journal
from faslab.studies.rows import Row, figures
from hil import OnlineDesign
from hil.policies.reuse import Designs

Experiment: TypeAlias = Callable[[int, int], Trial]
"""Runs one trial, given the random seed and the trial's index."""

Calibrator: TypeAlias = Callable[[int, Setup], Manifold | str]
"""Calibrates an emulated bench, given the random seed; or says why that was refused."""

BATCH_TRIALS = 10  # enough to hide the cost of sending a job, and little to lose to a kill
_DESIGNS: Designs[Any] = Designs(most=2048)


def closed_loop(setup: Setup) -> Experiment:
    """The frames that `faslab run` would emulate."""
    return partial(emulate_trial, Processor.of(setup, sharing_design(setup)), world_model(setup))


def sharing_design(setup: Setup) -> OnlineDesign:
    """The `online_design`. It shares its work with other cases, unless that is being timed."""
    is_timed = setup.frame.compute_time_s is None
    return replace(online_design(setup), shared=None if is_timed else _DESIGNS)


@dataclass(frozen=True, eq=False)
class Case:
    """One row of a study.

    Attributes:
        labels: The row's first columns.
        setup: What to emulate.
        prepare: Builds the experiment, once in each process. It must survive pickling.
        variant: Text that stands for whatever `prepare` depends on besides the setup. Cases with
            the same setup and variant share their trials.
    """

    labels: Mapping[str, Any]
    setup: Setup
    prepare: Callable[[Setup], Experiment] = closed_loop
    variant: str = ""

    @cached_property
    def key(self) -> str:
        """The name of its trials in the journal. It changes with any file that the setup names."""
        setup = self.setup
        files = setup.calibration.file, setup.actuator.timings, setup.frame.codebook
        contents = [read_text(path) for path in files if path is not None]
        text = json.dumps([setup.document, self.variant, *contents], sort_keys=True, default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Runner:
    """Runs cases. Trial k has the same random draws in every case, on any number of workers.

    Attributes:
        trials: How many frames each case gets.
        seed: The root of their random streams.
        workers: The number of processes; None for every core.
        scheduler: The address of a Dask cluster to use in their place.
        journal: Where trials are saved, and found again.
        progress: Told of the trials done.
        calibrator: For a study that calibrates its benches. It must survive pickling.
    """

    trials: int
    seed: int = 0
    workers: int | None = None
    scheduler: str | None = None
    journal: Journal | None = None
    progress: Progress = unreported
    calibrator: Calibrator | None = None

    def __post_init__(self) -> None:
        if self.trials < 1:
            raise InputError(f"There must be at least 1 trial, not {self.trials}.")
        limits.require_at_most(limits.TRIALS, self.trials, "trials")
        if self.seed < 0:
            raise InputError(f"The seed cannot be negative, as {self.seed} is.")

    def require_room(self, cases: int) -> None:
        """Refuse too many combinations of a study's values, before any is built."""
        limits.require_at_most(limits.STUDY_CASES, cases, "combinations")
        limits.require_at_most(limits.STUDY_TRIALS, cases * self.trials, "trials in all")

    def run(self, cases: Sequence[Case]) -> list[Row]:
        """A row for each case: its labels, its figures, why any frame stayed put, and its key."""
        for case in cases:
            if not case.setup.scene.sources:
                raise InputError(
                    f"{case.setup.path}: scene.sources is empty, so nothing can be scored."
                )
        distinct = {case.key: case for case in cases}
        tallies = {key: Tally() for key in distinct}
        for key, index, record in self.journal.entries() if self.journal else ():
            if key in tallies and index == tallies[key].count < self.trials:
                tallies[key].add(record)

        starts = {case: tallies[key].count for key, case in distinct.items()}
        done, total = sum(starts.values()), len(starts) * self.trials
        for entries in self.map(_run_batch, self._batches(starts)):
            if self.journal:
                self.journal.append(entries)
            for key, _, record in entries:
                tallies[key].add(record)
            done += len(entries)
            self.progress(done, total)
        reasons = self._parked_reasons(distinct, tallies)
        return [
            {**case.labels, **figures(tallies[case.key])}
            | {"parked_reason": reasons.get(case.key), "case": case.key}
            for case in cases
        ]

    def map(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        """Any other work, on the same workers."""
        workers = all_cores() if self.workers is None else self.workers
        return map_in_order(work, jobs, workers, self.scheduler)

    def calibrate(self, setups: Sequence[Setup]) -> Iterator[Manifold | str]:
        """What the `calibrator` finds for each bench, on the same workers."""
        if self.calibrator is None:
            raise InputError("This study calibrates its benches. Run it with `faslab.run_study`.")
        return self.map(partial(self.calibrator, self.seed), setups)

    def _parked_reasons(
        self, cases: Mapping[str, Case], tallies: Mapping[str, Tally]
    ) -> dict[str, str | None]:
        """The journal holds only numbers, so each case's first parked frame is run again."""
        parked = {
            key: (case, index)
            for key, case in cases.items()
            if (index := tallies[key].first_parked) is not None
            and not case.setup.method.takes_one_look
        }
        reasons = self.map(partial(_parked_reason, self.seed), parked.values()) if parked else ()
        return dict(zip(parked, reasons, strict=True))

    def _batches(self, starts: Mapping[Case, int]) -> Iterator["_Batch"]:
        for case, start in starts.items():
            shared = Shared(case)
            for first in range(start, self.trials, BATCH_TRIALS):
                indices = range(first, min(first + BATCH_TRIALS, self.trials))
                yield _Batch(shared, self.seed, indices)


@dataclass(frozen=True)
class _Batch:
    case: Shared[Case]
    seed: int
    indices: range


def _parked_reason(seed: int, trial: tuple[Case, int]) -> str | None:
    case, index = trial
    frame = case.prepare(case.setup)(seed, index).frame
    return None if frame.moved else frame.reason  # measured computing times do not repeat


@lru_cache(maxsize=2)
def _prepared(case: Case) -> Experiment:
    return case.prepare(case.setup)


def _run_batch(batch: _Batch) -> list[Entry]:
    case = batch.case.value
    experiment = _prepared(case)
    return [(case.key, k, Record.of(experiment(batch.seed, k))) for k in batch.indices]
