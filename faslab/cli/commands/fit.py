"""`faslab fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import faslab
from faslab.cli.console import note, print_json, print_table
from faslab.cli.options import Force, Json, read_quantity

if TYPE_CHECKING:
    from faslab.setup.quantities import Kind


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
    probe_uncertainty: Annotated[
        str | None, typer.Option(help='Of each stated coordinate of a probe; "2 mm" by default.')
    ] = None,
    direction_uncertainty: Annotated[
        str | None, typer.Option(help='Of a sighting\'s stated direction; "0.25 deg" by default.')
    ] = None,
    range_uncertainty: Annotated[
        str | None, typer.Option(help='Of a sighting\'s stated range; "20 mm" by default.')
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Fit coupling, stages, antennas and gains to a calibration folder. It needs no instruments."""
    result = faslab.fit(
        folder,
        out,
        _given("--frequency", frequency, "frequency"),
        probe_uncertainty_m=_given("--probe-uncertainty", probe_uncertainty, "length"),
        direction_uncertainty_deg=_given("--direction-uncertainty", direction_uncertainty, "angle"),
        range_uncertainty_m=_given("--range-uncertainty", range_uncertainty, "length"),
        force=force,
    )
    print_calibration(result, json=json, force=force)


def print_calibration(result: "faslab.CalibrationResult", *, json: bool, force: bool) -> None:
    """Write the report, and print the verdict and the figures."""
    from faslab.reports.calibration import budget_table, summary_rows

    quality, report = result.quality, result.save_report(force=force)
    for correction in quality.corrections:
        note(f"Corrected: {correction}")
    for unknown in quality.not_learnt:
        note(f"Not learnt: {unknown}")
    for flag in quality.flags:
        note(f"Left out {flag.measurement}: {flag.reason}")
    for warning in quality.warnings:
        note(f"Warning: {warning}")
    if json:
        print_json(result.document() | {"report": str(report)})
    else:
        typer.echo(f"{quality.verdict}\n")
        print_table(summary_rows(result.fit))
        if quality.budget:
            typer.echo()
            print_table((row[:2] for row in budget_table(quality).rows), ("Cause", "Error (°)"))
            typer.echo(f"\nTo do better: {quality.budget[0].remedy}")
    note(f"Calibration: {result.path}\nReport: {report}")


def _given(option: str, text: str | None, kind: "Kind") -> float | None:
    return read_quantity(option, text, kind) if text else None
