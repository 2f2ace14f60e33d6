"""The objective's geometric terms.

Each maps layouts (..., N, 2), in wavelengths, to its value (...) and its gradient (..., N, 2).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fas.arrays import Real
from fas.kernels.compiling import Kernel, Reals1, Reals2, Reals3, inner
from fas.kernels.cosine import rough_cosine

_COARRAY_FLOOR = 1e-3  # ε_c, the soft count of a lag that no pair supplies
_APERTURE_FLOOR = 1e-9
_KERNEL_REACH = 6.0  # widths; a pair further from a lag adds under 2e-8 to it


class Term(NamedTuple):
    """A function of the layout, and its gradient."""

    value: Real
    gradient: Real


def coarray_support(layouts: Real, lags: int, width: float) -> Term:
    """Φ_ca = mean over lags m of log(ε_c + Σ_ij exp(−‖r_i − r_j − m/2‖² / 2τ²))."""
    return _of_each(_fill_coarray, layouts, lags, width)


def spacing_shortfall(layouts: Real, spacing: float) -> Term:
    """Ψ_sp = Σ_{i<j} [d_min − ‖r_i − r_j‖]₊²."""
    return _of_each(_fill_shortfall, layouts, spacing)


def squared_travel(layouts: Real, standby: Real) -> Term:
    """Ψ_mv = Σ ‖r_n − standby_n‖²."""
    moves = layouts - standby
    return Term((moves**2).sum(axis=(-2, -1)), 2 * moves)


def log_aperture(layouts: Real) -> Term:
    """The single-source design law, log det(Σ_r + εI)."""
    return _of_each(_fill_aperture, layouts)


def source_correlation(layouts: Real, separations_uv: Real) -> Term:
    """The prior's mean of Σ_{l<m} |a_lᴴ a_m / N|², for separations η_l − η_m, (Q, pairs, 2).

    In single precision, whose sines are ten times faster: the surrogate only picks starts.
    """
    by_pair = separations_uv.reshape(-1, 2).T
    return _of_each(_fill_correlation, layouts, by_pair, 1 / len(separations_uv))


def weighted_sum(*terms: tuple[float, Term]) -> Term:
    """Σ weight × term."""
    value, gradient = terms[0][0] * terms[0][1].value, terms[0][0] * terms[0][1].gradient
    for weight, term in terms[1:]:
        value, gradient = value + weight * term.value, gradient + weight * term.gradient
    return Term(value, gradient)


def _of_each(fill: Callable[..., None], layouts: Real, *settings: Real | float) -> Term:
    """Run a kernel that adds to the values (B,) and the gradients (B, N, 2) of layouts."""
    values, gradients = np.zeros(layouts.shape[:-2]), np.zeros(layouts.shape)
    each = values.size, layouts.shape[-2], 2
    fill(layouts.reshape(each), *settings, values.reshape(-1), gradients.reshape(each))
    return Term(values, gradients)


@Kernel
def _fill_coarray(
    layouts: Reals3, lags: int, width: float, values: Reals1, gradients: Reals3
) -> None:
    """A first pass over the pairs counts each lag, and a second gives each pair's pull."""
    side, reach, ports = 2 * lags + 1, _KERNEL_REACH * width, layouts.shape[1]
    misses, kernels = np.empty((2, side)), np.empty((2, side))
    for row in range(len(layouts)):
        counts = np.zeros((side, side))
        for is_counted in range(2):
            for one in range(ports):
                for other in range(one + 1):
                    x = layouts[row, one, 0] - layouts[row, other, 0]
                    y = layouts[row, one, 1] - layouts[row, other, 1]
                    if not max(abs(x), abs(y)) < lags / 2 + reach:
                        continue
                    first_a, end_a = _fill_near_lags(x, width, misses[0], kernels[0])
                    first_b, end_b = _fill_near_lags(y, width, misses[1], kernels[1])
                    pull_x = pull_y = 0.0
                    for a in range(first_a, end_a):
                        for b in range(first_b, end_b):
                            share = kernels[0, a] * kernels[1, b]
                            if is_counted:
                                share *= -2 / (side**2 * width * (counts[a, b] + _COARRAY_FLOOR))
                                pull_x += share * misses[0, a]
                                pull_y += share * misses[1, b]
                            else:  # the pair (j, i) supplies the opposite lag
                                counts[a, b] += share
                                counts[side - 1 - a, side - 1 - b] += share * (one != other)
                    _pull_apart(gradients[row], one, other, pull_x, pull_y)
        for count in counts.flat:
            values[row] += math.log(count + _COARRAY_FLOOR) / side**2


