"""The objective's geometric terms.

Each maps layouts (..., N, 2), in wavelengths, to its value (...) and its gradient (..., N, 2).
"""

from collections.abc import Iterable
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
    port, pairs = _close_pairs(layouts, lags / 2 + _KERNEL_REACH * width, with_self=True)
    batch, batches = port // layouts.shape[-2], layouts[..., 0, 0].size

    # The Gaussian separates, so each pair needs a few lags on each axis: (2, pairs, few).
    few = int(4 * _KERNEL_REACH * width) + 1
    nearby = np.ceil(2 * (pairs - _KERNEL_REACH * width))[..., None] + np.arange(few)
    misses = (pairs[..., None] - nearby / 2) / width
    kernels = np.exp(-(misses**2) / 2) * (np.abs(nearby) <= lags)
    side = 2 * lags + 1
    index = nearby.clip(-lags, lags).astype(int) + lags
    cells = (batch[:, None, None] * side + index[0, :, :, None]) * side + index[1, :, None, :]
    shares = kernels[0, :, :, None] * kernels[1, :, None, :]
    counts = np.bincount(cells.ravel(), shares.ravel(), batches * side**2) + _COARRAY_FLOOR

    # Pairs (i, j) and (j, i) pull on port i alike, hence the 2.
    shares *= -2 / (side**2 * width * counts[cells])
    pulls = np.einsum("kab,ka->k", shares, misses[0]), np.einsum("kab,kb->k", shares, misses[1])
    value = np.log(counts).reshape(*layouts.shape[:-2], -1).sum(axis=-1) / side**2
    return Term(value, _summed_by_port(port, pulls, layouts))


def spacing_shortfall(layouts: Real, spacing: float) -> Term:
    """Ψ_sp = Σ_{i<j} [d_min − ‖r_i − r_j‖]₊²."""
    if spacing == 0:
        return Term(np.zeros(layouts.shape[:-2]), np.zeros_like(layouts))
    port, apart = _close_pairs(layouts, spacing)
    distances = np.sqrt(apart[0] ** 2 + apart[1] ** 2)
    shortfall = np.maximum(spacing - distances, 0.0)
    pushes = apart * (-2 * shortfall / np.maximum(distances, 1e-12))
    value = np.bincount(port // layouts.shape[-2], shortfall**2 / 2, layouts[..., 0, 0].size)
    gradient = _summed_by_port(port, pushes, layouts)
    return Term(value.reshape(layouts.shape[:-2]).astype(float), gradient)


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


def source_correlation(layouts: Real, separations_uv: Real) -> Term:
    """The prior's mean of Σ_{l<m} |a_lᴴ a_m / N|², for separations η_l − η_m, (Q, pairs, 2).

    In single precision, whose sines are ten times faster: the surrogate only picks starts.
    """
    rates = 2 * np.pi * separations_uv.reshape(-1, 2).astype(np.float32)
    phases = layouts.astype(np.float32) @ rates.T
    cosines, sines = np.cos(phases), np.sin(phases)
    mean = np.full((1, layouts.shape[-2]), 1 / layouts.shape[-2], dtype=np.float32)
    real, imaginary = mean @ cosines, mean @ sines
    gradient = (imaginary * cosines - real * sines) @ rates * (2 / layouts.shape[-2])
    value = (real**2 + imaginary**2).sum(axis=(-2, -1))
    return Term(value / len(separations_uv), gradient / len(separations_uv))


def weighted_sum(*terms: tuple[float, Term]) -> Term:
    """Σ weight × term."""
    value, gradient = terms[0][0] * terms[0][1].value, terms[0][0] * terms[0][1].gradient
    for weight, term in terms[1:]:
        value, gradient = value + weight * term.value, gradient + weight * term.gradient
    return Term(value, gradient)


def _close_pairs(layouts: Real, limit: float, *, with_self: bool = False) -> tuple[Indices, Real]:
    """The K ordered pairs (i, j) within `limit` on both axes: i over all layouts, and r_i − r_j."""
    ports = layouts.shape[-2]
    axes = np.ascontiguousarray(layouts.reshape(-1, ports, 2).transpose(2, 0, 1))
    apart = (axes[..., None] - axes[..., None, :]).reshape(2, -1)
    near = np.abs(apart) < limit
    [pair] = np.nonzero(near[0] & near[1])
    if not with_self:
        pair = pair[pair % ports**2 % (ports + 1) != 0]
    return pair // ports, apart[:, pair]


def _summed_by_port(port: Indices, pulls: Iterable[Real], layouts: Real) -> Real:
    sums = [np.bincount(port, pull, layouts.size // 2) for pull in pulls]
    return np.array(sums, dtype=float).T.reshape(layouts.shape)
