"""`faslab study latency`, `robustness` and `sweep`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import faslab
from faslab.cli.console import note, print_json, print_table, progress_bar, reporting_errors
from faslab.cli.options import (
    Assignments,
    CalibrationFile,
    Force,
    Json,
    Seed,
    SetupFile,
    read_quantity,
    read_setup,
)

if TYPE_CHECKING:
    from faslab.setup.quantities import Kind
    from faslab.studies.study import Study

THRESHOLD_NOT_MET = 1

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Put a question to the emulator. Exit status 1 means that a threshold was not met.",
)


def _listed(metavar: str, text: str) -> Any:
    return typer.Option(metavar=f"{metavar},...", help=text)


Out = Annotated[Path, typer.Option(metavar="DIR", help="For results.csv and report.html.")]
Trials = Annotated[int, typer.Option(min=1, help="The number of frames for each row.")]
Resume = Annotated[bool, typer.Option("--resume", help="Keep the trials that DIR already holds.")]
Workers = Annotated[int | None, typer.Option(min=1, help="The number of processes. [default: all]")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
]
MaxRmse = Annotated[
    str | None,
    typer.Option(metavar="ANGLE", help='Exit with 1 if the RMSE is above this ("0.1 deg").'),
]
MaxMiss = Annotated[
    float | None,
    typer.Option(min=0, max=1, help="Exit with 1 if a larger share of frames is late."),
]


@dataclass(frozen=True)
class _Conditions:
    """The options that every study has."""

    out: Path
    trials: int
    seed: int
    workers: int | None
    scheduler: str | None
    resume: bool
    force: bool
    json: bool

    def run(self, study: "Study", setup: "faslab.Setup") -> None:
        with progress_bar("Frames") as progress:
            result = faslab.run_study(
                study,
                setup,
                self.out,
                trials=self.trials,
                seed=self.seed,
                workers=self.workers,
                scheduler=self.scheduler,
                resume=self.resume,
                force=self.force,
                progress=progress,
            )
        if self.json:
            print_json(result.document())
        else:
            print_table(result.summary[1:], header=result.summary[0])
            typer.echo(f"\n{result.verdict}")
        note(f"Report: {self.out / 'report.html'}")
        if result.failures:
            note("\n".join(result.failures))
            raise typer.Exit(THRESHOLD_NOT_MET)


@app.command()
@reporting_errors
def latency(
    setup_file: SetupFile,
    out: Out,
    coherence_time: Annotated[
        list[str] | None, _listed("TIME", 'Deadlines to try for a frame, such as "1 s,2 s".')
    ] = None,
    drift: Annotated[
        list[str] | None, _listed("RATE", 'Rates at which the sources move, such as "0.1 deg/s".')
    ] = None,
    tolerance: Annotated[
        str | None,
        typer.Option(
            metavar="ANGLE", help="How far sources move in one deadline. [default: 0.1 deg]"
        ),
    ] = None,
    keep_drift: Annotated[
        bool, typer.Option("--keep-drift", help="Keep the sources' rate; vary only the deadline.")
    ] = False,
    actuator: Annotated[
        list[str] | None,
        _listed("NAME", "To compare: setup (its own), belt, screw, liquid_metal, pixel."),
    ] = None,
    speed: Annotated[list[str] | None, _listed("SPEED", "Speeds to try on each actuator.")] = None,
    track: Annotated[
        bool, typer.Option("--track", help="Also find how fast sources may move under a tracker.")
    ] = False,
    track_rate: Annotated[list[str] | None, _listed("RATE", "The rates to track at.")] = None,
    max_rmse: MaxRmse = None,
    max_miss: MaxMiss = None,
    trials: Trials = 50,
    resume: Resume = False,
    calibration: CalibrationFile = None,
    assignments: Assignments = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Is this actuator fast enough? Thresholds apply to the setup as it stands."""
    setup = read_setup(setup_file, assignments, calibration)
    study = faslab.LatencyStudy(
        coherence_times_s=_quantities("--coherence-time", coherence_time, "time", setup),
        drifts_deg_s=_quantities("--drift", drift, "angular rate", setup),
        tolerance_deg=_angle_deg("--tolerance", tolerance),
        keep_drift=keep_drift,
        actuators=_items(actuator) or faslab.LatencyStudy.actuators,
        speeds_m_s=_quantities("--speed", speed, "speed", setup),
        max_rmse_deg=_angle_deg("--max-rmse", max_rmse),
        max_miss=max_miss,
        track=track,
        track_rates_deg_s=_quantities("--track-rate", track_rate, "angular rate", setup),
    )
    _Conditions(out, trials, seed, workers, scheduler, resume, force, json).run(study, setup)


@app.command()
@reporting_errors
def robustness(
    setup_file: SetupFile,
    out: Out,
    fault: Annotated[
        list[str] | None,
        _listed(
            "NAME", "Any of gaussian, offset, backlash, stuck, coupling, gain, range, echo, or all."
        ),
    ] = None,
    size: Annotated[
        list[str] | None, _listed("SIZE", 'Sizes of the fault to try, such as "1 mm,2 mm".')
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(metavar="ANGLE", help="The RMSE to meet. [default: twice the noise's bound]"),
    ] = None,
    min_tolerance: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="Exit with 1 if the array cannot bear this size."),
    ] = None,
    trials: Trials = 50,
    resume: Resume = False,
    calibration: CalibrationFile = None,
    assignments: Assignments = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """How much position error, coupling, gain error, nearness or echo can the array bear?"""
    from faslab.studies.robustness.faults import FAULTS, read_size

    setup, names = read_setup(setup_file, assignments, calibration), _items(fault)
    faults = list(FAULTS) if names == ["all"] else names or faslab.RobustnessStudy.faults
    if not names and (size or min_tolerance):
        faults = faults[:1]
    sizes = [read_size(faults, text, setup) for text in _items(size)]
    study = faslab.RobustnessStudy(
        faults=faults,
        sizes=sizes,
        target_deg=_angle_deg("--target", target),
        min_tolerance=None if min_tolerance is None else read_size(faults, min_tolerance, setup),
    )
    _Conditions(out, trials, seed, workers, scheduler, resume, force, json).run(study, setup)


@app.command()
@reporting_errors
def sweep(
    setup_file: SetupFile,
    out: Out,
    vary: Annotated[
        list[str] | None,
        _listed("SECTION.KEY=VALUE", "A key and its values. Repeatable. [default: the SNR]"),
    ] = None,
    max_rmse: MaxRmse = None,
    max_miss: MaxMiss = None,
    trials: Trials = 50,
    resume: Resume = False,
    calibration: CalibrationFile = None,
    assignments: Assignments = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Vary any keys of the setup, in every combination. Thresholds apply to every row."""
    from faslab.studies.sweep import SNR_SWEEP, parse_variations

    setup = read_setup(setup_file, assignments, calibration)
    values = parse_variations(vary or ()) or SNR_SWEEP
    study = faslab.SweepStudy(values, _angle_deg("--max-rmse", max_rmse), max_miss)
    _Conditions(out, trials, seed, workers, scheduler, resume, force, json).run(study, setup)


def _items(lists: list[str] | None) -> list[str]:
    """The values of an option that may be repeated, or given once with commas."""
    return [item.strip() for text in lists or () for item in text.split(",")]


def _quantities(
    option: str, lists: list[str] | None, kind: "Kind", setup: "faslab.Setup"
) -> list[float]:
    return [read_quantity(option, text, kind, setup.array.wavelength_m) for text in _items(lists)]


def _angle_deg(option: str, text: str | None) -> float | None:
    return None if text is None else read_quantity(option, text, "angle")
