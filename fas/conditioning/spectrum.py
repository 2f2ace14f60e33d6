"""Fourier coefficients of blocks of samples, and the colour of their noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import median_filter

from fas.arrays import Complex, Real, adjoint

_TAPERED = 0.05  # of a segment at each end: costs 4% of the snapshots, and stops distant leakage
_NOISE_SPREAD = 4.0  # eigenvalues within this factor of the least may be noise
_LINE_BINS = 15
_LINE_HEIGHT = 16.0  # over the median of its neighbours
_COLOUR_DEVIATIONS = 6.0
_LEAST_COLOUR = 0.05


@dataclass(frozen=True, eq=False)
class Spectra:
    """The tapered segments of a block.

    Each segment's mean is held apart, so that a DC offset leaks into no other frequency.

    Attributes:
        coefficients: (N, bins, segments), by rising frequency. Their squares add up to the energy.
        means: Each segment's mean, (N, segments).
        length: The number of samples in a segment.
        efficiency: The independent snapshots that a sample is worth, under the taper.
    """

    coefficients: Complex
    means: Complex
    length: int
    efficiency: float

    @classmethod
    def of(cls, samples: Complex, bins: int) -> Self:
        """Cut samples (N, T) into the fewest equal segments that fit in that many bins."""
        count = -(-samples.shape[1] // bins)
        length = samples.shape[1] // count
        segments = samples[:, : count * length].reshape(len(samples), count, length)
        from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        taper = np.sin(np.pi / 2 * np.minimum(from_end / (_TAPERED * length), 1.0)) ** 2
        taper /= np.sqrt(np.mean(taper**2))
        means = segments @ (taper**2 / length)
        # Alternating signs put the lowest frequency first.
        shifted = taper * (-1.0) ** np.arange(length)
        coefficients = np.fft.fft((segments - means[..., None]) * shifted, bins, norm="ortho")
        return cls(np.ascontiguousarray(coefficients.mT), means, length, 1 / np.mean(taper**4))


def bin_frequencies(bins: int) -> Real:
    """The frequencies of an even number of bins, in cycles a sample."""
    return np.arange(bins) / bins - 0.5


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """The power of the noise at each frequency.

    Attributes:
        power: Its mean is about one, (bins,).
        averaged: How many independent values each bin is the mean of.
        resolution: The share of the bins that are independent.
    """

    power: Real
    averaged: int
    resolution: float

    @classmethod
    def of(cls, spectra: Spectra) -> Self:
        """The spectrum of the weakest eigenvectors, without any tones that stray into them."""
        channels, bins, segments = spectra.coefficients.shape
        flat = spectra.coefficients.reshape(channels, -1)
        values, vectors = np.linalg.eigh(flat @ adjoint(flat))
        live = np.flatnonzero(values > 1e-12 * values[-1])
        if len(live) < 2:
            return cls(np.ones(bins), 1, 1.0)
        weak = live[: len(live) // 2]
        weak = weak[values[weak] < _NOISE_SPREAD * values[weak[0]]]
        noise = adjoint(vectors[:, weak] / np.sqrt(values[weak])) @ flat
        power = np.square(np.abs(noise)).reshape(len(weak), bins, segments).sum(axis=(0, 2))
        power *= bins / len(weak)
        floor = median_filter(power, _LINE_BINS, mode="wrap")
        power = np.where(power > _LINE_HEIGHT * floor, floor, power)
        return cls(power, len(weak) * segments, spectra.length / bins)

    def flatness(self, bins: slice = slice(None)) -> float:
        """mean(S)² / mean(S²): the share of a band's snapshots that filtered noise is worth.

        It is one unless white noise would seldom be so uneven.
        """
        power, averaged = self.power[bins], self.averaged
        unevenness = np.mean(power**2) / max(power.mean() ** 2, 1e-300) / (1 + 1 / averaged)
        deviation = np.sqrt(2 / (averaged * (averaged + 1) * len(power) * self.resolution))
        is_coloured = unevenness > 1 + max(_COLOUR_DEVIATIONS * deviation, _LEAST_COLOUR)
        return float(1 / unevenness) if is_coloured else 1.0
