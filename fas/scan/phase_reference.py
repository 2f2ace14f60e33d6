"""What makes samples from different times coherent: a waveform to compare them with.

At each stop the moving antenna's samples x (T,) are regressed on the reference's waveforms
z (L, T), as x = g z + residual. With the VNA's own source z is constant, and g is the mean. With
fixed antennas, z is what they receive in the L directions of their signal subspace.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fas.arrays import Complex, Real, adjoint
from fas.estimation.look import sample_covariance

_NOISE_EDGE = 1.2  # times the largest eigenvalue that noise would give


@dataclass(frozen=True, eq=False)
class Referenced:
    """The F fixed antennas and then the S stops, as readings of L waveforms of unit power.

    Attributes:
        readings: (F + S, L). Their columns span the sources' steering vectors.
        variances: Of the noise in each entry of a row, over `noise`, (F + S,).
        noise: The power of the noise in one sample.
        snapshots: The rows as if they had been sampled together, (F + S, T).
    """

    readings: Complex
    variances: Real
    noise: float
    snapshots: Complex

    @classmethod
    def of(cls, stops: Sequence[Complex], most_sources: int) -> Self:
        """From each stop's samples (F + 1, T), the moving antenna's last. T may differ."""
        fixed = np.hstack([samples[:-1] for samples in stops])
        if len(fixed):
            basis, powers, floor = _signal_subspace(fixed, most_sources)
            waveforms = [adjoint(basis) @ x[:-1] / np.sqrt(powers[:, None]) for x in stops]
            own_readings = basis * (powers - floor) / np.sqrt(powers)
        else:
            powers = np.array([np.inf])  # the source's own waveform has no noise
            waveforms = [np.ones((1, samples.shape[1]), complex) for samples in stops]
            own_readings = np.empty((0, 1))
        inverses = [np.linalg.pinv(z) for z in waveforms]
        readings = np.array([x[-1] @ inverse for x, inverse in zip(stops, inverses, strict=True)])
        residuals = [x[-1] - g @ z for x, g, z in zip(stops, readings, waveforms, strict=True)]

        # The reference's own noise comes through each coefficient.
        loudness = 1 + (np.abs(readings) ** 2 / powers).sum(axis=1)
        energies = np.array([np.vdot(left, left).real for left in residuals])
        noise = (energies / loudness).sum() / sum(z.shape[1] - len(z) for z in waveforms)
        spreads = np.array([np.vdot(inverse, inverse).real for inverse in inverses]) / len(powers)
        variances = np.concatenate([np.full(len(fixed), 1 / fixed.shape[1]), loudness * spreads])

        count = min(samples.shape[1] for samples in stops)
        common = waveforms[0][:, :count]
        scatter = np.array([left[:count] for left in residuals])
        moving = (readings - scatter @ np.linalg.pinv(common)) @ common + scatter
        snapshots = np.vstack([fixed[:, :count], moving])
        return cls(np.vstack([own_readings, readings]), variances, float(noise), snapshots)


def _signal_subspace(samples: Complex, most: int) -> tuple[Complex, Real, float]:
    """The eigenvectors (F, L) and eigenvalues (L,) that stand out, and the mean of the others."""
    antennas, count = samples.shape
    values, vectors = np.linalg.eigh(sample_covariance(samples))
    values = np.maximum(values[::-1], np.finfo(float).tiny ** 0.5)
    edge = _NOISE_EDGE * (1 + np.sqrt(antennas / count)) ** 2
    rank = max(min(most, antennas - 1, count - 1), 1)
    while rank > 1 and values[rank - 1] < edge * values[rank : min(antennas, count)].mean():
        rank -= 1
    floor = values[rank:].mean() if rank < antennas else 0.0
    return vectors[:, ::-1][:, :rank], values[:rank], float(floor)
