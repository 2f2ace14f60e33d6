"""Measure the figures of docs/tracking.md, and draw docs/tracking.png.

Usage: python scripts/check_tracking.py [PART ...] [--runs N] [--workers N] [--out FILE]

The parts are steady, free, room, lab, cost and picture; by default all. The array is that of
`faslab init`.
"""

import argparse
import math
import tempfile
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fas
import faslab
from fas.arrays import lengths
from fasio.parallel import map_in_order
from faslab.reports.tracking import tracks_figure
from faslab.results.tracking.history import History

PARTS = "steady", "free", "room", "lab", "cost", "picture"
DURATION_S = 20.0
SETTLED_S = 10.0
METHODS = "fas", "upa", "seed_only", "frozen"
FLOOR = {"y": "-1.2 m", "reflection_db": -15}
LAB_BENCHES = 10
_WIDEST_UV = 0.85
_LOWEST_M = -0.9  # a source stays this clear of the floor


def steady_setup(run: int) -> faslab.Setup:
    """The paper's sources at 1°/s. The first run's headings are 60° and 20°, the others' random."""
    values: dict[str, Any] = {"scene.drift": "1 deg/s"}
    if run == 0:
        values |= {"scene.sources[1].heading": "60 deg", "scene.sources[2].heading": "20 deg"}
    return faslab.example_setup(values)


def eventful_setup(run: int, *, in_room: bool = False) -> faslab.Setup:
    """Two sources that cross, turn and fade; and in every other run a third that comes and goes."""
    rng = np.random.default_rng([17, run])
    while True:
        sources = list(_eventful_sources(rng, with_visitor=run % 2 == 1))
        ranges_m = rng.uniform(4, 7, len(sources))
        uv = faslab.example_setup({"scene.sources": sources}).scene.scene().uv_at(np.arange(21))
        if lengths(uv).max() < _WIDEST_UV and (uv[..., 1] * ranges_m).min() > _LOWEST_M:
            break
    if not in_room:
        return faslab.example_setup({"scene.sources": sources})
    near = [own | {"range": f"{r:.3f} m"} for own, r in zip(sources, ranges_m, strict=True)]
    return faslab.example_setup({"scene.sources": near, "scene.walls": [FLOOR]})


def _eventful_sources(rng: np.random.Generator, with_visitor: bool) -> Iterator[dict[str, Any]]:
    meeting_uv, meeting_s = rng.uniform(-0.4, 0.4, 2), rng.uniform(3, 14)
    first_bearing = rng.uniform(0, 2 * math.pi)
    for bearing in (first_bearing, first_bearing + rng.uniform(0.5, 2 * math.pi - 0.5)):
        away = np.radians(rng.uniform(0.5, 2)) * meeting_s
        start_uv = meeting_uv + away * np.array([math.cos(bearing), math.sin(bearing)])
        start_uv *= min(1.0, 0.99 / float(lengths(start_uv)))
        rate_deg_s = float(fas.great_circle_deg(start_uv, meeting_uv)) / meeting_s
        yield {
            "u": float(start_uv[0]),
            "v": float(start_uv[1]),
            "snr_db": rng.uniform(10, 20),
            "drift": f"{rate_deg_s:.6f} deg/s",
            "towards": meeting_uv.tolist(),
            "turns": [_turn(rng, rng.uniform(meeting_s, 18))],
            "fades": [
                {"at": f"{rng.uniform(1, 18):.3f} s", "duration": f"{rng.uniform(0.2, 2):.3f} s"}
            ],
        }
    if with_visitor:
        u, v = rng.uniform(-0.5, 0.5, 2).tolist()
        appears_s = rng.uniform(2, 12)
        yield {
            "u": u,
            "v": v,
            "snr_db": rng.uniform(5, 15),
            "drift": f"{rng.uniform(0.5, 2):.3f} deg/s",
            "heading": f"{rng.uniform(0, 360):.1f} deg",
            "turns": [_turn(rng, appears_s + rng.uniform(1, 3))],
            "appears": f"{appears_s:.3f} s",
            "vanishes": f"{appears_s + rng.uniform(4, 8):.3f} s",
        }


def _turn(rng: np.random.Generator, at_s: float) -> dict[str, str]:
    """Half are corners."""
    angle_deg = rng.choice([-1, 1]) * rng.uniform(30, 150)
    duration_s = rng.choice([0, rng.uniform(0.5, 4)])
    return {
        "at": f"{at_s:.3f} s",
        "angle": f"{angle_deg:.1f} deg",
        "duration": f"{duration_s:.3f} s",
    }


def tally(job: tuple[faslab.Setup, int], from_s: float = 0.0) -> faslab.TrackSummary:
    """One seeded run, scored from a given time."""
    setup, run = job
    updates = faslab.track(setup, DURATION_S, seed=run)
    return faslab.TrackSummary.of(update for update in updates if update.time_s >= from_s)


