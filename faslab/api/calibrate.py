"""Measuring and fitting a calibration: `faslab.calibrate` and `faslab.fit`."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from calib.calibration import Calibration
from calib.fitting.fit import Fit, fit_measurements
from calib.fitting.grading.quality import Quality
from calib.folder.reading import LAYOUTS, read_folder, read_manifest
from calib.measuring.baseline import read_baseline
from calib.measuring.campaign import NARROW_SPAN, Campaign
from calib.measuring.paths import paths_reach
from calib.measuring.run import Forecast, Run
from calib.measuring.writing import Manifest, begun_manifest
from calib.store import save_calibration
from fas import InputError
from fas.arguments import checked
from fas.presenting import Tabular
from fasio.outputs import FileKind, claim_file, claim_folder, keep_earlier, require_replaceable
from fasio.progress import Progress, unreported
from faslab.api.calibrate_cable import SURVEY_FILE, calibrate_cable
from faslab.bench.opening import open_bench
from faslab.results.documents import Document
from faslab.results.file_kinds import REPORT
from faslab.setup.loading import SetupLike, as_setup
from faslab.setup.model import Setup

CALIBRATION_FILE = "calibration.json"
CALIBRATION = FileKind.with_signature(
    "a calibration", rb'\A\s*\{\s*"format_version"\s*:[^,]*,\s*"frequency_hz"\s*:[^,]*,\s*"ports"'
)


@dataclass(frozen=True, eq=False)
class CalibrationResult(Tabular):
    """A fit, and the file that it was stored in."""

    fit: Fit
    path: Path

    def __fspath__(self) -> str:
        """So the result can be given wherever its file can."""
        return str(self.path)

    @property
    def calibration(self) -> Calibration:
        """The fitted models."""
        return self.fit.calibration

    @property
    def quality(self) -> Quality:
        """How good they are."""
        return self.fit.quality

    def document(self) -> Document:
        """What `faslab fit --json` and `faslab calibrate --json` print."""
        actuator = self.calibration.actuator
        return {
            "calibration": str(self.path),
            "frequency_hz": self.calibration.frequency_hz,
            "ports": self.calibration.ports,
            "quality": self.quality.document(),
            "actuator": actuator and asdict(actuator),
        }

    def save_report(self, *, force: bool = False) -> Path:
        """Write the HTML report beside the calibration, and return its path."""
        from faslab.reports.calibration import calibration_report  # matplotlib is slow to import

        name = _report_of(self.path).name
        return calibration_report(self.fit).save(self.path.parent, name, force=force)


@checked
def fit(
    folder: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    frequency_hz: float | None = None,
    *,
    probe_uncertainty_m: float | None = None,
    direction_uncertainty_deg: float | None = None,
    range_uncertainty_m: float | None = None,
    force: bool = False,
) -> CalibrationResult:
    """Fit a calibration folder, and store the result. An earlier one is kept beside it.

    Args:
        folder: The measurements.
        out: The file to write; by default, `calibration.json` in the folder.
        frequency_hz: The carrier. It may be left out for a folder that `calibrate` wrote.
        probe_uncertainty_m: The standard deviation of each stated coordinate of a probe.
        direction_uncertainty_deg: That of a sighting's stated direction, along each axis.
        range_uncertainty_m: That of its stated range. All three default to what `calibrate` was
            told, or else to what a tape measure gives.
        force: Whether `out` may replace a file that is not a calibration.
    """
    folder = Path(folder)
    out = folder / CALIBRATION_FILE if out is None else Path(out)
    if (folder / SURVEY_FILE).exists() and not (folder / LAYOUTS).exists():
        raise InputError(
            f"{folder} holds the survey of a scan's cable, which only `faslab calibrate` fits."
        )
    if frequency_hz is None:
        frequency_hz = read_manifest(folder).get("frequency_hz")
    if not isinstance(frequency_hz, int | float):
        raise InputError(
            f'{folder} does not state its frequency. Give it, as in --frequency "3.5 GHz".'
        )
    stated = {
        "probe_m": probe_uncertainty_m,
        "direction_deg": direction_uncertainty_deg,
        "range_m": range_uncertainty_m,
    }
    given = {name: size for name, size in stated.items() if size is not None}
    measurements = read_folder(folder, frequency_hz)
    measurements = replace(measurements, tolerances=replace(measurements.tolerances, **given))
    with claim_calibration(out, force=force), threadpool_limits(1):
        fitted = fit_measurements(measurements, frequency_hz)
        doubtful = [flag.measurement for flag in fitted.quality.flags]
        baseline = read_baseline(folder, frequency_hz, doubtful)
        fitted = replace(fitted, calibration=replace(fitted.calibration, baseline=baseline))
        store(fitted.calibration, out)
    return CalibrationResult(fitted, out)


@checked
def calibrate(
    setup: SetupLike,
    folder: str | PathLike[str],
    *,
    resume: bool = False,
    seed: int = 0,
    announce: Callable[[Forecast], None] | None = None,
    progress: Progress = unreported,
    warn: Callable[[str], None] = warnings.warn,
    force: bool = False,
) -> CalibrationResult | Any:  # so that callers with no scan need not rule out a `CableResult`
    """Measure a setup's bench into a folder, then fit `calibration.json` there.

    With `array.scan = "all"` there is only a cable to calibrate. It is always measured afresh, and
    the result is a `CableResult`.

    Args:
        setup: The bench, and its [calibration] table.
        folder: A new or empty one, unless `resume` is set.
        resume: Carry on with the calibration in the folder, keeping every reading it has.
        seed: For the noise of emulated instruments.
        announce: Told what is left to do, before anything moves.
        progress: Told of each reading taken.
        warn: Told at once of a doubtful path, or a layout whose S-matrix no antennas can have.
        force: Whether `calibration.json` may replace a file that is not a calibration.
    """
    setup = as_setup(setup)
    folder = Path(folder)
    if setup.array.scan == "all":
        return calibrate_cable(setup, folder, seed, announce, progress, force)
    campaign = campaign_of(setup)
    if "span" not in setup.calibration.model_fields_set:
        campaign = _within_paths(campaign, warn)
    faults = setup.emulator.model_dump(mode="json", exclude={"faults"}, exclude_defaults=True)
    with claim_folder(folder), threadpool_limits(1):
        if resume and begun_manifest(folder).get("reference_layouts") == 1:  # by release 0.1
            campaign = replace(campaign, span=NARROW_SPAN, reference_layouts=1)
        manifest = Manifest(folder, campaign.document() | {"emulator": faults}, resume=resume)
        with claim_calibration(folder / CALIBRATION_FILE, force=force):
            with open_bench(setup, seed=seed) as bench:
                run = Run(campaign, bench, folder, warn, synced=setup.instruments.any_real)
                manifest.begin(bench.instruments)
                if announce is not None:
                    announce(run.forecast())
                run.measure(progress)
            manifest.finish(setup.calibration.tolerances)
            return fit(folder, force=force)


def campaign_of(setup: Setup) -> Campaign:
    """All that a setup's calibration measures."""
    table, constraints = setup.calibration, setup.array.antennas()
    return Campaign(
        frequency_hz=setup.array.frequency_hz,
        constraints=constraints,
        mechanics=setup.actuator.mechanics(constraints),
        probes_m=table.probe_places_m(setup.array.region_m),
        layouts=table.layouts,
        paths=table.paths,
        reference_uv=table.reference,
        if_bandwidth_hz=table.if_bandwidth_hz,
        power_dbm=table.power_dbm,
        span=table.span,
        reference_range_m=table.reference_range_m,
    )


