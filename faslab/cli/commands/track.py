"""`faslab track`."""

import math
from collections.abc import Callable, Generator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import faslab
from faslab.cli.commands.run import logging_into
from faslab.cli.console import note, print_table, progress_bar
from faslab.cli.options import (
    Assignments,
    CalibrationFile,
    Force,
    Json,
    Seed,
    read_quantity,
    read_setup,
)
from faslab.cli.recording_options import (
    Band,
    SampleRate,
    noting_cautions,
    read_band_hz,
    read_rate_hz,
)
from faslab.cli.watching import Watch, WatchPort, both, watching

_Files = Annotated[
    list[Path],
    typer.Argument(metavar="SETUP | REC...", help="A setup, or recordings in the order of time."),
]
_Duration = Annotated[
    str | None,
    typer.Option(metavar="TIME", help='How long to track: "20 s" by default, or "forever".'),
]
_Out = Annotated[Path | None, typer.Option(help="A folder for report.html and track.json.")]
_Period = Annotated[
    str | None, typer.Option(metavar="TIME", help="Recordings: from one frame to the next.")
]
_Look = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Recordings: how long a frame listened, if less than that."),
]
_Positions = Annotated[
    Path | None, typer.Option(metavar="FILE.csv", help="Recordings: a table of x_mm and y_mm.")
]
_Frequency = Annotated[
    str | None, typer.Option(metavar="FREQ", help='Recordings: the carrier, such as "3.5 GHz".')
]

_DURATION = "20 s"
_SETUP_HEAD_BYTES = 2**16
_RECORDING_TABLES = "frame", "track"


