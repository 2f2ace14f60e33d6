"""Beams towards many candidates at once. Single precision is enough to pick starting points."""

import math

import numpy as np

from fas.arrays import Complex, Real, adjoint
from fas.kernels.compiling import Complexes3, Kernel, Reals1, Reals2, Singles2, inner
from fas.kernels.cosine import rough_cosine
from fas.kernels.matrices import add_to, conjugate_transpose, orthonormal
from fas.response.manifold import Aperture
from fas.response.rays import elevation_of, stretch_and_lead
from fas.response.wave import points_at

_LEAST_REMAINDER = np.float32(1e-4)


def unit_steering(aperture: Aperture, points: Real) -> Real:
    """Steering vectors of unit length, (2N, G): each channel's real and then imaginary part."""
    ports = aperture.ports
    parts = np.empty((2 * len(ports.heights_m), len(points)), np.float32)
    if aperture.pattern is None:
        if points.shape[1] == 2:
            points = points_at(points, ports.focus_per_m)
        _fill_waves(ports.wavenumber, ports.offsets_m, ports.heights_m, points.T, parts)
    else:
        response = aperture.wave(points).response
        parts[::2], parts[1::2] = response.real, response.imag
    if aperture.mixing is not None:
        parts = beams(adjoint(ports.mixing), parts)
    _normalise(parts)
    return parts


def steering_of(aperture: Aperture, points: Real) -> Complex | None:
    """The steering vectors of points (B, J, 2 or 3), or None if there are none."""
    return aperture.mix(aperture.wave(points).response) if points.shape[1] else None


def captured(signal: Complex, taken: Complex | None, steering: Real) -> Real:
    """‖Yᴴ Π⊥ a‖² / ‖Π⊥ a‖², shape (B, G): how much more of Y one more direction would explain.

    Args:
        signal: Y, (B or 1, N, K).
        taken: The steering vectors (B, N, J) of the directions already fitted, which Π⊥ removes.
        steering: The candidates a, as `unit_steering` gives them.
    """
    taken = signal[..., :0] if taken is None else taken
    assert taken.shape[1] == signal.shape[1]
    return _shares(_rows(signal, taken) @ steering, len(taken), 2 * signal.shape[2])


def beams(vectors: Complex, steering: Real) -> Real:
    """The real and then the imaginary part of each of Vᴴ a, (2K, G), for V (N, K)."""
    return _rows(vectors[None], vectors[None, :, :0]) @ steering


@Kernel
def _rows(signal: Complexes3, taken: Complexes3) -> Real:
    """Two rows (2N,) for each column of Π⊥ Y and of the basis, to give the parts of its beam."""
    channels, count = signal.shape[1:]
    rows = np.empty((2 * len(taken) * (count + taken.shape[2]), 2 * channels), np.float32)
    row = 0
    for one in range(len(taken)):
        basis, remainder = orthonormal(taken[one]), signal[one % len(signal)].copy()
        add_to(remainder, basis @ (conjugate_transpose(basis) @ remainder), -1.0)
        for vectors in remainder, basis:
            for column in range(vectors.shape[1]):
                for channel in range(channels):
                    weight, place = vectors[channel, column], 2 * channel
                    rows[row, place], rows[row, place + 1] = weight.real, weight.imag
                    rows[row + 1, place], rows[row + 1, place + 1] = -weight.imag, weight.real
                row += 2
    return rows


@Kernel
def _shares(parts: Singles2, surfaces: int, of_signal: int) -> Real:
    """`captured`, from each surface's rows of beams, of which the first few are the signal's."""
    each, points = len(parts) // max(surfaces, 1), parts.shape[1]
    heights, spent = np.zeros((surfaces, points), np.float32), np.zeros(points, np.float32)
    for surface in range(surfaces):
        own = heights[surface]
        for row in range(each):
            _add_squares(own if row < of_signal else spent, parts[surface * each + row])
        for point in range(points if each > of_signal else 0):
            own[point] /= max(np.float32(1) - spent[point], _LEAST_REMAINDER)
            spent[point] = 0
    return heights


@inner
def _add_squares(total: Real, values: Real) -> None:
    for point in range(len(total)):
        total[point] += values[point] * values[point]


@Kernel
def _fill_waves(
    wavenumber: float, offsets_m: Reals2, heights_m: Reals1, points: Reals2, parts: Singles2
) -> None:
    """`waves_of` for points (3, G), in loops that the processor runs several at a time."""
    u, v, kappa, w = points[0], points[1], points[2], np.empty(points.shape[1])
    is_near, turns, sizes = False, np.empty(len(w), np.float32), np.empty(len(w), np.float32)
    for point in range(len(w)):
        w[point] = elevation_of(u[point], v[point])
        is_near |= kappa[point] != 0
    for port in range(len(offsets_m)):
        x, y, z = offsets_m[port, 0], offsets_m[port, 1], heights_m[port]
        for point in range(len(w)):
            stretch, lead_m = 1.0, x * u[point] + y * v[point] + z * w[point]
            if is_near:
                stretch, lead_m = stretch_and_lead(lead_m, x * x + y * y + z * z, kappa[point])
            sizes[point], turns[point] = 1 / np.float32(stretch), lead_m * (wavenumber / math.tau)
        for part in range(2):
            row, lag = parts[2 * port + part], np.float32(part / 4)
            for point in range(len(w)):
                row[point] = sizes[point] * rough_cosine(turns[point] - lag)


@Kernel
def _normalise(parts: Singles2) -> None:
    sizes = np.zeros(parts.shape[1], np.float32)
    for row in range(len(parts)):
        _add_squares(sizes, parts[row])
    for point in range(len(sizes)):
        sizes[point] = np.float32(1) / np.sqrt(sizes[point])
    for row in range(len(parts)):
        for point in range(len(sizes)):
            parts[row, point] *= sizes[point]
