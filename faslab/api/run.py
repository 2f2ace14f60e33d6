"""Closed-loop frames: `faslab.run`."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path

import emulator
import hil
from fas import InputError, limits
from fas.arguments import checked
from fas.presenting import Tabular
from fasio.files import write_text
from fasio.outputs import claim_folder
from fasio.parallel import map_in_order
from fasio.progress import Progress, unreported
from faslab.bench.assembly import Processor, world_model
from faslab.results.bench_trials import bench_trials, needs_bench
from faslab.results.documents import to_json
from faslab.results.file_kinds import REPORT, RUN
from faslab.results.run_result import RunResult
from faslab.results.trials import Trial, emulate_trial
from faslab.setup.loading import SetupLike, as_setup
from faslab.setup.model import Setup

RUN_FILES = {"run.json": RUN, "report.html": REPORT}


@dataclass(frozen=True, eq=False)
class Run(RunResult, Tabular):
    """The frames of one setup, which can be saved with a report."""

    def save(self, folder: str | PathLike[str], *, force: bool = False) -> Path:
        """Write `run.json` and the self-contained `report.html`; return the report's path.

        Files of those names that faslab did not write are replaced only with `force`.
        """
        from faslab.reports.run import run_report  # matplotlib is slow to import

        folder = Path(folder)
        document = self.document() | {"setup": self.setup.document}
        with claim_folder(folder, RUN_FILES, force=force):
            write_text(folder / "run.json", to_json(document))
            return run_report(self.setup, self.trials, self.seed).save(folder, force=force)


@checked
def run(
    setup: SetupLike,
    trials: int = 1,
    *,
    calibration: str | PathLike[str] | None = None,
    seed: int = 0,
    workers: int = 1,
    keep: Callable[[int, hil.Frame], object] | None = None,
    progress: Progress = unreported,
) -> Run:
    """Run closed-loop frames, on the setup's instruments if it has any.

    Emulated frames are independent, and the same seed gives the same ones on any `workers`.
    A `calibration` file takes the place of the setup's.
    `keep` is given each frame's index and the frame, with its raw samples, as soon as it ends.
    """
    setup = as_setup(setup, calibration)
    if trials < 1:
        raise InputError(f"There must be at least 1 trial, not {trials}.")
    limits.require_at_most(limits.TRIALS, trials, "trials")
    limits.require_memory(
        trials * 16 * setup.array.ports**2,  # each keeps its covariances
        f"{trials:,} trials of {setup.array.ports} ports",
        "Run fewer, or use `faslab study sweep`, which keeps only their figures.",
    )
    if seed < 0:
        raise InputError(f"The seed cannot be negative, as {seed} is.")
    done: list[Trial] = []
    with closing(_trials(setup, trials, seed, workers, with_snapshots=keep is not None)) as results:
        for trial in results:
            if keep:
                keep(len(done), trial.frame)
            done.append(trial.without_snapshots())
            progress(len(done), trials)
    return Run(setup, seed, tuple(done))


def _trials(
    setup: Setup, trials: int, seed: int, workers: int, with_snapshots: bool
) -> Generator[Trial, None, None]:
    """Closing it lets go of the instruments."""
    processor = Processor.of(setup)
    if needs_bench(setup):
        yield from bench_trials(setup, processor, trials, seed)
    else:
        trial = emulate_trial if with_snapshots else _light_trial
        work = partial(trial, processor, world_model(setup), seed)
        yield from map_in_order(work, range(trials), workers)


def _light_trial(processor: Processor, model: emulator.WorldModel, seed: int, index: int) -> Trial:
    return emulate_trial(processor, model, seed, index).without_snapshots()
