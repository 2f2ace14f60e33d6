"""Near sources on a wide layout, against a grid search and against far sources."""

from collections.abc import Iterator, Sequence
from functools import partial

import fas
import faslab
from benchmarks.common import Race, Timed, best_times_s, draw_snapshots
from benchmarks.peers import Finder, range_music
from fas.arrays import Complex, Real

_RANGES = {"scene.sources[1].range": "5 m", "scene.sources[2].range": "6 m"}
_SNAPSHOTS = 300
_FRAMES = 100
_GRID_FRAMES = 5


def races() -> Iterator[Race]:
    """One look of the layout that is designed for the paper's sources at 5 and 6 m."""
    setups = faslab.example_setup(_RANGES), faslab.example_setup()
    frequency_hz, layout_m = setups[0].array.frequency_hz, faslab.design(setups[0]).layout_m
    aperture = fas.Manifold(frequency_hz).at(layout_m)
    scenes = [setup.scene.scene().sources for setup in setups]
    near_frames, far_frames = (draw_snapshots(aperture, s, _FRAMES, _SNAPSHOTS) for s in scenes)

    def ours(snapshots: Complex) -> Real:
        return fas.estimate(fas.Look.from_snapshots(aperture, snapshots), sources=2).uv

    jobs = [
        partial(_each, ours, near_frames),
        partial(_each, ours, far_frames),
        partial(_each, range_music(layout_m, frequency_hz, 2), near_frames[:_GRID_FRAMES]),
    ]
    times_s = best_times_s(*jobs, rounds=3)
    near, far, grid = (
        Timed(time_s / len(found), f"{fas.rmse_deg(found, scenes[0].uv):.3f}°")
        for found, time_s in zip([job() for job in jobs], times_s, strict=True)
    )
    yield Race("A near-source estimate", near, "MUSIC over direction and range", grid, 50)
    yield Race("The same", near, "faslab on far sources", far, 1 / 3)


def _each(find: Finder, frames: Complex) -> Sequence[Real]:
    return [find(snapshots) for snapshots in frames]
