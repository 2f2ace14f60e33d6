"""`faslab verify`."""

from pathlib import Path
from typing import Annotated

import typer

import faslab
from faslab.cli.commands.study import THRESHOLD_NOT_MET
from faslab.cli.console import note, print_json, progress_bar
from faslab.cli.options import (
    Assignments,
    CalibrationFile,
    Force,
    Json,
    Seed,
    SetupFile,
    read_setup,
)


def verify(
    setup_file: SetupFile,
    calibration: CalibrationFile = None,
    refresh: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the calibration with today's gains to a new file."
        ),
    ] = None,
    assignments: Assignments = None,
    seed: Seed = 0,
    force: Force = False,
    json: Json = False,
) -> None:
    """Check that a calibration still holds, and name the stage or port that has changed."""
    from faslab.views.rows import verification_lines

    setup = read_setup(setup_file, assignments, calibration)
    with progress_bar("Layouts") as progress:
        result = faslab.verify(setup, refresh=refresh, seed=seed, progress=progress, force=force)
    for reason in result.unchecked:
        note(f"Warning: {reason}")
    if json:
        print_json(result.document())
    else:
        typer.echo("\n".join(verification_lines(result)))
    if result.refreshed:
        note(f"With today's gains: {result.refreshed}")
    elif refresh:
        note(f"{refresh} was not written, since new gains would not mend this. Calibrate again.")
    if not result.passed:
        raise typer.Exit(THRESHOLD_NOT_MET)
