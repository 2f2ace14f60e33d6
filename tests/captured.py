"""Captures with a known answer on a few small arrays, made without the package's own manifold."""

import warnings

import numpy as np

import faslab

FREQUENCY_HZ = 868e6
WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ
_TURNS = 2 * np.pi * np.arange(6) / 6
RING = 0.42 * np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])  # in wavelengths
GRID = 0.45 * np.indices((3, 3)).reshape(2, -1).T
UV = np.array([0.55, -0.4])
OTHER_UV = np.array([-0.5, -0.3])
LENGTH = 1500


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ (1, 1j) / np.sqrt(2)


def steering(places, uv=UV):
    return np.exp(2j * np.pi * places @ uv)[:, None]


def sound(rng, places=RING, uv=UV, length=LENGTH):
    """One source at 14 dB."""
    return 5 * steering(places, uv) * noise(rng, length) + noise(rng, len(places), length)


def spread(spectrum, relative_rate, places=RING, uv=UV):
    """A signal with this spectrum, each bin with the steering of its own frequency."""
    stretch = 1 + relative_rate * np.fft.fftfreq(len(spectrum))
    bins = np.exp(2j * np.pi * np.outer(places @ uv, stretch)) * spectrum
    return np.fft.ifft(bins / np.linalg.norm(spectrum), norm="forward")


def tone(cycles, length=LENGTH):
    """The spectrum of a tone at that share of the sample rate."""
    return np.eye(1, length, round(cycles * length) % length)[0]


def estimated(samples, places=RING, sources="auto", sample_rate_hz=None, **options):
    """Each frame's estimate, and all the warnings as one text."""
    arrays = {"snapshots": samples, "positions_m": places * WAVELENGTH_M}
    arrays["frequency_hz"] = FREQUENCY_HZ
    if sample_rate_hz:
        arrays["sample_rate_hz"] = sample_rate_hz
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = faslab.estimate(faslab.Recording.from_arrays(arrays, **options), sources=sources)
    return found, "\n".join(str(warning.message) for warning in caught)


def is_right(estimate, *truths, within=0.006):
    """Whether it has just these sources, strongest first, within four deviations and that much."""
    if len(estimate.uv) != len(truths):
        return False
    errors = np.abs(estimate.uv - truths).ravel()
    return (errors < np.minimum(4 * np.sqrt(estimate.covariance_uv.diagonal()), within)).all()


def positions_table(places=RING):
    return "x_m,y_m\n" + "".join(f"{x:.6f},{y:.6f}\n" for x, y in places * WAVELENGTH_M)
