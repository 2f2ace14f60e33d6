"""What `faslab.calibrate` does for a scan with no fixed seed: it maps the one cable's phase."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calib.cable.cable_map import CableMap
from calib.cable.survey import CableSurvey, Reading
from calib.measuring.run import Forecast
from fas import InputError
from fas.presenting import Tabular
from fasio.files import write_text
from fasio.outputs import FileKind, claim_folder, keep_earlier
from fasio.progress import Progress
from faslab.bench.opening import open_bench
from faslab.bench.scan import Scan
from faslab.results.documents import Document
from faslab.results.file_kinds import REPORT
from faslab.setup.model import Setup
from hil.instruments import Sweep

SURVEY_FILE = "cable.csv"

_HEADER = "x_mm,y_mm,time_s,real,imag"
_FILES = {
    "calibration.json": FileKind.with_signature("a cable's map", rb'"kind":\s*"cable map"'),
    SURVEY_FILE: FileKind.with_signature("a cable's survey", rb"\A" + _HEADER.encode()),
    "calibration.html": REPORT,
}
_POINTS = 11
_POOR_SCATTER_DEG = 2.0


@dataclass(frozen=True, eq=False)
class CableResult(Tabular):
    """A cable's map, the readings that it was fitted to, and the file that it was stored in."""

    calibration: CableMap
    readings: tuple[Reading, ...]
    path: Path

    def __fspath__(self) -> str:
        """So the result can be given wherever its file can."""
        return str(self.path)

    @property
    def verdict(self) -> str:
        """What was found, in words."""
        flex_deg = math.degrees(self.calibration.flex_rad)
        scatter_deg = math.degrees(self.calibration.scatter_rad)
        verdict = (
            f"The cable's phase varies by {flex_deg:.2f}° RMS over the region. The map predicts "
            f"each reading to {scatter_deg:.2f}°."
        )
        if scatter_deg > _POOR_SCATTER_DEG:
            verdict += " That is poor: tighten the connectors, and let the cable hang in one arc."
        return verdict

    def document(self) -> Document:
        """What `faslab calibrate --json` prints."""
        cable = self.calibration
        return {
            "calibration": str(self.path),
            "frequency_hz": cable.frequency_hz,
            "verdict": self.verdict,
            "cable": {
                "flex_deg": math.degrees(cable.flex_rad),
                "scatter_deg": math.degrees(cable.scatter_rad),
                "drift_deg_s": math.degrees(cable.drift_rad_s),
            },
        }

    def save_report(self, *, force: bool = False) -> Path:
        """Write the HTML report beside the map, and return its path."""
        from faslab.reports.cable import cable_report  # matplotlib is slow to import

        report = cable_report(self.calibration, self.readings, self.verdict)
        return report.save(self.path.parent, "calibration.html", force=force)


def calibrate_cable(
    setup: Setup,
    folder: Path,
    seed: int,
    announce: Callable[[Forecast], None] | None,
    progress: Progress,
    force: bool,
) -> CableResult:
    """Survey the cable in one go, since its phase would not hold over a pause. See `calibrate`."""
    if setup.instruments.snapshots_are_real and not setup.instruments.vna.is_real:
        raise InputError(f"{setup.path}: a cable is mapped with a VNA; add [instruments.vna].")
    table, carrier_hz = setup.calibration, setup.array.frequency_hz
    sweep = Sweep(carrier_hz, carrier_hz, _POINTS, table.if_bandwidth_hz, table.power_dbm)
    survey = CableSurvey(Scan.of(setup).scanner, sweep)
    forecast = survey.forecast()
    out, raw, report = (folder / name for name in _FILES)
    readings: list[Reading] = []
    with claim_folder(folder, _FILES, force=force):
        keep_earlier(raw)
        with open_bench(setup, seed=seed) as bench:
            if announce is not None:
                announce(forecast)
            for reading in survey.readings(bench):
                readings.append(reading)
                write_text(raw, "\n".join([_HEADER, *map(_row, readings), ""]))
                progress(len(readings), forecast.readings)
        columns = (np.array(column) for column in zip(*readings, strict=True))
        cable = CableMap.fitted(carrier_hz, setup.array.region_m, *columns)
        keep_earlier(out, report)
        cable.save(out)
    return CableResult(cable, tuple(readings), out)


def _row(reading: Reading) -> str:
    x_mm, y_mm = 1e3 * reading.place_m
    reflection = reading.reflection
    return f"{x_mm:z.3f},{y_mm:z.3f},{reading.time_s:.3f},{reflection.real!r},{reflection.imag!r}"
