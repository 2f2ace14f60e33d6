"""`faslab calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import faslab
from faslab.cli.commands.fit import print_calibration
from faslab.cli.console import note, print_json, progress_bar
from faslab.cli.options import Assignments, Force, Json, Seed, SetupFile, read_setup

if TYPE_CHECKING:
    from calib.measuring.run import Forecast


def calibrate(
    setup_file: SetupFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the measurements.")],
    resume: Annotated[
        bool, typer.Option("--resume", help="Carry on with the calibration in that folder.")
    ] = False,
    assignments: Assignments = None,
    seed: Seed = 0,
    force: Force = False,
    json: Json = False,
) -> None:
    """Measure coupling, stage errors, gains and timing, then fit DIR/calibration.json."""
    setup = read_setup(setup_file, assignments)
    try:
        with progress_bar("Readings") as progress:
            result = faslab.calibrate(
                setup,
                out,
                resume=resume,
                seed=seed,
                announce=_announce,
                progress=progress,
                warn=lambda text: note(f"Warning: {text}"),
                force=force,
            )
    except (faslab.InstrumentError, KeyboardInterrupt):
        is_cable = setup.array.scan == "all"
        advice = (
            "A cable is mapped in one go, so start again"
            if is_cable
            else "Add --resume to carry on"
        )
        note(f"Every finished reading is kept in {out}. {advice}.")
        raise
    if isinstance(result, faslab.CalibrationResult):
        print_calibration(result, json=json, force=force)
        return
    report = result.save_report(force=force)
    if json:
        print_json(result.document() | {"report": str(report)})
    else:
        typer.echo(result.verdict)
    note(f"Calibration: {result.path}\nReport: {report}")


def _announce(forecast: "Forecast") -> None:
    minutes, seconds = divmod(round(forecast.duration_s), 60)
    kept = f"{forecast.taken} readings are kept. " if forecast.taken else ""
    by_hand = f", plus fitting a standard {forecast.standards} times" if forecast.standards else ""
    note(
        f"{kept}{forecast.readings} readings to take: about {minutes} min {seconds} s on the "
        f"bench's clock{by_hand}."
    )
