"""Measuring and fitting a calibration: `faslab.calibrate` and `faslab.fit`."""

import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from calib.calibration import Calibration
from calib.fitting.fit import Fit, fit_measurements
from calib.fitting.quality import Quality
from calib.folder import read_folder, read_manifest
from calib.measuring.campaign import Campaign
from calib.measuring.run import Forecast, Run
from calib.measuring.writing import Manifest
from calib.store import load_calibration, save_calibration
from fas import InputError
from faslab.benches import open_bench
from faslab.documents import Document
from faslab.setup.model import Setup
from hil.progress import Progress, unreported

CALIBRATION_FILE = "calibration.json"


@dataclass(frozen=True, eq=False)
class CalibrationResult:
    """A fit, and the file that it was stored in."""

    fit: Fit
    path: Path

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

    def save_report(self) -> Path:
        """Write the HTML report beside the calibration, and return its path."""
        from faslab.reports.calibration import calibration_report  # matplotlib is slow to import

        name = self.path.with_suffix(".html").name
        return calibration_report(self.fit).save(self.path.parent, name)


def fit(
    folder: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    frequency_hz: float | None = None,
) -> CalibrationResult:
    """Fit a calibration folder, and store the result in `out`, or else in the folder.

    The frequency may be left out for a folder that `calibrate` wrote.
    """
    folder = Path(folder)
    out = folder / CALIBRATION_FILE if out is None else Path(out)
    if frequency_hz is None:
        frequency_hz = read_manifest(folder).get("frequency_hz")
    if not isinstance(frequency_hz, int | float):
        raise InputError(
            f'{folder} does not state its frequency. Give it, as in --frequency "3.5 GHz".'
        )
    _require_not_a_measurement(out)
    with threadpool_limits(1):
        fitted = fit_measurements(read_folder(folder, frequency_hz), frequency_hz)
    save_calibration(fitted.calibration, out)
    return CalibrationResult(fitted, out)


def calibrate(
    setup: Setup,
    folder: str | PathLike[str],
    *,
    resume: bool = False,
    seed: int = 0,
    announce: Callable[[Forecast], None] | None = None,
    progress: Progress = unreported,
    warn: Callable[[str], None] = warnings.warn,
) -> CalibrationResult:
    """Measure a setup's bench into a folder, then fit `calibration.json` there.

    Args:
        setup: The bench, and its [calibration] table.
        folder: A new or empty one, unless `resume` is set.
        resume: Carry on with the calibration in the folder, keeping every reading it has.
        seed: For the noise of emulated instruments.
        announce: Told what is left to do, before anything moves.
        progress: Told of each reading taken.
        warn: Told at once of a doubtful path, or a layout whose S-matrix no antennas can have.
    """
    folder, campaign = Path(folder), _campaign(setup)
    faults = setup.emulator.model_dump(mode="json", exclude={"faults"}, exclude_defaults=True)
    manifest = Manifest(folder, campaign.document() | {"emulator": faults}, resume=resume)
    with threadpool_limits(1), open_bench(setup, seed=seed) as bench:
        run = Run(campaign, bench, folder, warn, synced=setup.instruments.any_real)
        manifest.begin(bench.instruments)
        if announce is not None:
            announce(run.forecast())
        run.measure(progress)
    manifest.finish()
    return fit(folder)


def _campaign(setup: Setup) -> Campaign:
    table, constraints = setup.calibration, setup.array.constraints()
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
    )


def _require_not_a_measurement(out: Path) -> None:
    if out.is_dir() or out.suffix.lower() == ".html":
        raise InputError(f"Cannot store the calibration as {out}. Name a file, such as cal.json.")
    if out.exists() and out.stat().st_size:
        try:
            load_calibration(out)
        except InputError:
            raise InputError(
                f"{out} exists and is not a calibration, so it was left alone. Name another file."
            ) from None
