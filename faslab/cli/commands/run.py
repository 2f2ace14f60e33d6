"""`faslab run`."""

import re
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import faslab
from faslab.cli.commands.design import print_routes
from faslab.cli.console import note, print_json, print_table, progress_bar
from faslab.cli.directions import print_directions, warn_of_doubts
from faslab.cli.options import (
    Assignments,
    CalibrationFile,
    Force,
    Json,
    Seed,
    SetupFile,
    Trials,
    Workers,
    read_setup,
)
from faslab.cli.watching import Watch, WatchPort, both, watching

if TYPE_CHECKING:
    from collections.abc import Callable

    import hil


class Format(StrEnum):
    """How frames are saved."""

    npz = "npz"
    sigmf = "sigmf"


def run(
    setup_file: SetupFile,
    trials: Trials = 1,
    out: Annotated[Path | None, typer.Option(help="A folder for report.html and run.json.")] = None,
    save_frames: Annotated[
        Format | None,
        typer.Option(help="Save each frame's samples in OUT/frames. On instruments, npz is saved."),
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Show a frame's plan and duration; connect to nothing."),
    ] = False,
    assignments: Assignments = None,
    calibration: CalibrationFile = None,
    seed: Seed = 0,
    workers: Workers = 1,
    watch: Watch = False,
    watch_port: WatchPort = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Run closed-loop frames: look with the seed, move, look again, estimate."""
    from fasio.outputs import claim_folder
    from faslab.api.check import bench_warnings
    from faslab.api.run import RUN_FILES

    setup = read_setup(setup_file, assignments, calibration)
    for warning in (warnings := bench_warnings(setup)):
        note(f"Warning: {warning}")
    if dry_run and (watch or watch_port):
        raise faslab.InputError("A dry run has nothing to watch; leave out --watch.")
    if dry_run:
        _show_dry_run(faslab.dry_run(setup, seed=seed), trials, json)
        return
    if save_frames and out is None:
        raise faslab.InputError("--save-frames needs a folder to save them in; add --out DIR.")
    with (
        watching(watch, watch_port, "run", "frames", setup, warnings) as board,
        ExitStack() as claims,
    ):
        keep = None
        if out is not None:
            claims.enter_context(claim_folder(out, RUN_FILES, force=force))
            if setup.instruments.any_real:
                save_frames = save_frames or Format.npz
                setup = logging_into(out, setup, force)
            if save_frames:
                keep = _saver(setup, out / "frames", save_frames)
        if board.is_served:
            keep = both(keep, board.add_frame)
        board.progress(0, trials)
        with progress_bar("Frames") as bar:
            progress = both(bar, board.progress)
            result = faslab.run(
                setup, trials, seed=seed, workers=workers, keep=keep, progress=progress
            )
        board.message = "; ".join(map(": ".join, result.summary.rows())) + "."
        _show_run(result, json)
        if out is not None:
            note(f"Report: {result.save(out, force=force)}")


def _show_run(result: "faslab.Run", json: bool) -> None:
    estimates = [trial.frame.estimate for trial in result.trials]
    warn_of_doubts(estimates)
    if json:
        print_json(result.document())
    else:
        print_directions(estimates, most_frames=3)
        typer.echo(f"\nFrame 1: {result.trials[0].frame.reason}\n")
        print_table(result.summary.rows())


def logging_into(folder: Path, setup: "faslab.Setup", force: bool) -> "faslab.Setup":
    """The setup with a log of exchanges in the folder, unless it names its own."""
    from fasio.files import write_text
    from fasio.outputs import require_replaceable
    from hil.drivers.links.exchange_log import EXCHANGE_LOG

    if setup.instruments.log:
        return setup
    log = folder.absolute() / "exchanges.jsonl"
    require_replaceable(log, EXCHANGE_LOG, force=force)
    if not EXCHANGE_LOG.matches(log):  # only a log is added to
        write_text(log, "")
    return setup.with_values({"instruments.log": str(log)})


def _saver(
    setup: "faslab.Setup", folder: Path, form: Format
) -> "Callable[[int, hil.Frame], object]":
    from faslab.recordings.saving import save_frame

    # Measurements cannot be taken again, so the numbers go on from those already there.
    taken = (re.match(r"frame-([0-9]+)-", path.name) for path in folder.glob("frame-*"))
    first = 1 + max((int(match[1]) for match in taken if match), default=0)
    if first > 1:
        note(f"{folder} holds earlier frames, so this run's are numbered from {first}.")
    timing = setup.array.frequency_hz, setup.frame.snapshot_period_s
    return lambda index, frame: save_frame(
        frame, folder / f"frame-{first + index:04d}", form.value, *timing
    )


def _show_dry_run(rehearsal: "faslab.DryRun", trials: int, json: bool) -> None:
    from faslab.views.rows import dry_run_rows

    if json:
        print_json(rehearsal.document())
        return
    frame = rehearsal.frame
    typer.echo(f"Dry run, for the scene's sources. Nothing was connected to.\n{frame.reason}\n")
    if frame.moved:
        print_routes(frame.plan)
        typer.echo()
    print_table(*dry_run_rows(rehearsal, trials))
