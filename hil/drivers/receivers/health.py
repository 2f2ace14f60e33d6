"""Faults of a radio that show in its samples."""

import numpy as np
from scipy import fft

from fas.arrays import Complex

_RAIL_WIDTH = 1e-3  # of the peak
_LEAST_ON_THE_RAIL = 4
_LEAST_SHARE_ON_THE_RAIL = 0.002
_MOST_COMPARED = 2**14
_LEAST_COMPARED = 64
_STANDARD_DEVIATIONS = 5.0
_LEAST_COHERENCE = 0.3


def clipped_channels(samples: Complex, full_scale: float) -> list[int]:
    """The rows of samples (channels, T) whose I or Q piles up at a peak near or past full scale.

    Noise gives a peak that is reached once, so a stream that is merely scaled up does not count.
    """
    sizes = np.abs(np.hstack([samples.real, samples.imag]))
    peaks = sizes.max(axis=1)
    on_the_rail = (sizes >= (1 - _RAIL_WIDTH) * peaks[:, None]).sum(axis=1)
    least = max(_LEAST_ON_THE_RAIL, _LEAST_SHARE_ON_THE_RAIL * sizes.shape[1])
    return np.flatnonzero((peaks > full_scale / 2) & (on_the_rail >= least)).tolist()


def slipped_channels(samples: Complex) -> dict[int, int]:
    """For each row of samples (channels, T) that is out of step with the first, how far it lags.

    Such a row resembles the first at one lag d, and neither at 0 nor at −d. Tones that beat
    resemble each other at both d and −d. A signal that is weak, or far narrower than the sample
    rate, does not show a slip.
    """
    samples = samples[:, :_MOST_COMPARED]
    count = samples.shape[1]
    if count < _LEAST_COMPARED:
        return {}
    samples = samples - samples.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(samples, axis=1, keepdims=True)
    spectra = fft.fft(samples / np.where(sizes > 0, sizes, 1.0), 2 * count)
    coherence = np.abs(fft.ifft(spectra * spectra[0].conj()))
    # Chance resemblance has the variance Σ|autocorrelation|²/T, which is 1/T only if white.
    chance = np.sqrt(np.sum(coherence[0] ** 2) / count)
    least = max(_LEAST_COHERENCE, _STANDARD_DEVIATIONS * chance)
    slipped = {}
    for row, lag in enumerate(coherence.argmax(axis=1).tolist()):
        peak = coherence[row, lag]
        if peak > least and max(coherence[row, 0], coherence[row, -lag]) < peak / 2:
            slipped[row] = lag if lag < count else lag - 2 * count
    return slipped
