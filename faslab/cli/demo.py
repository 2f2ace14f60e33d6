"""`faslab demo`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import faslab
from faslab.cli.console import note, print_json, print_table, progress_bar
from faslab.cli.options import Json, Seed, Trials


def demo(
    out: Annotated[Path, typer.Option(help="A folder for the report.")] = Path("faslab-demo"),
    trials: Trials = 100,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Find two close sources on a built-in emulated bench, and write a report."""
    from hil.files import make_folder

    make_folder(out)
    with progress_bar("Frames") as progress:
        result = faslab.run(faslab.example_setup(), trials, seed=seed, progress=progress)
    if json:
        print_json({"uncalibrated": asdict(result.summary)})
    else:
        print_table(result.summary.rows())
    note(f"Report: {result.save(out)}")