@contextmanager
def claim_calibration(out: Path, *, force: bool) -> Iterator[None]:
    """Be the only writer of a calibration, if neither it nor its report replaces a user's file."""
    if out.is_dir() or out.suffix.lower() == ".html":
        raise InputError(f"Cannot store the calibration as {out}. Name a file, such as cal.json.")
    with claim_file(out, CALIBRATION, force=force):
        require_replaceable(_report_of(out), REPORT, force=force)
        yield


def store(calibration: Calibration, out: Path) -> None:
    """Write a calibration that has been claimed, keeping any earlier one and its report."""
    keep_earlier(out, _report_of(out))
    save_calibration(calibration, out)


def _report_of(calibration: Path) -> Path:
    return calibration.with_suffix(".html")


def _within_paths(campaign: Campaign, warn: Callable[[str], None]) -> Campaign:
    """The campaign, with a narrow sweep if its paths come from files that span no more."""
    paths, frequencies_hz = campaign.paths, campaign.sweep.frequencies_hz
    if not isinstance(paths, Path) or paths_reach(paths, campaign.ports, frequencies_hz):
        return campaign
    warn(
        f"The files in {paths} do not span ±{campaign.span / 2:.0%} of the carrier, so the sweeps "
        f"span ±{NARROW_SPAN / 2:.0%}, and the room's echoes cannot be removed."
    )
    return replace(campaign, span=NARROW_SPAN)
