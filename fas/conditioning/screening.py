"""A quick test of many short frames at once, so that sound ones are spared the `Accumulator`."""

import numpy as np
from scipy.special import gammainccinv

from fas.arrays import Complex, Mask, adjoint, whitener
from fas.conditioning.accumulator import FEWEST_JUDGED, is_gap
from fas.conditioning.dc_offset import is_steady
from fas.conditioning.findings import FALSE_ALARM
from fas.conditioning.iq_image import image_evidence
from fas.conditioning.sub_bands import is_smeared
from fas.conditioning.treatment import Treatment
from fas.geometry import SPEED_OF_LIGHT_M_S
from fas.response.manifold import Aperture


def are_sound(
    samples: Complex, covariance: Complex, aperture: Aperture, treatment: Treatment
) -> Mask:
    """Which frames (F, N, T) are finite, gapless, white, narrow, and free of DC and images.

    `covariance` (F, N, N) is their mean of x xᴴ.
    """
    frames, channels, length = samples.shape
    if treatment.band_hz or treatment.dc == "remove":
        return np.zeros(frames, bool)
    is_sound = np.asarray(np.isfinite(covariance).all(axis=(1, 2)) & ~is_gap(samples).any(axis=1))
    if length < FEWEST_JUDGED or not is_sound.any():
        return is_sound
    if not is_sound.all():
        samples, covariance = samples[is_sound], covariance[is_sound]

    whitening = whitener(covariance)
    lagged = whitening @ (samples[..., 1:] @ adjoint(samples[..., :-1])) @ adjoint(whitening)
    colour = np.linalg.norm(lagged, axis=(1, 2)) ** 2 / length
    is_flawed = colour > gammainccinv(channels**2, FALSE_ALARM)
    is_flawed |= is_steady(samples.mean(axis=2), covariance, length)
    image = length * image_evidence(covariance, samples @ samples.mT / length)
    is_flawed |= image > gammainccinv(channels, FALSE_ALARM)
    if rate := treatment.relative_rate(SPEED_OF_LIGHT_M_S / aperture.wavelength_m):
        snr = np.linalg.trace(covariance).real * np.linalg.norm(whitening, axis=(1, 2)) ** 2
        is_flawed |= is_smeared(snr / channels, rate / np.sqrt(12), aperture, length)
    is_sound[is_sound] = ~is_flawed
    return is_sound
