"""The whole chain on a faulty emulated bench in a room: `faslab.demo`."""

import zlib
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path

from fas.arguments import checked
from fas.presenting import Presentable
from fasio.outputs import claim_folder
from fasio.progress import Progress, unreported
from faslab.api.calibrate import CalibrationResult, calibrate
from faslab.api.run import Run, run
from faslab.results.documents import Document
from faslab.results.file_kinds import REPORT
from faslab.setup.loading import example_setup

DEMO_FILES = {"report.html": REPORT}

_BENCH = {
    "scene.sources[1].range": "5 m",
    "scene.sources[2].range": "6 m",
    "scene.walls": [{"y": "-1.2 m", "reflection_db": -15}],
    "emulator.preset": "realistic",
    "array.min_spacing": "0.45 lambda",  # the length of a dipole
    "actuator.resonance": "8 Hz",
    "actuator.damping": 0.3,
    "actuator.settling_time": "150 ms",
}


@dataclass(frozen=True, eq=False)
class Demo(Presentable):
    """The same frames before and after a calibration, and the folder that holds its files."""

    calibration: CalibrationResult
    uncalibrated: Run
    calibrated: Run
    folder: Path

    def document(self) -> Document:
        """What `faslab demo --json` prints."""
        return {
            "uncalibrated": asdict(self.uncalibrated.summary),
            "calibrated": asdict(self.calibrated.summary),
            "calibration": self.calibration.document(),
        }

    def save_report(self, *, force: bool = False) -> Path:
        """Write `report.html`, and return its path. Without `force` it replaces only a report."""
        from faslab.reports.demo import demo_report  # matplotlib is slow to import

        report = demo_report(self.uncalibrated, self.calibrated, self.calibration.fit)
        with claim_folder(self.folder):
            return report.save(self.folder, force=force)


@checked
def demo(
    folder: str | PathLike[str],
    trials: int = 30,
    *,
    seed: int = 0,
    force: bool = False,
    progress: Progress = unreported,
) -> Demo:
    """Calibrate a bench whose faults are drawn by `seed`, and run frames without and with that.

    `force` lets the calibration replace a file that faslab did not write.
    """
    folder = Path(folder)
    setup = example_setup(_BENCH | {"emulator.seed": seed})
    # A rerun keeps the readings that it finds, so those of another bench must lie elsewhere.
    bench_folder = folder / f"bench-{seed}-{zlib.crc32(repr(setup.document).encode()):08x}"

    def third(index: int) -> Progress:
        return lambda done, total: progress(100 * index + 100 * done // total, 300)

    with claim_folder(folder):
        uncalibrated = run(setup, trials, seed=seed, progress=third(0))
        calibration = calibrate(
            setup, bench_folder, resume=True, seed=seed, progress=third(1), force=force
        )
        setup = setup.with_values({"calibration.file": str(calibration.path)})
        calibrated = run(setup, trials, seed=seed, progress=third(2))
    return Demo(calibration, uncalibrated, calibrated, folder)