def steady(runs: int, workers: int) -> None:
    """Each array under the same tracker, on the same scenes."""
    print("method", "first_deg", "rmse_deg", "worst_deg", "reported_deg", "coverage", sep="\t")
    for method in METHODS:
        jobs = [
            (steady_setup(run).with_values({"method.name": method}), run) for run in range(runs)
        ]
        summaries = list(map_in_order(partial(tally, from_s=SETTLED_S), jobs, workers))
        errors_deg = [summary.whole_run_rmse_deg for summary in summaries]
        reported_deg = _rms([summary.great_circle_std_deg for summary in summaries])
        coverage = np.mean([summary.coverage for summary in summaries])
        figures = errors_deg[0], _rms(errors_deg), max(errors_deg), reported_deg, coverage
        print(method, *(f"{figure:.4f}" for figure in figures), sep="\t", flush=True)


def eventful(name: str, setups: Sequence[faslab.Setup], workers: int) -> None:
    """Shares of all updates from the first on, and errors from the deployment on."""
    summaries = list(map_in_order(tally, zip(setups, range(len(setups)), strict=True), workers))

    def each(figure: str) -> list[float]:
        return [getattr(summary, figure) for summary in summaries]

    print(
        f"{name}: {len(summaries)} runs",
        f"wrong lobe unawares {np.mean(each('wrong_lobe_fraction')):.3%}",
        f"in the worst run {max(each('wrong_lobe_fraction')):.1%}",
        f"coverage {np.mean(each('coverage')):.1%} (worst run {min(each('coverage')):.1%})",
        f"missed {np.mean(each('missed_fraction')):.2%}",
        f"RMSE {_rms(each('great_circle_rmse_deg')):.4f}°",
        f"worst run {max(each('great_circle_rmse_deg')):.3f}°",
        f"which is run {np.argmax(each('great_circle_rmse_deg'))}",
        f"median run {np.median(each('great_circle_rmse_deg')):.4f}°",
        f"reported {np.median(each('great_circle_std_deg')):.4f}°",
        f"runs with a change of id {np.flatnonzero(each('id_changes')).tolist()}",
        f"moves a run {np.mean(each('moves')):.2f}",
        sep="\n  ",
        flush=True,
    )


def on_lab_benches(runs: int, folder: Path) -> list[faslab.Setup]:
    """The scenes in free space, dealt out among a few `lab` benches that are each calibrated."""
    benches = []
    for bench in range(min(LAB_BENCHES, runs)):
        values: dict[str, Any] = {"emulator.preset": "lab", "emulator.seed": bench}
        own = folder / f"bench-{bench}"
        if not (own / "calibration.json").exists():
            faslab.calibrate(faslab.example_setup(values), own, warn=lambda _: None)
        benches.append(values | {"calibration.file": str(own / "calibration.json")})
    return [eventful_setup(run).with_values(benches[run % len(benches)]) for run in range(runs)]


def cost() -> None:
    """Processor time and the peak of traced memory, with every update written to disk."""
    setup = faslab.example_setup({"scene.drift": "1 deg/s"})
    setup = setup.with_values({f"scene.sources[{n}].turn_rate": "6 deg/s" for n in (1, 2)})

    def record(setup: faslab.Setup, duration_s: float) -> None:
        with faslab.record_track() as kept:
            kept.follow(faslab.track(setup, duration_s))

    record(setup, 1.0)  # loads the modules
    for name, own, duration_s in (
        ("steady", steady_setup(0), DURATION_S),
        ("circling", setup, DURATION_S),
        ("circling", setup, 10 * DURATION_S),
    ):
        started_s = time.process_time()
        record(own, duration_s)
        taken_s = time.process_time() - started_s
        tracemalloc.start()
        record(own, duration_s)
        peak_mib = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        speed = f"{duration_s / taken_s:.1f} × the bench's time"
        print(f"{name}, {duration_s:g} s: {taken_s:.2f} s, {speed}, {peak_mib:.1f} MiB", flush=True)


def picture(path: Path) -> None:
    """One of the eventful runs, as its report draws it."""
    history = History()
    for update in faslab.track(eventful_setup(1), DURATION_S, seed=1):
        history.add(update)
    tracks_figure(history).savefig(path, dpi=100)


def _rms(values: Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def main() -> None:
    """Print the figures of each part."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=PARTS)
    parser.add_argument("--runs", type=int, default=100, help="steady takes a fifth as many")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs/tracking.png")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    runs, workers = options.runs, options.workers
    if "steady" in options.parts:
        steady(max(runs // 5, 1), workers)
    if "free" in options.parts:
        eventful("free space", [eventful_setup(run) for run in range(runs)], workers)
    if "room" in options.parts:
        eventful("room", [eventful_setup(run, in_room=True) for run in range(runs)], workers)
    if "lab" in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            eventful("lab", on_lab_benches(runs, Path(folder)), workers)
    if "cost" in options.parts:
        cost()
    if "picture" in options.parts:
        picture(options.out)


if __name__ == "__main__":
    main()
