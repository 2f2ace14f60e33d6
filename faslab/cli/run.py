"""`faslab run`."""

from pathlib import Path
from typing import Annotated

import typer

import faslab
from faslab.cli.console import note, print_json, print_table, progress_bar
from faslab.cli.directions import print_directions, warn_of_doubts
from faslab.cli.options import Assignments, Json, Seed, SetupFile, Trials, Workers, read_setup


def run(
    setup_file: SetupFile,
    trials: Trials = 1,
    out: Annotated[Path | None, typer.Option(help="A folder for report.html and run.json.")] = None,
    assignments: Assignments = None,
    seed: Seed = 0,
    workers: Workers = 1,
    json: Json = False,
) -> None:
    """Run closed-loop frames: look with the seed, move, look again, estimate."""
    from hil.files import make_folder

    setup = read_setup(setup_file, assignments)
    if out is not None:
        make_folder(out)
    with progress_bar("Frames") as progress:
        result = faslab.run(setup, trials, seed=seed, workers=workers, progress=progress)
    estimates = [trial.frame.estimate for trial in result.trials]
    warn_of_doubts(estimates)
    if json:
        print_json(result.document())
    else:
        print_directions(estimates, most_frames=3)
        typer.echo(f"\nFrame 1: {result.trials[0].frame.reason}\n")
        print_table(result.summary.rows())
    if out is not None:
        note(f"Report: {result.save(out)}")
