"""Timing, and the paper's scene as data."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

import fas
from emulator.scene import complex_noise
from fas.arrays import Complex

Rows: TypeAlias = Iterator[tuple[str, str]]


def best_times_s(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each job's least time over several rounds. They take turns, so all meet the same machine."""
    times_s = np.empty((rounds, len(jobs)))
    for round_ in range(rounds):
        for index, job in enumerate(jobs):
            started_s = time.process_time()
            job()
            times_s[round_, index] = time.process_time() - started_s
    return [float(best) for best in times_s.min(axis=0)]


def peak_memory_mb(job: Callable[[], object]) -> float:
    """The most that a job allocates at once, arrays included."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def draw_snapshots(
    aperture: fas.Aperture, sources: fas.Sources, frames: int, count: int
) -> Complex:
    """Frames of uncorrelated sources in noise, (frames, N, count)."""
    rng = np.random.default_rng(aperture.channels)
    signal = aperture.steering(sources.uv) @ np.sqrt(sources.snr)
    waveforms = complex_noise((frames, sources.count, count), rng)
    return signal @ waveforms + complex_noise((frames, aperture.channels, count), rng)
