"""The whole chain on a faulty emulated bench in a room: `faslab.demo`."""

from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path

from faslab.calibrations import CalibrationResult, calibrate
from faslab.documents import Document
from faslab.runs import Run, run
from faslab.setup.loading import example_setup
from hil.progress import Progress, unreported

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
class Demo:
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

    def save_report(self) -> Path:
        """Write `report.html`, and return its path."""
        from faslab.reports.demo import demo_report  # matplotlib is slow to import

        report = demo_report(self.uncalibrated, self.calibrated, self.calibration.fit)
        return report.save(self.folder)


def demo(
    folder: str | PathLike[str],
    trials: int = 60,
    *,
    seed: int = 0,
    progress: Progress = unreported,
) -> Demo:
    """Calibrate a bench whose faults are drawn by `seed`, and run frames without and with that."""
    folder, setup = Path(folder), example_setup(_BENCH | {"emulator.seed": seed})

    def third(index: int) -> Progress:
        return lambda done, total: progress(100 * index + 100 * done // total, 300)

    uncalibrated = run(setup, trials, seed=seed, progress=third(0))
    calibration = calibrate(
        setup, folder / f"bench-{seed}", resume=True, seed=seed, progress=third(1)
    )
    setup = setup.with_values({"calibration.file": str(calibration.path)})
    return Demo(calibration, uncalibrated, run(setup, trials, seed=seed, progress=third(2)), folder)
