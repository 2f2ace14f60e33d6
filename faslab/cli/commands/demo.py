"""`faslab demo`."""

from pathlib import Path
from typing import Annotated

import typer

import faslab
from faslab.cli.console import note, print_json, print_table, progress_bar
from faslab.cli.options import Force, Json, Seed, Trials


def demo(
    out: Annotated[Path, typer.Option(help="A folder for the report and the calibration.")] = Path(
        "faslab-demo"
    ),
    trials: Trials = 30,
    seed: Seed = 0,
    force: Force = False,
    json: Json = False,
) -> None:
    """Calibrate a faulty emulated bench, and find two close sources before and after."""
    from fasio.outputs import claim_folder
    from faslab.api.demo import DEMO_FILES
    from faslab.reports.demo import COLUMNS, verdict

    with claim_folder(out, DEMO_FILES, force=force):
        with progress_bar("Frames, calibration, frames again") as progress:
            result = faslab.demo(out, trials, seed=seed, force=force, progress=progress)
        report = result.save_report(force=force)
    if json:
        print_json(result.document())
    else:
        typer.echo(f"{verdict(result.uncalibrated, result.calibrated)}\n")
        print_table(result.calibrated.summary.rows_beside(result.uncalibrated.summary), COLUMNS)
    note(f"Report: {report}")
