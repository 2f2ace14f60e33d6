"""Time and peak memory at the usual size and at ten times it."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import fas
import faslab
from benchmarks.common import Rows, best_times_s, draw_snapshots, peak_memory_mb
from fas.arrays import Complex

_SIZES: dict[str, dict[str, object]] = {
    "usual": {},
    "160 ports": {"array.free_ports": 151},
    # Without the movement penalty the ports do go to the far corners.
    "120 λ": {
        "array.region": ["120 lambda"] * 2,
        "design.movement_weight": 0,
        "frame.coherence_time": "300 s",
    },
    "10 × snapshots": {"frame.seed_snapshots": 1500, "frame.refine_snapshots": 1500},
}
_LAYOUTS = (9, 90)


def measure() -> Rows:
    """A design with its paths, estimates, a whole frame and a calibration's fit, at each size."""
    for size, values in _SIZES.items():
        setup = faslab.example_setup().with_values(values)
        manifold, sources = fas.Manifold(setup.array.frequency_hz), setup.scene.scene().sources
        layouts_m = setup.constraints().seed_m, faslab.design(setup).layout_m
        apertures = [manifold.at(layout_m) for layout_m in layouts_m]
        data = [(a, draw_snapshots(a, sources, 1, setup.frame.seed_snapshots)) for a in apertures]
        yield _row(f"{size}: design", partial(faslab.design, setup))
        yield _row(f"{size}: two-state estimate", partial(_estimate, data))
        yield _row(f"{size}: whole sky, no seed", partial(_estimate, data[1:]))
        yield _row(f"{size}: closed-loop frame", partial(faslab.run, setup))
    with tempfile.TemporaryDirectory() as scratch:
        for layouts in _LAYOUTS:
            values = {"emulator.preset": "realistic", "calibration.layouts": layouts}
            folder = Path(scratch, str(layouts))
            faslab.calibrate(faslab.example_setup().with_values(values), folder)
            yield _row(f"{layouts} layouts: fit", partial(faslab.fit, folder), rounds=1)


def _estimate(data: list[tuple[fas.Aperture, Complex]]) -> fas.Estimate:
    # A copy of each aperture, so that no search grid is left over from the last call.
    looks = [fas.Look.from_snapshots(replace(aperture), samples) for aperture, samples in data]
    return fas.estimate(*looks, sources=2)


def _row(label: str, job: Callable[[], object], rounds: int = 3) -> tuple[str, str]:
    [time_s] = best_times_s(job, rounds=rounds)
    return label, f"{time_s * 1e3:8.1f} ms {peak_memory_mb(job):7.1f} MB"
