"""Directions: direction cosines (u, v), and polar and azimuth angles.

The array lies in the x-y plane. u = sin(polar) cos(azimuth) and v = sin(polar) sin(azimuth),
with polar measured from broadside and azimuth from +x towards +y.
"""

import numpy as np
from numpy.typing import ArrayLike

from fas.arrays import Real, lengths

_TINY = 1e-12


def uv_from_angles(polar_deg: ArrayLike, azimuth_deg: ArrayLike) -> Real:
    """Direction cosines (..., 2) of the given angles."""
    sine, azimuth = np.sin(np.radians(polar_deg)), np.radians(azimuth_deg)
    return np.stack([sine * np.cos(azimuth), sine * np.sin(azimuth)], axis=-1)


def angles_from_uv(uv: ArrayLike) -> tuple[Real, Real]:
    """Polar angle in [0, 90] and azimuth in [-180, 180] degrees, of directions (..., 2)."""
    uv = np.asarray(uv, dtype=float)
    polar = np.arcsin(np.minimum(lengths(uv), 1.0))
    return np.degrees(polar), np.degrees(np.arctan2(uv[..., 1], uv[..., 0]))


def unit_vectors(uv: Real) -> Real:
    """Unit vectors (..., 3) towards directions (..., 2), in front of the array."""
    height = np.sqrt(np.maximum(1.0 - lengths(uv) ** 2, 0.0))
    return np.concatenate([uv, height[..., None]], axis=-1)


def great_circle_deg(first_uv: ArrayLike, second_uv: ArrayLike) -> Real:
    """The angle on the sky between directions (..., 2)."""
    first, second = (unit_vectors(np.asarray(uv, dtype=float)) for uv in (first_uv, second_uv))
    half_chord = np.linalg.norm(first - second, axis=-1) / 2
    return np.asarray(np.degrees(2 * np.arcsin(np.minimum(half_chord, 1.0))))


def onto_visible_disc(uv: Real) -> Real:
    """The nearest directions with u² + v² ≤ 1."""
    return uv / np.maximum(lengths(uv), 1.0)[..., None]


def source_blocks(covariance_uv: Real) -> Real:
    """Each source's own block (..., L, 2, 2) of a covariance (..., 2L, 2L) of (u₁, v₁, u₂, …)."""
    count = covariance_uv.shape[-1] // 2
    split = covariance_uv.reshape(*covariance_uv.shape[:-2], count, 2, count, 2)
    return np.asarray(np.einsum("...lplq->...lpq", split))


def angular_std_deg(uv: Real, covariance_uv: Real) -> tuple[Real, Real]:
    """Turn a covariance (..., 2L, 2L) of directions (..., L, 2) into two angles per source.

    A radial error δ in the (u, v) plane is δ / cos(polar) of polar angle, and a tangential one
    is δ / sin(polar) of azimuth. Each angle's variance is capped at that of a blind guess, and
    the polar angle's at what δ makes of it on the horizon.

    Returns:
        √(var polar + var azimuth), the paper's measure, which grows towards broadside; and the
        RMS great-circle error, which does not. Both have shape (..., L).
    """
    polar_variance, azimuth_variance, tangential = _variances(uv, covariance_uv)
    return (
        np.degrees(np.sqrt(polar_variance + azimuth_variance)),
        np.degrees(np.sqrt(polar_variance + np.minimum(tangential, np.pi**2 / 3))),
    )


def polar_and_azimuth_std_deg(uv: Real, covariance_uv: Real) -> tuple[Real, Real]:
    """The two parts (..., L) of the first of `angular_std_deg`."""
    polar_variance, azimuth_variance, _ = _variances(uv, covariance_uv)
    return np.degrees(np.sqrt(polar_variance)), np.degrees(np.sqrt(azimuth_variance))


def cone_angles_deg(uv: Real, covariance_uv: Real, line: Real) -> tuple[Real, Real]:
    """The angles (L,) from broadside towards a unit vector (2,), and their deviations."""
    sine = (uv @ line).clip(-1, 1)
    variance = _arcsine_variance(sine**2, source_blocks(covariance_uv) @ line @ line)
    return np.degrees(np.arcsin(sine)), np.degrees(np.sqrt(variance))


def _variances(uv: Real, covariance_uv: Real) -> tuple[Real, Real, Real]:
    """Those of the polar angle, of the azimuth, and across the azimuth on the sky."""
    blocks = source_blocks(covariance_uv)
    azimuth = np.arctan2(uv[..., 1], uv[..., 0])
    outward = np.stack([np.cos(azimuth), np.sin(azimuth)], axis=-1)
    radial = np.einsum("...p,...pq,...q->...", outward, blocks, outward)
    tangential = np.maximum(blocks[..., 0, 0] + blocks[..., 1, 1] - radial, 0.0)
    sine_squared = lengths(uv) ** 2
    azimuth_variance = np.minimum(tangential / np.maximum(sine_squared, _TINY), np.pi**2 / 3)
    return _arcsine_variance(sine_squared, radial), azimuth_variance, tangential


def _arcsine_variance(sine_squared: Real, variance: Real) -> Real:
    """On the horizon, where the slope is infinite, an error δ in the sine is √(2δ) of angle."""
    variance = np.maximum(variance, 0.0)
    on_horizon = np.minimum(2 * np.sqrt(variance), np.pi**2 / 12)
    return np.minimum(variance / np.maximum(1 - sine_squared, _TINY), on_horizon)