def track(
    files: _Files,
    duration: _Duration = None,
    out: _Out = None,
    period: _Period = None,
    look: _Look = None,
    positions: _Positions = None,
    frequency: _Frequency = None,
    sample_rate: SampleRate = None,
    band: Band = None,
    assignments: Assignments = None,
    calibration: CalibrationFile = None,
    seed: Seed = 0,
    watch: Watch = False,
    watch_port: WatchPort = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Follow moving sources, with an update for every look. Ctrl-C keeps the track so far."""
    from fasio.outputs import claim_folder
    from faslab.api.check import bench_warnings
    from faslab.api.track import TRACK_FILES
    from hil.interrupts import endings_as_ctrl_c

    for_recordings = {
        "period": period,
        "look": look,
        "positions": positions,
        "frequency": frequency,
        "sample-rate": sample_rate,
        "band": band,
    }
    setup = None
    duration_s = math.inf
    with ExitStack() as stack:
        if _is_setup(files, period):
            for option in (name for name, value in for_recordings.items() if value is not None):
                raise faslab.InputError(f"--{option} is for recordings, and {files[0]} is a setup.")
            setup = read_setup(files[0], assignments, calibration)
            if duration != "forever":
                duration_s = read_quantity("--duration", duration or _DURATION, "time")
            for warning in (warnings := bench_warnings(setup)):
                note(f"Warning: {warning}")
            board = stack.enter_context(
                watching(watch, watch_port, "track", "seconds", setup, warnings)
            )
            if out is not None and setup.instruments.any_real:
                stack.enter_context(claim_folder(out, TRACK_FILES, force=force))
                setup = logging_into(out, setup, force)
            updates = faslab.track(setup, duration_s, seed=seed)
        else:
            if duration is not None:
                raise faslab.InputError("--duration is for a setup. Recordings are tracked whole.")
            if period is None:
                raise faslab.InputError(
                    'Recordings need the time from one frame to the next, as in --period "30 ms".'
                )
            period_s = read_quantity("--period", period, "time")
            stack.enter_context(noting_cautions())
            recordings = _recordings(files, period_s, positions, frequency, sample_rate, band)
            updates = _recorded_updates(recordings, period_s, look, calibration, assignments)
            board = stack.enter_context(watching(watch, watch_port, "track", "seconds", None))
        stack.enter_context(endings_as_ctrl_c())
        if out is not None:
            stack.callback(_name_report, out)
        record = stack.enter_context(
            faslab.record_track(out, setup=setup, seed=seed if setup else None, force=force)
        )
        stack.callback(_show, record, json)
        observers: list[Callable[[faslab.TrackUpdate], object]] = (
            [board.add_update] if board.is_served else []
        )
        if duration_s < math.inf:
            progress = both(stack.enter_context(progress_bar("Seconds")), board.progress)
            observers.append(lambda new: progress(math.ceil(new.time_s), math.ceil(duration_s)))
        record.follow(updates, *observers)


def _is_setup(files: list[Path], period: str | None) -> bool:
    """Whether they are one setup and no recordings, going by their names and by `--period`."""
    if not any(file.suffix.lower() == ".toml" for file in files):
        return len(files) == 1 and period is None and _may_be_a_setup(files[0])
    if len(files) > 1:
        raise faslab.InputError("Give either one setup, or only recordings.")
    return True


def _may_be_a_setup(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return b"[array]" in file.read(_SETUP_HEAD_BYTES).lower()
    return True  # so that the error says why it cannot be read


def _recordings(
    files: list[Path],
    period_s: float,
    positions: Path | None,
    frequency: str | None,
    sample_rate: str | None,
    band: str | None,
) -> "list[faslab.Recording]":
    carrier_hz = None if frequency is None else read_quantity("--frequency", frequency, "frequency")
    load = partial(
        faslab.load_recording,
        positions=positions,
        frequency_hz=carrier_hz,
        sample_rate_hz=None if sample_rate is None else read_rate_hz(sample_rate),
        band_hz=None if band is None else read_band_hz(band),
        frame_s=period_s,
    )
    return [load(file) for file in files]


def _recorded_updates(
    recordings: "list[faslab.Recording]",
    period_s: float,
    look: str | None,
    calibration: Path | None,
    assignments: list[str] | None,
) -> "Generator[faslab.TrackUpdate, None, None]":
    """`--set` changes the tracker as it would a setup's, so a stand-in setup checks the keys."""
    from faslab.setup.overrides import parse_assignment

    values = dict(map(parse_assignment, assignments or ()))
    for key in (key for key in values if key.partition(".")[0] not in _RECORDING_TABLES):
        raise faslab.InputError(f"--set {key}: with recordings only [frame] and [track] count.")
    array = {
        "frequency": f"{recordings[0].frequency_hz!r} Hz",
        "region": ["12 lambda", "12 lambda"],
        "min_spacing": "0.2 lambda",
    }
    stand_in = faslab.Setup.from_document({"array": array}, values, Path("--set"))
    return faslab.track_recordings(
        *recordings,
        period_s=period_s,
        look_s=None if look is None else read_quantity("--look", look, "time"),
        calibration=calibration,
        settings=stand_in.track.settings(stand_in.frame),
    )


def _show(record: "faslab.TrackRecord", json: bool) -> None:
    """Print the track, even one that was cut short."""
    summary = record.summary
    if not summary.updates:
        return
    for warning, count in record.warnings.items():
        note(f"Warning in {count} of {summary.updates} updates: {warning}")
    if json:
        for part in record.json_parts():
            typer.echo(part, nl=False)
        typer.echo()
        return
    last = record.history.updates[-1]
    rows = [
        (
            str(source["id"]),
            source["state"],
            f"{source['polar_deg']:.3f}",
            f"{source['azimuth_deg']:.3f}",
            f"{source['great_circle_std_deg']:.2g}",
            f"{source['rate_deg_s']:.3g}",
            "far" if source["range_m"] is None else f"{source['range_m']:.4g} m",
            f"{source['snr_db']:.1f}",
        )
        for source in last.document()["sources"]
    ]
    typer.echo(f"At {last.time_s:.2f} s" + (":" if rows else " there were no tracks."))
    if rows:
        angles = "Polar (°)", "Azimuth (°)", "Std on the sky (°)", "Rate (°/s)"
        print_table(rows, ("Id", "State", *angles, "Range", "SNR (dB)"))
    typer.echo()
    print_table(summary.rows())


def _name_report(folder: Path) -> None:
    if (folder / "report.html").exists() and not (folder / "updates.jsonl").exists():
        note(f"Report: {folder / 'report.html'}")
