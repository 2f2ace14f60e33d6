"""`faslab fit`."""

from pathlib import Path
from typing import Annotated

import typer

import faslab
from faslab.cli.console import note, print_json, print_table
from faslab.cli.options import Json, read_quantity


def fit(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A calibration folder.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to store it; DIR/calibration.json by default."),
    ] = None,
    frequency: Annotated[
        str | None,
        typer.Option(help='The carrier, such as "3.5 GHz", unless `calibrate` wrote the folder.'),
    ] = None,
    json: Json = False,
) -> None:
    """Fit coupling, stage errors and gains to a calibration folder. It needs no instruments."""
    frequency_hz = read_quantity("--frequency", frequency, "frequency") if frequency else None
    print_calibration(faslab.fit(folder, out, frequency_hz), json=json)


def print_calibration(result: "faslab.CalibrationResult", *, json: bool) -> None:
    """Write the report, and print the verdict and the figures."""
    from faslab.reports.calibration import summary_rows

    quality, report = result.quality, result.save_report()
    for flag in quality.flags:
        note(f"Left out {flag.measurement}: {flag.reason}")
    for warning in quality.warnings:
        note(f"Warning: {warning}")
    if json:
        print_json(result.document() | {"report": str(report)})
    else:
        typer.echo(f"{quality.verdict}\n")
        print_table(summary_rows(result.fit))
    note(f"Calibration: {result.path}\nReport: {report}")
