"""Estimation on a 4 × 4 array, against other tools."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import fas
import faslab
from benchmarks.common import Race, Timed, best_times_s, draw_snapshots
from benchmarks.peers import Finder, doa_py_music, pyroomacoustics_music
from fas.arrays import Complex, Real

_SNAPSHOTS = 300
_SINGLE_FRAMES = 300
_BATCH_FRAMES = 5000


def races() -> Iterator[Race]:
    """Time per frame from snapshots to directions, and the RMSE of each on the same frames."""
    setup = faslab.example_setup()
    manifold, sources = fas.Manifold(setup.array.frequency_hz), setup.scene.scene().sources
    aperture = manifold.at(setup.array.constraints().standby_m)
    frames = draw_snapshots(aperture, sources, _BATCH_FRAMES, _SNAPSHOTS)
    array = aperture.positions_m, manifold.frequency_hz, sources.count

    def single(snapshots: Complex) -> Real:
        return fas.estimate(fas.Look.from_snapshots(aperture, snapshots), sources=2).uv

    def directions(snapshots: Complex) -> Real:
        return fas.locate(fas.Look.from_snapshots(aperture, snapshots), sources=2)

    def batch() -> Sequence[Real]:
        look = fas.Look.from_snapshots(aperture, frames)
        return [estimate.uv for estimate in fas.estimate_frames(look, sources=2)]

    def one_by_one(find: Finder) -> Sequence[Real]:
        return [find(snapshots) for snapshots in frames[:_SINGLE_FRAMES]]

    finders = single, directions, doa_py_music(*array), pyroomacoustics_music(*array)
    jobs: list[Callable[[], Sequence[Real] | Real]] = [batch, partial(directions, frames)]
    jobs += [partial(one_by_one, find) for find in finders]
    many, many_directions, one, one_direction, doa_py, pyroomacoustics = (
        Timed(time_s / len(found), f"{fas.rmse_deg(found, sources.uv):.3f}°")
        for found, time_s in zip([job() for job in jobs], best_times_s(*jobs), strict=True)
    )
    yield Race("An estimate in a batch", many, "doa-py", doa_py, 15)
    yield Race("The same, directions alone", many_directions, "doa-py", doa_py, 15)
    yield Race("One estimate", one, "doa-py", doa_py, 2)
    yield Race("The same, directions alone", one_direction, "doa-py", doa_py, 2)
    yield Race("One estimate", one, "pyroomacoustics", pyroomacoustics)
