"""Measure the figures of docs/gantry.md, and print them as its tables.

Usage: python scripts/check_gantry.py [--trials N] [TABLE ...]

The bench is that of `faslab init --template gantry`, with the changes in `BENCH`.
"""

import argparse
import tempfile
import tomllib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

import faslab
from faslab.results.trials import Trial
from faslab.setup.loading import example_text

BENCH = {
    "array.region": ["600 mm", "600 mm"],
    "array.free_ports": 7,
    "scene.sources": [{"polar": "25 deg", "azimuth": "40 deg", "range": "3 m"}],
    "scene.snr_db": 20,
    "frame.seed_snapshots": 10,
    "frame.refine_snapshots": 10,
}
SOURCES = [  # polar, azimuth, range
    ("25 deg", "40 deg", "3 m"),
    ("10 deg", "200 deg", "10 m"),
    ("40 deg", "45 deg", "0.5 m"),
    ("45 deg", "130 deg", "1 m"),
    ("60 deg", "300 deg", "2 m"),
    ("75 deg", "0 deg", "5 m"),
    ("35 deg", "250 deg", "far"),
]
WALLS = [{"x": "-1.5 m", "reflection_db": -10}, {"y": "2.5 m", "reflection_db": -12}]
_SLOW = 2  # rows with echoes, a raster or many benches get this many times fewer trials
_FREE_BENCHES = 8  # each takes a whole calibration

Table = Iterator[Sequence[object]]


def bench(values: dict[str, Any]) -> faslab.Setup:
    """The bench, with some keys changed."""
    return faslab.Setup.from_document(tomllib.loads(example_text("gantry")), BENCH | values)


def against_bound(setup: faslab.Setup, trials: int) -> list[str]:
    """The RMSE, its ratio to the CRB, the coverage of the 95% region, and the frame's time."""
    summary = faslab.run(setup, trials).summary
    return [
        f"{summary.rmse_deg:.3f}°",
        f"{summary.rmse_deg / summary.crb_deg:.2f}",
        f"{summary.coverage_95:.0%}",
        f"{summary.mean_frame_s:.0f} s",
    ]


def directions(trials: int) -> Table:
    """Each phase reference, and sources all over the sky."""
    yield "Polar, azimuth, range", "Reference", "RMSE", "÷ CRB", "Covered", "Time"
    references = {"antenna": {"array.phase_reference": "antenna"}, "seed": {"array.scan": "free"}}
    rows = [(source, "source", dict[str, str]()) for source in SOURCES]
    for source, name, values in rows + [(SOURCES[0], *each) for each in references.items()]:
        scene = {"scene.sources": [dict(zip(("polar", "azimuth", "range"), source, strict=True))]}
        label = ", ".join(source).replace(" deg", "°")
        yield label, name, *against_bound(bench(values | scene), trials)


def raster(trials: int) -> Table:
    """Designed places against every half wavelength of the region, with and without echoes."""
    yield "Places", "Time", "RMSE", "With two walls", "Covered", "Doubted"
    for side, free in ((3, 0), (3, 7), (3, 15), (3, 23), (10, 0)):
        values = {"array.seed_side": side, "array.free_ports": free}
        clear, walled = (
            faslab.run(bench(values | {"scene.walls": walls}), trials // _SLOW).summary
            for walls in ([], WALLS)
        )
        yield (
            f"{side} × {side}" + f" and {free} designed" * (free > 0),
            f"{clear.mean_frame_s:.0f} s",
            f"{clear.rmse_deg:.3f}°",
            f"{walled.rmse_deg:.3f}°",
            f"{walled.coverage_95:.0%}",
            f"{walled.doubtful_fraction:.0%}",
        )


def flaws(trials: int) -> Table:
    """Benches with hidden flaws of their own, before and after `faslab calibrate`."""
    yield "Scan", "Preset", "Calibrated", "RMSE", "Reported", "Covered"
    for scan, preset in (("all", "realistic"), ("all", "lab"), ("free", "realistic")):
        benches = trials // _SLOW if scan == "all" else min(trials, _FREE_BENCHES)
        frames: dict[str, list[Trial]] = {"no": [], "yes": []}
        for seed in range(benches):
            setup = bench({"array.scan": scan, "emulator.preset": preset, "emulator.seed": seed})
            frames["no"] += faslab.run(setup, seed=seed).trials
            with tempfile.TemporaryDirectory() as folder:
                file = {"calibration.file": str(faslab.calibrate(setup, folder, seed=seed).path)}
                frames["yes"] += faslab.run(setup.with_values(file), seed=seed).trials
        for calibrated, own in frames.items():
            summary = faslab.Summary.of(own)
            reported_deg = np.sqrt(np.mean([trial.frame.estimate.std_deg**2 for trial in own]))
            figures = f"{summary.rmse_deg:.2f}°", f"{reported_deg:.2f}°"
            yield f'`"{scan}"`', preset, calibrated, *figures, f"{summary.coverage_95:.0%}"


def seeds(trials: int) -> Table:
    """The paper's bench and scene, with seeds of nine ports half a wavelength apart."""
    yield "Seed", "RMSE", "÷ CRB", "Covered"
    radius = 0.25 / np.sin(np.pi / 9)
    turns = 2 * np.pi * np.arange(9) / 9
    shapes = {
        "square": 0.5 * np.indices((3, 3)).reshape(2, -1).T,
        "ring": radius * (1 + np.column_stack([np.cos(turns), np.sin(turns)])),
        "L": 0.5 * np.array([(n, 0) for n in range(5)] + [(0, n) for n in range(1, 5)]),
    }
    for name, places in shapes.items():
        seed = [[f"{x:.6f} lambda" for x in place] for place in places]
        yield name, *against_bound(faslab.example_setup({"array.seed": seed}), trials)[:3]


TABLES: dict[str, Callable[[int], Table]] = {
    table.__name__: table for table in (directions, raster, flaws, seeds)
}


def main() -> None:
    """Print the tables that were asked for, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--trials", type=int, default=200)
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()!r}")
    for name in options.tables or TABLES:
        for number, row in enumerate(TABLES[name](options.trials)):
            print("|", " | ".join(map(str, row)), "|", flush=True)
            if number == 0:
                print("|" + " --- |" * len(row))
        print()


if __name__ == "__main__":
    main()
