"""The objective's geometric terms.

Each maps layouts (..., N, 2), in wavelengths, to its value (...) and its gradient (..., N, 2).
"""

from typing import NamedTuple

import numpy as np

from fas.arrays import Indices, Real
from fas.geometry import coordinate_covariance

_COARRAY_FLOOR = 1e-3  # ε_c, the soft count of a lag that no pair supplies
_APERTURE_FLOOR = 1e-9
_KERNEL_REACH = 6.0  # widths; a pair further from a lag adds under 2e-8 to it


class Term(NamedTuple):
    """A function of the layout, and its gradient."""

    value: Real
    gradient: Real


def coarray_support(layouts: Real, lags: int, width: float) -> Term:
    """Φ_ca = mean over lags m of log(ε_c + Σ_ij exp(−‖r_i − r_j − m/2‖² / 2τ²)).

    Only pairs inside the target patch are summed, each for the lags within reach of it.
    """
    flat = layouts.reshape(-1, *layouts.shape[-2:])
    x, y = (flat[:, :, None, p] - flat[:, None, :, p] for p in range(2))
    limit = lags / 2 + _KERNEL_REACH * width
    batch, first, second = np.nonzero((np.abs(x) < limit) & (np.abs(y) < limit))
    pairs = np.stack([x[batch, first, second], y[batch, first, second]])

    # The Gaussian separates, so each pair needs a few lags on each axis: (2, pairs, few).
    few = int(4 * _KERNEL_REACH * width) + 1
    nearby = np.ceil(2 * (pairs - _KERNEL_REACH * width))[..., None] + np.arange(few)
    misses = (pairs[..., None] - nearby / 2) / width
    kernels = np.exp(-(misses**2) / 2) * (np.abs(nearby) <= lags)
    side = 2 * lags + 1
    index = nearby.clip(-lags, lags).astype(int) + lags
    cells = (batch[:, None, None] * side + index[0, :, :, None]) * side + index[1, :, None, :]
    shares = kernels[0, :, :, None] * kernels[1, :, None, :]
    counts = np.bincount(cells.ravel(), shares.ravel(), len(flat) * side**2) + _COARRAY_FLOOR

    # Pairs (i, j) and (j, i) pull on port i alike, hence the 2.
    shares *= -2 / (side**2 * width * counts[cells])
    pulls = np.einsum("kab,ka->k", shares, misses[0]), np.einsum("kab,kb->k", shares, misses[1])
    gradient = _summed_by_port(batch * flat.shape[1] + first, pulls, layouts.shape)
    return Term(np.log(counts).reshape(*layouts.shape[:-2], -1).mean(axis=-1), gradient)


def spacing_shortfall(layouts: Real, spacing: float) -> Term:
    """Ψ_sp = Σ_{i<j} [d_min − ‖r_i − r_j‖]₊²."""
    x, y = (layouts[..., :, None, p] - layouts[..., None, :, p] for p in range(2))
    distances = np.sqrt(x**2 + y**2)
    shortfall = np.maximum(spacing - distances, 0.0) * (1 - np.eye(layouts.shape[-2]))
    push = -2 * shortfall / np.maximum(distances, 1e-12)
    gradient = push.sum(axis=-1)[..., None] * layouts - push @ layouts
    return Term((shortfall**2).sum(axis=(-2, -1)) / 2, gradient)


def squared_travel(layouts: Real, standby: Real) -> Term:
    """Ψ_mv = Σ ‖r_n − standby_n‖²."""
    moves = layouts - standby
    return Term((moves**2).sum(axis=(-2, -1)), 2 * moves)


def log_aperture(layouts: Real) -> Term:
    """The single-source design law, log det(Σ_r + εI)."""
    covariance = coordinate_covariance(layouts) + _APERTURE_FLOOR * np.eye(2)
    centred = layouts - layouts.mean(axis=-2, keepdims=True)
    gradient = 2 * centred @ np.linalg.inv(covariance) / layouts.shape[-2]
    return Term(np.log(np.linalg.det(covariance)), gradient)


def source_correlation(layouts: Real, prior_uv: Real) -> Term:
    """The prior's mean of Σ_{l<m} |a_lᴴ a_m / N|², for directions (Q, L, 2)."""
    first, second = np.triu_indices(prior_uv.shape[1], k=1)
    rates = 2 * np.pi * (prior_uv[:, first] - prior_uv[:, second]).reshape(-1, 2)
    phases = layouts @ rates.T
    cosines, sines = np.cos(phases), np.sin(phases)
    real, imaginary = cosines.mean(axis=-2, keepdims=True), sines.mean(axis=-2, keepdims=True)
    gradient = 2 * (imaginary * cosines - real * sines) @ rates / layouts.shape[-2]
    value = (real**2 + imaginary**2).sum(axis=(-2, -1))
    return Term(value / len(prior_uv), gradient / len(prior_uv))


def weighted_sum(*terms: tuple[float, Term]) -> Term:
    """Σ weight × term."""
    value, gradient = terms[0][0] * terms[0][1].value, terms[0][0] * terms[0][1].gradient
    for weight, term in terms[1:]:
        value, gradient = value + weight * term.value, gradient + weight * term.gradient
    return Term(value, gradient)


def _summed_by_port(ports: Indices, pulls: tuple[Real, Real], shape: tuple[int, ...]) -> Real:
    sums = [np.bincount(ports, pull, int(np.prod(shape[:-1]))) for pull in pulls]
    return np.stack(sums, axis=-1, dtype=float).reshape(shape)
