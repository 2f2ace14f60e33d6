"""Covariances by frequency, and their grouping into bands that the array sees as one frequency.

A wave at f has the phases of one at f₀ whose (u, v) is f / f₀ times as long. So a signal off centre
is misplaced, and a wide one is smeared along its azimuth.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fas.arrays import Complex, Real, adjoint
from fas.conditioning.capture import Band
from fas.conditioning.findings import Finding, Flaw
from fas.conditioning.spectrum import NoiseSpectrum, Spectra, bin_frequencies
from fas.conditioning.waves import nearest_wave
from fas.estimation.selection.rank import ranks_and_noise
from fas.response.manifold import Aperture

_MOST_SLICES = 64
_MOST_ENTRIES = 2**21  # of all the slices' covariances
_MOST_SMEAR = 0.2  # of √(N / T): a tenth of the eigenvalue that stands out from the noise
_MOST_BIAS = 0.3  # standard deviations
_LEAKED_BINS2 = 1.25  # the second moment of the taper's spectrum
_WRAPPED_BINS = 0.6  # of a white signal: thrice what the taper carries over an edge on average
_STOP_BAND = 1e-2  # of the pass band's noise
_OFF_CENTRE = 0.1  # cycles a sample
_ALIKE = 0.8  # squared correlation


def is_smeared(
    snr: Real | float, spread: Real | float, aperture: Aperture, snapshots: float
) -> Real:
    """Whether a signal looks like two, given its SNR over all ports and its relative RMS width."""
    smear = snr * np.square(spread * _phase_spread(aperture))
    return np.asarray(smear > _MOST_SMEAR * np.sqrt(aperture.channels / snapshots))


def _phase_spread(aperture: Aperture) -> float:
    """The RMS phase across the ports, in radians, of a wave from the worst direction."""
    return float(np.sqrt(np.linalg.eigvalsh(aperture.phase_covariance)[-1]))


class _Signals(NamedTuple):
    """The signal subspace of some slices. Frequencies are in cycles a sample.

    Attributes:
        band: Their statistics, at the centre frequency.
        rank: The number of signal eigenvalues; the rest describes at least one.
        vectors: The eigenvectors, strongest first, (N, r).
        snr: Their power over the noise, (r,).
        centre: The mean frequency of all the signals.
        spread: Their RMS distance from it.
        offsets: The mean of f − centre between the eigenvectors' waveforms of unit power, (r, r).
    """

    band: Band
    rank: int
    vectors: Complex
    snr: Real
    centre: float
    spread: float
    offsets: Complex

    def is_wide(self, aperture: Aperture, rate: float, error: float = 0.0) -> bool:
        """Whether taking all at a frequency that far from their centre biases or splits one."""
        offsets = self.offsets + error * np.eye(len(self.snr))
        shifts = rate * np.linalg.norm(offsets, axis=0) * _phase_spread(aperture)
        snapshots = self.band.n_snapshots
        is_biased = (2 * snapshots * self.snr * shifts**2).max() > _MOST_BIAS**2
        return is_biased or bool(
            is_smeared(self.snr.sum(), rate * self.spread, aperture, snapshots)
        )


class SubBands:
    """Σ X Xᴴ and Σ f X Xᴴ over equal slices of a band, for Fourier coefficients X at frequency f.

    Args:
        channels: N.
        noise: The noise's spectrum, which also sets the number of bins.
        span: The band's edges in cycles a sample. It holds at least the nearest bin.
    """

    def __init__(self, channels: int, noise: NoiseSpectrum, span: tuple[float, float]) -> None:
        self._noise = noise
        self._frequencies = bin_frequencies(bins := len(noise.power))
        first, last = np.round((np.array(span) + 0.5) * bins).astype(int).clip(0, bins - 1)
        count = min(last + 1 - first, _MOST_SLICES, max(_MOST_ENTRIES // channels**2, 1))
        self._edges = np.linspace(first, last + 1, count + 1).round().astype(int)
        self._energy = np.zeros((count, channels, channels), complex)
        self._moment = np.zeros_like(self._energy)
        self._samples = 0
        self._snapshots = 0.0
        self._mean = np.zeros(channels, complex)
        self._centre = np.flatnonzero(np.diff(self._edges > bins // 2))  # the slice that holds DC

    def add(self, spectra: Spectra) -> None:
        """Take in one block."""
        channels, _, segments = spectra.coefficients.shape
        for row, (start, stop) in enumerate(pairwise(self._edges)):
            part = spectra.coefficients[:, start:stop].reshape(channels, -1)
            conjugate = adjoint(part)
            self._energy[row] += part @ conjugate
            self._moment[row] += part * self._frequencies[start:stop].repeat(segments) @ conjugate
        self._energy[self._centre] += spectra.length * spectra.means @ adjoint(spectra.means)
        self._mean += spectra.length * spectra.means.sum(axis=1)
        self._samples += spectra.length * segments
        self._snapshots += spectra.length * segments * spectra.efficiency

    def remove_mean(self) -> None:
        """Take out the mean of all the samples, once they are in."""
        self._energy[self._centre] -= np.outer(self._mean, self._mean.conj()) / self._samples

    def whole(self, rate: float) -> Band:
        """The whole band, for a sample rate that is this share of the centre frequency."""
        signals = self._signals(0, len(self._energy))
        return signals.band._replace(detuning=rate * signals.centre)

    def parts(self, aperture: Aperture, rate: float) -> tuple[Band, ...]:
        """The band, halved until the aperture sees each part as one frequency.

        There are none if it sees all of the band as the centre frequency.
        """
        signals = self._signals(0, len(self._energy))
        if not signals.is_wide(aperture, rate, signals.centre):
            return ()
        parts = list(self._halves(0, len(self._energy), aperture, rate))
        # A stop band holds only what leaks into it from other frequencies.
        powers = [float(part.covariance.trace().real) for part in parts]
        noise = max(np.linalg.eigvalsh(part.covariance)[0] for part in parts) * aperture.channels
        return tuple(
            p for p, power in zip(parts, powers, strict=True) if power > _STOP_BAND * noise
        )

    def needs_of_a_rate(self, aperture: Aperture) -> tuple[Finding, ...]:
        """What the spectrum shows that only the sample rate can put right."""
        signals = self._signals(0, len(self._energy))
        if signals.rank > 1 and _is_one_wide_source(signals, aperture):
            remark = (
                "its direction changes with frequency, as that of a wideband signal seems to; "
                "give --sample-rate"
            )
            return (Finding(Flaw.WIDEBAND, remark),)
        frequencies = signals.centre + np.linalg.eigvalsh(signals.offsets)
        furthest = frequencies[np.abs(frequencies).argmax()]
        deviation = 0.3 * (1 + 1 / signals.snr[-1]) / np.sqrt(signals.band.n_snapshots)
        if signals.rank and abs(furthest) > max(_OFF_CENTRE, 5 * deviation):
            remark = (
                f"a signal lies {furthest:+.2f} of the sample rate off centre, which moves its "
                "polar angle unless that rate is far below the frequency; give --sample-rate"
            )
            return (Finding(Flaw.OFF_CENTRE, remark),)
        return ()

    def _halves(self, start: int, stop: int, aperture: Aperture, rate: float) -> Iterator[Band]:
        signals = self._signals(start, stop)
        is_divisible = stop - start > 1 and signals.band.n_snapshots >= 4 * aperture.channels
        if is_divisible and signals.is_wide(aperture, rate):
            middle = (start + stop) // 2
            yield from self._halves(start, middle, aperture, rate)
            yield from self._halves(middle, stop, aperture, rate)
        else:
            spread = np.sqrt(signals.spread**2 + self._leakage(start, stop))
            yield signals.band._replace(detuning=rate * signals.centre, spread=rate * spread)

    def _leakage(self, start: int, stop: int) -> float:
        """What segments' ends add to the slices' mean square width, in cycles a sample.

        What leaks over an edge of the captured band comes in at the other, a whole cycle away.
        """
        bins = len(self._frequencies)
        first, end = self._edges[[start, stop]]
        length = self._noise.resolution * bins
        wrapped = _WRAPPED_BINS * np.count_nonzero([first == 0, end == bins])
        return float(_LEAKED_BINS2 / length**2 + wrapped / (length * (end - first) / bins))

    def _signals(self, start: int, stop: int) -> _Signals:
        edges = self._edges[start : stop + 1]
        share = (edges[-1] - edges[0]) / len(self._frequencies)
        snapshots = self._snapshots * share * self._noise.flatness(slice(edges[0], edges[-1]))
        energies = self._energy[start:stop] / (share * self._samples)
        moments = self._moment[start:stop] / (share * self._samples)
        band = Band(energies.sum(axis=0), max(round(snapshots), 1))
        [rank], _ = ranks_and_noise(band.covariance[None], band.n_snapshots)
        vectors = np.linalg.eigh(band.covariance).eigenvectors[:, ::-1]
        size = max(rank, 1)
        energies = _above_noise(adjoint(vectors) @ energies @ vectors, size)
        moments = _above_noise(adjoint(vectors) @ moments @ vectors, size)

        total = band.covariance.trace().real + np.finfo(float).tiny
        power = np.maximum(energies.sum(axis=0).diagonal().real, 1e-12 * total)
        noise = max((total - power.sum()) / len(vectors), 1e-12 * total)
        lows, highs = self._frequencies[edges[:-1]], self._frequencies[edges[1:] - 1]
        weights = np.linalg.trace(energies).real.clip(1e-12 * total)
        centres = (np.linalg.trace(moments).real / weights).clip(lows, highs)
        centre = np.linalg.trace(moments).real.sum() / power.sum()
        centre = centre.clip(lows[0], highs[-1]) if rank else (lows[0] + highs[-1]) / 2
        spread = np.sqrt(np.average((centres - centre) ** 2, weights=weights))
        if stop - start == 1:  # a slice does not show how much of it they fill
            spread = (highs[0] - lows[0]) / np.sqrt(12)
        offsets = moments.sum(axis=0) / np.sqrt(np.outer(power, power)) - centre * np.eye(size)
        offsets *= rank > 0
        return _Signals(band, rank, vectors[:, :size], power / noise, centre, spread, offsets)


def _above_noise(matrices: Complex, rank: int) -> Complex:
    """The signal's block (K, r, r) of matrices in the eigenvectors' basis, less its noise."""
    noise = matrices.diagonal(axis1=1, axis2=2)[:, rank:].real.mean(axis=1)
    return matrices[:, :rank, :rank] - noise[:, None, None] * np.eye(rank)


def _is_one_wide_source(signals: _Signals, aperture: Aperture) -> bool:
    """Whether a weaker waveform is the strongest times its frequency, on that wave's own slope."""
    first = signals.vectors[:, 0]
    if len(aperture.positions_m) != len(first):
        return False
    slope = first * nearest_wave(aperture, first[:, None]).phases
    slope -= first * np.vdot(first, slope)
    along = adjoint(signals.vectors[:, 1:]) @ slope / (np.linalg.norm(slope) + 1e-12)
    follows = abs(np.vdot(along, signals.offsets[1:, 0])) ** 2
    return bool(np.vdot(along, along).real > _ALIKE and follows > _ALIKE**3 * signals.spread**2)