@inner
def _fill_near_lags(apart: float, width: float, misses: Real, kernels: Real) -> tuple[int, int]:
    """The range of lags within reach on one axis, with their misses in widths, and Gaussians."""
    lags, reach = len(misses) // 2, _KERNEL_REACH * width
    first = lags + math.ceil(max(2 * (apart - reach), -1.0 * lags))
    end = lags + math.floor(min(2 * (apart + reach), 1.0 * lags)) + 1
    for lag in range(first, end):
        misses[lag] = (apart - (lag - lags) / 2) / width
        kernels[lag] = math.exp(-(misses[lag] ** 2) / 2)
    return first, end


@Kernel
def _fill_shortfall(layouts: Reals3, spacing: float, values: Reals1, gradients: Reals3) -> None:
    for row in range(len(layouts) if spacing else 0):
        for one in range(layouts.shape[1]):
            for other in range(one):
                x = layouts[row, one, 0] - layouts[row, other, 0]
                y = layouts[row, one, 1] - layouts[row, other, 1]
                if x * x + y * y < spacing**2:
                    distance = math.sqrt(x * x + y * y)
                    values[row] += (spacing - distance) ** 2
                    push = -2 * (spacing - distance) / max(distance, 1e-12)
                    _pull_apart(gradients[row], one, other, push * x, push * y)


@inner
def _pull_apart(gradient: Real, one: int, other: int, by_x: float, by_y: float) -> None:
    """Add the gradient of a function of r_one − r_other."""
    gradient[one, 0] += by_x
    gradient[one, 1] += by_y
    gradient[other, 0] -= by_x
    gradient[other, 1] -= by_y


@Kernel
def _fill_aperture(layouts: Reals3, values: Reals1, gradients: Reals3) -> None:
    ports = layouts.shape[1]
    for row in range(len(layouts)):
        mean_x = mean_y = xy = 0.0
        xx = yy = _APERTURE_FLOOR
        for port in range(ports):
            mean_x += layouts[row, port, 0] / ports
            mean_y += layouts[row, port, 1] / ports
        for port in range(ports):
            x, y = layouts[row, port, 0] - mean_x, layouts[row, port, 1] - mean_y
            xx, xy, yy = xx + x * x / ports, xy + x * y / ports, yy + y * y / ports
        values[row], scale = math.log(xx * yy - xy * xy), 2 / ports / (xx * yy - xy * xy)
        for port in range(ports):
            x, y = layouts[row, port, 0] - mean_x, layouts[row, port, 1] - mean_y
            gradients[row, port, 0] = scale * (yy * x - xy * y)
            gradients[row, port, 1] = scale * (xx * y - xy * x)


@Kernel
def _fill_correlation(
    layouts: Reals3, separations: Reals2, weight: float, values: Reals1, gradients: Reals3
) -> None:
    rows, ports, _ = layouts.shape
    every = layouts.reshape(rows * ports, 2)
    cosines, sines = np.empty(len(every), np.float32), np.empty(len(every), np.float32)
    for pair in range(separations.shape[1]):
        u, v = separations[0, pair], separations[1, pair]
        for port in range(len(every)):
            sines[port] = every[port, 0] * u + every[port, 1] * v
        for port in range(len(every)):
            turns = sines[port]
            cosines[port], sines[port] = rough_cosine(turns), rough_cosine(turns - np.float32(0.25))
        for row in range(rows):
            real = imaginary = 0.0
            for port in range(row * ports, (row + 1) * ports):
                real, imaginary = real + cosines[port], imaginary + sines[port]
            values[row] += weight * (real**2 + imaginary**2) / ports**2
            for port in range(ports):
                slope = imaginary * cosines[row * ports + port] - real * sines[row * ports + port]
                slope *= 2 * math.tau * weight / ports**2
                gradients[row, port, 0] += slope * u
                gradients[row, port, 1] += slope * v
