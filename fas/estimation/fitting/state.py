"""One look's frames in units of their noise, with their eigenvalues and signal subspace."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from fas.arrays import Complex, Indices, Mask, Real
from fas.estimation.fitting.expansion import Data
from fas.estimation.look import Look
from fas.kernels.compiling import Complexes3, Kernel, Reals1, Reals2
from fas.kernels.matrices import conjugate_transpose, orthonormal, put
from fas.response.manifold import Aperture

_NOISE_FLOOR = 1e-8  # of the largest eigenvalue; single-precision data resolve no less
_MOST_INFERRED_SNAPSHOTS = 1e6
_SUBSPACE_ERROR = 1e-3  # radians
_SUBSPACE_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class State:
    """One state's F frames, scaled to T R̂ / σ̂² so that costs come out in nats.

    Attributes:
        aperture: The manifold at this state's layout.
        snapshots: T, (F,).
        noise: σ̂², (F,).
        energy: T R̂ / σ̂², (F, N, N).
        eigenvalues: Of `energy`, largest first, (F, N). Noise alone gives about T.
        known_vectors: The `eigenvectors`, if they came with the eigenvalues.
    """

    aperture: Aperture
    snapshots: Real
    noise: Real
    energy: Complex
    eigenvalues: Real
    known_vectors: Complex | None = None
    _subspaces: dict[int, Complex] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, look: Look, count: int, noise: Real | None = None) -> Self:
        """Scale a look by `noise`, or by that outside its `count` strongest eigenvectors."""
        energy = np.array(look.frames, complex, order="C")
        values: Real = np.empty(energy.shape[:2])
        _fill_eigenvalues(energy, values)
        if look.n_snapshots is None:
            tail = np.maximum(values[:, count:], _NOISE_FLOOR * values[:, :1])
            snapshots = _inferred_snapshots(tail, values.shape[1])
        else:
            snapshots = np.array([look.n_snapshots] * len(values), float)
        noise = np.zeros(len(values)) if noise is None else noise + np.zeros(len(values))
        _scale(energy, values, snapshots, count, noise)
        return cls(look.aperture, snapshots, noise, energy, values)

    @cached_property
    def total(self) -> Real:
        """The cost with no sources, (F,)."""
        return np.asarray(self.eigenvalues.sum(axis=1))

    @cached_property
    def data(self) -> Data:
        """The form that kernels take."""
        parts = self.snapshots, self.energy, self.total
        return Data(*map(np.ascontiguousarray, parts, (float, complex, float)))

    @cached_property
    def eigenvectors(self) -> Complex:
        """The columns that match the eigenvalues, (F, N, N)."""
        if self.known_vectors is None:
            return np.linalg.eigh(self.energy).eigenvectors[..., ::-1]
        return self.known_vectors

    def signal_subspace(self, count: int) -> Complex:
        """An orthonormal basis (F, N, count) of the strongest eigenvectors."""
        if self.known_vectors is not None:
            return self.known_vectors[..., :count]
        if count not in self._subspaces:
            bases = np.empty((*self.eigenvalues.shape, count), complex)
            if len(short := _iterate(self.energy, self.eigenvalues, bases)):
                state = self if len(short) == len(bases) else self.select(short)
                bases[short] = state.eigenvectors[..., :count]
            self._subspaces[count] = bases
        return self._subspaces[count]

    def shows(self, count: int) -> Mask:
        """Whether that many eigenvalues stand well clear of the largest that noise gives, (F,)."""
        return self._shown >= count if count else np.zeros(len(self.snapshots), bool)

    @cached_property
    def _shown(self) -> Indices:
        return _count_shown(self.eigenvalues, self.snapshots)

    def select(self, frames: Indices | slice) -> Self:
        """Only the given frames."""
        return type(self)(
            self.aperture,
            self.snapshots[frames],
            self.noise[frames],
            self.energy[frames],
            self.eigenvalues[frames],
            None if self.known_vectors is None else self.known_vectors[frames],
        )


@Kernel
def _fill_eigenvalues(matrices: Complexes3, values: Reals2) -> None:
    """Largest first. Called from Python, LAPACK's wrapper would take as long as LAPACK."""
    for frame in range(len(values)):
        for rank, value in enumerate(np.linalg.eigvalsh(matrices[frame])):
            values[frame, -1 - rank] = value


@Kernel
def _scale(
    energy: Complexes3, values: Reals2, snapshots: Reals1, count: int, noise: Reals1
) -> None:
    """Multiply covariances and their eigenvalues by T / σ̂², filling in a σ̂² that is zero."""
    frames, channels = values.shape
    for frame in range(frames):
        if noise[frame] == 0:
            # Each fitted eigenvector takes one snapshot's worth of noise with it.
            freedom = (channels - count) * max(snapshots[frame] - count, 1.0)
            for value in values[frame, count:]:
                noise[frame] += value * snapshots[frame] / freedom
            noise[frame] = max(noise[frame], _NOISE_FLOOR * values[frame, 0])
        weight = snapshots[frame] / noise[frame]
        for row in range(channels):
            values[frame, row] *= weight
            for column in range(channels):
                energy[frame, row, column] *= weight


@Kernel
def _iterate(energy: Complexes3, eigenvalues: Reals2, bases: Complexes3) -> Indices:
    """Fill in signal subspaces by orthogonal iteration, and list the frames where that fell short.

    It takes a fraction of the eigenvectors' time. A basis at the angle θ from them misses at least
    (λ_L − λ_{L+1}) sin²θ of their energy.
    """
    frames, channels, count = bases.shape
    assert 0 < count < channels
    short, shorts = np.empty(frames, np.int64), 0
    for frame in range(frames):
        basis: Complex = np.zeros((channels, count), np.complex128)
        for column in range(count):
            basis[column, column] = 1
        for _ in range(1 + _SUBSPACE_ROUNDS):
            basis = orthonormal(energy[frame] @ basis)
        held, values, missed = (
            conjugate_transpose(basis) @ (energy[frame] @ basis),
            eigenvalues[frame],
            0.0,
        )
        for column in range(count):
            missed += values[column] - held[column, column].real
        put(bases[frame], basis)
        if not abs(missed) < _SUBSPACE_ERROR**2 * (values[count - 1] - values[count]):
            short[shorts], shorts = frame, shorts + 1
    return short[:shorts]


@Kernel
def _count_shown(eigenvalues: Reals2, snapshots: Reals1) -> Indices:
    frames, channels = eigenvalues.shape
    shown = np.zeros(frames, np.int64)
    for frame in range(frames):
        noise_edge = (math.sqrt(snapshots[frame]) + math.sqrt(channels) + 3) ** 2
        for count in range(1, channels + 1):
            is_clear = eigenvalues[frame, count - 1] > 1.5 * noise_edge
            shown[frame] += is_clear and snapshots[frame] > 2 * count + 2
    return shown


def _inferred_snapshots(noise_eigenvalues: Real, channels: int) -> Real:
    """T from Marchenko-Pastur: n noise eigenvalues have variance / mean² = n / T."""
    relative = noise_eigenvalues / noise_eigenvalues.mean(axis=1, keepdims=True)
    if relative.shape[1] < 2:
        return np.full(len(relative), 2.0 * channels)
    snapshots = relative.shape[1] / np.maximum(relative.var(axis=1), np.finfo(float).eps)
    return np.asarray(np.clip(snapshots, 2 * channels, _MOST_INFERRED_SNAPSHOTS))
