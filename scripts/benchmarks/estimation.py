"""Estimation on a 4 × 4 array, against other tools."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import fas
import faslab
from benchmarks.common import Rows, best_times_s, draw_snapshots
from benchmarks.peers import PEERS, Finder
from fas.arrays import Complex, Real

_SNAPSHOTS = 300
_SINGLE_FRAMES = 300
_BATCH_FRAMES = 5000
_ROUNDS = 9


def measure() -> Rows:
    """Time per frame from snapshots to directions, and the RMSE of each on the same frames."""
    setup = faslab.example_setup()
    manifold, sources = fas.Manifold(setup.array.frequency_hz), setup.scene.scene().sources
    aperture = manifold.at(setup.array.constraints().standby_m)
    frames = draw_snapshots(aperture, sources, _BATCH_FRAMES, _SNAPSHOTS)

    def single(snapshots: Complex) -> Real:
        return fas.estimate(fas.Look.from_snapshots(aperture, snapshots), sources=2).uv

    def directions(snapshots: Complex) -> Real:
        return fas.locate(fas.Look.from_snapshots(aperture, snapshots), sources=2)

    def batch() -> Sequence[Real]:
        look = fas.Look.from_snapshots(aperture, frames)
        return [estimate.uv for estimate in fas.estimate_frames(look, sources=2)]

    def one_by_one(find: Finder) -> Sequence[Real]:
        return [find(snapshots) for snapshots in frames[:_SINGLE_FRAMES]]

    jobs: dict[str, Callable[[], Sequence[Real]]] = {
        "fas.estimate_frames, in a batch": batch,
        "fas.locate, singly": partial(one_by_one, directions),
        "fas.estimate, singly": partial(one_by_one, single),
    }
    for name, peer in PEERS.items():
        try:
            jobs[name] = partial(one_by_one, peer(aperture.positions_m, manifold.frequency_hz, 2))
        except ImportError:
            yield name, 'not installed: pip install ".[benchmark]"'
    found = {name: job() for name, job in jobs.items()}
    times_s = best_times_s(*jobs.values(), rounds=_ROUNDS)
    frame_s = {name: time_s / len(found[name]) for name, time_s in zip(jobs, times_s, strict=True)}
    peer_s = min((frame_s[name] for name in PEERS if name in jobs), default=None)
    for name, time_s in frame_s.items():
        rmse_deg = fas.rmse_deg(found[name], sources.uv)
        gain = f", {peer_s / time_s:.1f} × the faster peer" if peer_s else ""
        yield name, f"{time_s * 1e3:.3f} ms a frame, RMSE {rmse_deg:.3f}°{gain}"
    yield _command_row(fas.Look.from_snapshots(aperture, frames), manifold.frequency_hz)


def _command_row(look: fas.Look, frequency_hz: float) -> tuple[str, str]:
    times_s = []
    with tempfile.TemporaryDirectory() as folder:
        path, positions_m = Path(folder, "frames.npz"), look.aperture.positions_m
        command = [sys.executable, "-m", "faslab", "estimate", str(path), "--sources=2", "--json"]
        for covariance in (look.frames[:1], look.frames):
            faslab.Recording(positions_m, frequency_hz, covariance, _SNAPSHOTS).save(path)
            times_s.append(min(_wall_time_s(command) for _ in range(3)))
    per_frame_ms = (times_s[1] - times_s[0]) / (len(look.frames) - 1) * 1e3
    return (
        f"faslab estimate --json, {len(look.frames)} frames",
        f"{times_s[1]:.2f} s: {times_s[0]:.2f} s to start, then {per_frame_ms:.3f} ms a frame",
    )


def _wall_time_s(command: list[str]) -> float:
    started_s = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started_s
