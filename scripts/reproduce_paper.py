"""Reproduce the paper's simulations: a figure and a CSV for each result.

docs/paper.md sets each of its claims beside what this script finds.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from reproduction import RESULTS
from reproduction.lab import FULL, QUICK, Lab
from threadpoolctl import threadpool_limits

from fasio.outputs import FileKind, claim_folder
from faslab.cli.console import BAD_INPUT, INTERRUPTED, progress_bar
from faslab.errors import InputError
from faslab.results.file_kinds import CHECKPOINT
from faslab.studies.journal import Journal
from faslab.studies.runner import Runner


def reproduce(options: argparse.Namespace) -> None:
    """Write the results asked for. They share one journal, so no trial is run twice."""
    effort = QUICK if options.quick else FULL
    if options.trials is not None:
        effort = effort.with_trials(options.trials)
    runner = Runner(effort.trials, options.seed, options.workers)
    folder, names = options.out, dict.fromkeys(options.only or RESULTS)
    # The tables bear no mark, so they count as this script's if its journal stands beside them.
    kind = FileKind("a result", lambda _: CHECKPOINT.matches(folder / "checkpoint.json"))
    patterns = [name + end for name in names for end in (".png", ".csv", "_*.csv")]
    files = {path.name: kind for pattern in patterns for path in folder.glob(pattern)}
    with claim_folder(folder, files, force=options.force):
        journal = Journal.open(
            folder, {"seed": options.seed}, resume=options.resume, force=options.force
        )
        for name in names:
            with progress_bar(name) as progress:
                lab = Lab(effort, replace(runner, journal=journal, progress=progress))
                for path in RESULTS[name](lab).save(folder, name):
                    print(path, flush=True)
        journal.mark(finished=True)


def main() -> None:
    """Read the command line, and end in a sentence if it cannot be done."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write into")
    add("--only", action="append", choices=RESULTS, metavar="NAME", help="%(choices)s; repeatable")
    add("--quick", action="store_true", help="fewer points and trials")
    add("--trials", type=int, metavar="N", help="trials for every point; the paper has 300")
    add("--seed", type=int, default=0, metavar="N", help="the root of the random streams")
    add("--workers", type=int, metavar="N", help="processes; by default one for each core")
    add("--resume", action="store_true", help="keep the trials that DIR already holds")
    add("--force", action="store_true", help="replace files that this script did not write")
    try:
        with threadpool_limits(1):
            reproduce(parser.parse_args())
    except InputError as error:
        parser.exit(BAD_INPUT, f"Error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(INTERRUPTED, "Interrupted. Add --resume to carry on.\n")


if __name__ == "__main__":
    main()
