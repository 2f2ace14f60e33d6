"""`faslab calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import faslab
from faslab.cli.commands.fit import print_calibration
from faslab.cli.console import note, print_json, progress_bar
from faslab.cli.options import Assignments, Force, Json, Seed, SetupFile, read_setup
from faslab.cli.watching import Watch, WatchPort, both, watching

if TYPE_CHECKING:
    from calib.measuring.run import Forecast
    from faslab.api.calibrate_cable import CableResult
    from faslab.watch.board import Board


def calibrate(
    setup_file: SetupFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the measurements.")],
    resume: Annotated[
        bool, typer.Option("--resume", help="Carry on with the calibration in that folder.")
    ] = False,
    assignments: Assignments = None,
    seed: Seed = 0,
    watch: Watch = False,
    watch_port: WatchPort = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Measure coupling, stage errors, gains and timing, then fit DIR/calibration.json."""
    setup = read_setup(setup_file, assignments)
    with watching(watch, watch_port, "calibrate", "readings", setup) as board:

        def announce(forecast: "Forecast") -> None:
            board.message = _forecast_text(forecast)
            note(board.message)

        def warn(text: str) -> None:
            board.warn(text)
            note(f"Warning: {text}")

        try:
            with progress_bar("Readings") as bar:
                result = faslab.calibrate(
                    setup,
                    out,
                    resume=resume,
                    seed=seed,
                    announce=announce,
                    progress=both(bar, board.progress),
                    warn=warn,
                    force=force,
                )
        except (faslab.InstrumentError, KeyboardInterrupt):
            note(f"Every finished reading is kept in {out}. Add --resume to carry on.")
            raise
        _show(result, board, json, force)


def _show(
    result: "faslab.CalibrationResult | CableResult", board: "Board", json: bool, force: bool
) -> None:
    if isinstance(result, faslab.CalibrationResult):
        board.message = result.quality.verdict
        board.warn(*result.quality.warnings)
        print_calibration(result, json=json, force=force)
        return
    board.message = result.verdict
    report = result.save_report(force=force)
    if json:
        print_json(result.document() | {"report": str(report)})
    else:
        typer.echo(result.verdict)
    note(f"Calibration: {result.path}\nReport: {report}")


def _forecast_text(forecast: "Forecast") -> str:
    minutes, seconds = divmod(round(forecast.duration_s), 60)
    kept = f"{forecast.taken} readings are kept. " if forecast.taken else ""
    by_hand = f", plus fitting a standard {forecast.standards} times" if forecast.standards else ""
    return (
        f"{kept}{forecast.readings} readings to take: about {minutes} min {seconds} s on the "
        f"bench's clock{by_hand}."
    )
