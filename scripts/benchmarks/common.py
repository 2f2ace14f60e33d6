"""Timing, and the paper's scene as data."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

import fas
from emulator.scene import complex_noise
from fas.arrays import Complex

Rows: TypeAlias = Iterator[tuple[str, str]]


class Timed(NamedTuple):
    """A method's processor time, and how well it did."""

    time_s: float
    error: str

    def __str__(self) -> str:
        time = f"{self.time_s:.3g} s" if self.time_s >= 1 else f"{self.time_s * 1e3:.3g} ms"
        return ", ".join(filter(None, [time, self.error]))


class Race(NamedTuple):
    """One piece of work by faslab and by a rival, and how many times as fast faslab is to be."""

    work: str
    ours: Timed
    rival: str
    theirs: Timed
    target: float | None = None

    @staticmethod
    def header() -> str:
        """The top of a Markdown table."""
        return "| Work | faslab | Against | Its figures | Speed | Target |\n" + "| --- " * 6 + "|"

    def line(self) -> str:
        """Its row of that table."""
        speed = self.theirs.time_s / self.ours.time_s
        target = (
            ""
            if self.target is None
            else f"{self.target:.3g} ×" + ", missed" * (speed < self.target)
        )
        cells = self.work, self.ours, self.rival, self.theirs, f"{speed:.3g} ×", target
        return "| " + " | ".join(map(str, cells)) + " |"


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
    signal = aperture.steering(sources.points) @ np.sqrt(sources.snr)
    waveforms = complex_noise((frames, sources.count, count), rng)
    return signal @ waveforms + complex_noise((frames, aperture.channels, count), rng)
