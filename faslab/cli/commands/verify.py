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
    setup = read_setup(setup_file, assignments, calibration)
    with progress_bar("Layouts") as progress:
        result = faslab.verify(setup, refresh=refresh, seed=seed, progress=progress, force=force)
    for reason in result.unchecked:
        note(f"Warning: {reason}")
    if json:
        print_json(result.document())
    else:
        typer.echo("\n".join(_lines(result)))
    if result.refreshed:
        note(f"With today's gains: {result.refreshed}")
    elif refresh:
        note(f"{refresh} was not written, since new gains would not mend this. Calibrate again.")
    if not result.passed:
        raise typer.Exit(THRESHOLD_NOT_MET)


def _lines(result: "faslab.Verification") -> list[str]:
    lines = ["The calibration holds." if result.passed else "The calibration no longer holds."]
    lines += [finding.message for finding in result.findings]
    if result.passed and result.least_shift_m is not None:
        lines.append(f"A stage's shift of {result.least_shift_m * 1e3:.2g} mm would have shown.")
    if result.passed and result.least_phase_deg is not None:
        lines.append(f"A channel's change of {result.least_phase_deg:.2g}° would have shown.")
    return lines
