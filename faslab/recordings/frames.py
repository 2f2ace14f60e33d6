"""Stored samples, reduced a block at a time to each frame's covariance and conditioned capture."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fas import Aperture, InputError
from fas.arrays import Complex, Indices
from fas.conditioning import Accumulator, Capture, Treatment
from fas.conditioning.screening import are_sound
from fas.estimation.look import sample_covariance
from faslab.recordings.covariances import REAL_SAMPLES, require_frames
from faslab.recordings.lazy_arrays import StoredArray

_BLOCK_SAMPLES = 2**17  # 2 MiB
_LONG_FRAMES_AT_ONCE = 8  # since frames may be the file's fastest axis


@dataclass(frozen=True, eq=False)
class Run:
    """Frames of equal length.

    Attributes:
        samples: Complex.
        axes: A letter for each of their axes: F for frames, N for channels, T for time.
    """

    samples: StoredArray
    axes: str

    @property
    def shape(self) -> tuple[int, ...]:
        """F, N and T."""
        sizes = dict(zip(self.axes, self.samples.shape, strict=True))
        return tuple(sizes.get(axis, 1) for axis in "FNT")

    def read(self, frames: slice, times: slice) -> Complex:
        """A block (F, N, T)."""
        spans = {"F": frames, "N": slice(None), "T": times}
        block = self.samples[tuple(spans[axis] for axis in self.axes)]
        axes = self.axes + "".join(axis for axis in "FNT" if axis not in self.axes)
        block = np.einsum(f"{axes}->FNT", block[(..., *[None] * (3 - len(self.axes)))])
        return np.ascontiguousarray(block, dtype=complex)

    def cut(self, length: int) -> "Run":
        """Each frame as several of that length, less any remainder; or as it is, if shorter."""
        return Run(_Cut(self, length), "FNT") if self.shape[2] > length else self


@dataclass(frozen=True, eq=False)
class _Cut:
    run: Run
    length: int
    dtype = np.dtype(complex)

    @property
    def shape(self) -> tuple[int, ...]:
        frames, channels, whole = self.run.shape
        return frames * (whole // self.length), channels, self.length

    def __getitem__(self, index: tuple[slice, ...]) -> Complex:
        pieces, _, times = (range(size)[span] for size, span in zip(self.shape, index, strict=True))
        blocks = []
        for frame, piece in (divmod(n, self.run.shape[2] // self.length) for n in pieces):
            start = piece * self.length + times.start
            blocks.append(self.run.read(slice(frame, frame + 1), slice(start, start + len(times))))
        return np.concatenate(blocks)[:, index[1]]


class Reduced(NamedTuple):
    """What is kept of F frames.

    Attributes:
        covariance: The mean of x xᴴ as the samples came, (F, N, N).
        n_snapshots: (F,).
        captures: By their number from 0, the frames that conditioning changed or remarked on.
    """

    covariance: Complex
    n_snapshots: Indices
    captures: dict[int, Capture]


def reduced(
    runs: Sequence[Run],
    aperture_of: Callable[[int], Aperture],
    treatment: Treatment,
    *,
    conjugate: bool = False,
) -> Reduced:
    """Read every frame once. `aperture_of` gives the ideal array of a frame, counting from 0."""
    counts, channels, lengths = np.array([run.shape for run in runs]).T
    require_frames(int(counts.sum()), int(channels[0]))
    covariance = np.zeros((counts.sum(), channels[0], channels[0]), complex)
    reader = _Reader(aperture_of, treatment, conjugate, covariance)
    for run, first in zip(runs, (counts.cumsum() - counts).tolist(), strict=True):
        reader.read(run, first)
    if covariance.any() and not all(reader.has_part):
        raise InputError(f"{'IQ'[reader.has_part[0]]} is zero throughout, so the {REAL_SAMPLES}")
    return Reduced(covariance, lengths.repeat(counts), reader.captures)


class _Reader:
    def __init__(
        self,
        aperture_of: Callable[[int], Aperture],
        treatment: Treatment,
        conjugate: bool,
        covariance: Complex,
    ) -> None:
        self._aperture_of = aperture_of
        self._treatment = treatment
        self._conjugate = conjugate
        self._covariance = covariance
        self.captures: dict[int, Capture] = {}
        self.has_part = [False, False]  # I and Q

    def read(self, run: Run, first: int) -> None:
        frames, channels, length = run.shape
        area = max(_BLOCK_SAMPLES // channels, 1)
        step = area // length or _LONG_FRAMES_AT_ONCE
        for start in range(0, frames, step):
            stop = min(start + step, frames)
            blocks = self._blocks(run, slice(start, stop), max(area // (stop - start), 1))
            numbers = np.arange(first + start, first + stop)
            if length <= area:
                self._screen(numbers, next(blocks))
            else:
                self._condition(numbers, blocks, length)

    def _blocks(self, run: Run, frames: slice, step: int) -> Iterator[Complex]:
        for time in range(0, run.shape[2], step):
            block = run.read(frames, slice(time, time + step))
            parts = zip(self.has_part, (block.real, block.imag), strict=True)
            self.has_part = [has or bool(part.any()) for has, part in parts]
            yield block.conj() if self._conjugate else block

    def _screen(self, numbers: Indices, samples: Complex) -> None:
        length = samples.shape[2]
        with np.errstate(all="ignore"):
            self._covariance[numbers] = covariance = sample_covariance(samples)
            aperture = self._aperture_of(int(numbers[0]))
            is_sound = are_sound(samples, covariance, aperture, self._treatment)
        for row in np.flatnonzero(~is_sound):
            self._condition(numbers[[row]], iter([samples[[row]]]), length)

    def _condition(self, numbers: Indices, blocks: Iterator[Complex], length: int) -> None:
        sums = {n: Accumulator(self._aperture_of(n), self._treatment) for n in numbers.tolist()}
        for block in blocks:
            for accumulator, samples in zip(sums.values(), block, strict=True):
                accumulator.add(samples)
        for number, accumulator in sums.items():
            capture = accumulator.finish()
            self._covariance[number] = raw = accumulator.raw_covariance
            covariance, n_snapshots, detuning, _ = capture.whole
            is_raw = n_snapshots == length and np.allclose(covariance, raw, rtol=1e-12, atol=0)
            if capture.findings or capture.bands or detuning or not is_raw:
                self.captures[number] = capture
