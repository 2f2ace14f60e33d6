"""Arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import faslab
from faslab.cli.console import note

if TYPE_CHECKING:
    from faslab.setup.quantities import Kind

SetupFile = Annotated[
    Path, typer.Argument(metavar="SETUP", help="A setup file; see `faslab init`.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="SECTION.KEY=VALUE", help="Change one key of the setup. Repeatable."
    ),
]
CalibrationFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A calibration, from `calibrate` or `fit`.")
]
Seed = Annotated[int, typer.Option(min=0, help="Fixes the random numbers, so that a run repeats.")]
Trials = Annotated[int, typer.Option(min=1, help="How many frames to run.")]
Workers = Annotated[int, typer.Option(min=1, help="The number of processes.")]
Force = Annotated[
    bool, typer.Option("--force", help="Replace files that faslab did not write, if in the way.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document, not a summary.")]


def read_setup(
    path: Path, assignments: list[str] | None, calibration: Path | None = None
) -> "faslab.Setup":
    """The setup in a file, with its `--set` changes and its `--calibration`."""
    from faslab.setup.loading import calibration_caution
    from faslab.setup.overrides import parse_assignment

    values = dict(map(parse_assignment, assignments or ()))
    if calibration is not None:
        values["calibration.file"] = str(calibration.absolute())
    setup = faslab.load_setup(path, values)
    if caution := calibration_caution(setup):
        note(f"Warning: {caution}")
    return setup


def read_quantity(option: str, text: str, kind: "Kind", wavelength_m: float | None = None) -> float:
    """An option's value in SI units."""
    from faslab.setup.quantities import parse_quantity

    try:
        return parse_quantity(text, kind, wavelength_m)
    except faslab.InputError as error:
        raise faslab.InputError(f"{option}: {error}.") from None
