"""Closed-loop frames: the codebook, two workers, and a long study."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import tomli_w

import fas
import faslab
import hil
from benchmarks.common import Rows, best_times_s
from fas.arrays import Complex
from faslab.bench.assembly import Processor, online_design
from faslab.studies.runner import Case, Runner, closed_loop

Item = TypeVar("Item")

_FRAMES = 100
_PARALLEL_FRAMES = 1000
_STUDY_FRAMES = (3_000, 30_000)
_SNAPSHOTS = (150, 150)

# Each study has a process of its own, so that the peak memory is its alone. The peak comes from
# /proc, as getrusage would count that of the process which started it.
_STUDY = """
import multiprocessing, os, pathlib, re, sys, time, faslab
study, setup = faslab.SweepStudy({"method.name": ["fas", "upa"]}), faslab.load_setup(sys.argv[1])
faslab.run_study(study, setup, sys.argv[2], trials=100, workers=2)
started_s = time.perf_counter()
faslab.run_study(study, setup, sys.argv[2], trials=int(sys.argv[3]) // 2, workers=2)
print(time.perf_counter() - started_s)
for pid in (os.getpid(), *(worker.pid for worker in multiprocessing.active_children())):
    status = pathlib.Path(f"/proc/{pid}/status").read_text()
    print(int(re.search(r"VmHWM:\\s*(\\d+)", status)[1]) * 1024 / 1e6)
"""


def measure() -> Rows:
    """Frames are of the paper's scene, with a codebook of the default size."""
    with tempfile.TemporaryDirectory() as name:
        book = Path(name, "codebook.json")
        faslab.build_codebook(faslab.example_setup(), workers=2).save(book)
        setup = faslab.example_setup({"frame.codebook": str(book)})
        yield from one_frame(setup)
        yield from two_workers(setup)
        yield from long_study(Path(name))


def one_frame(setup: faslab.Setup) -> Rows:
    """A look-up against a solve, and a whole scored frame against its estimate alone."""
    experiment, policy, online = (
        closed_loop(setup),
        Processor.of(setup).policy,
        online_design(setup),
    )
    frames = [experiment(0, index).frame for index in range(_FRAMES)]
    budget = hil.Budget(setup.frame.coherence_time_s, *_SNAPSHOTS, setup.frame.snapshot_period_s)
    priors = [online.prior(frame.survey) for frame in frames[:10]]
    looks = [list(zip(frame.looks, frame.snapshots, strict=True)) for frame in frames]

    def solve(prior: fas.Sources) -> object:
        return fas.design_layout(online.manifold, online.constraints, prior, _SNAPSHOTS)

    def estimate(states: list[tuple[fas.Look, Complex]]) -> object:
        taken = (fas.Look.from_snapshots(look.aperture, samples) for look, samples in states)
        return fas.estimate(*taken, sources=2)

    look_up_s, solve_s, frame_s, estimate_s = best_times_s(
        _each(lambda frame: policy.decide(frame.survey, budget), frames),
        _each(solve, priors),
        _each(lambda index: experiment(0, index), range(_FRAMES)),
        _each(estimate, looks),
    )
    look_up_s, solve_s = look_up_s / _FRAMES, solve_s / len(priors)
    yield "A solve", f"{solve_s * 1e3:.1f} ms"
    yield "A codebook look-up", f"{look_up_s * 1e6:.0f} µs, {look_up_s / solve_s:.2%} of a solve"
    yield "A two-state estimate", f"{estimate_s / _FRAMES * 1e3:.2f} ms"
    yield (
        "A frame with a codebook, scored",
        f"{frame_s / _FRAMES * 1e3:.2f} ms, {frame_s / estimate_s:.2f} × the estimate",
    )


def two_workers(setup: faslab.Setup) -> Rows:
    """Wall time, once the workers have started. It needs two idle cores."""
    cases, times_s = [Case({}, setup)], []
    for workers in (1, 2):
        Runner(_FRAMES, workers=workers).run(cases)
        started_s = time.perf_counter()
        Runner(_PARALLEL_FRAMES, workers=workers).run(cases)
        times_s.append(time.perf_counter() - started_s)
    yield f"{_PARALLEL_FRAMES} frames on one worker", f"{times_s[0]:.1f} s"
    yield "On two", f"{times_s[1]:.1f} s, {times_s[0] / times_s[1]:.2f} × faster"


def long_study(folder: Path) -> Rows:
    """Wall time and peak resident memory of whole studies on two workers, saved and reported.

    So that the longer study ends in minutes, the scene has one source, and half the frames are
    the compact UPA's. It needs two idle cores.
    """
    if sys.platform != "linux":
        yield "Long studies", "not measured, as their memory is read from Linux's /proc"
        return
    path, book = folder / "setup.toml", folder / "one_source.json"
    values = {"scene.sources": [{"u": 0.18, "v": 0.1}], "frame.sources": 1}
    setup = faslab.example_setup(values | {"frame.codebook": str(book)})
    faslab.build_codebook(setup, sectors=1).save(book)
    path.write_text(tomli_w.dumps(setup.document), encoding="utf-8")
    for frames in _STUDY_FRAMES:
        command = [sys.executable, "-c", _STUDY, str(path), str(folder / "study"), str(frames)]
        time_s, own_mb, *workers_mb = map(float, subprocess.check_output(command).split())
        yield (
            f"A study of {frames:,} frames",
            f"{time_s:.0f} s, {time_s / frames * 1e3:.2f} ms a frame; "
            f"{own_mb:.0f} MB, and {max(workers_mb):.0f} MB in a worker",
        )


def _each(work: Callable[[Item], object], items: Sequence[Item]) -> Callable[[], object]:
    return lambda: [work(item) for item in items]
