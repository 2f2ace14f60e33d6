"""The wave from point sources, and its derivatives; see `rays` for the formula.

A far source has an inverse range of zero.
"""

from functools import cached_property
from typing import Protocol

import numpy as np

from fas.arrays import Complex, Indices, Real, stacked
from fas.errors import InputError
from fas.kernels.compiling import Complexes4, Kernel, Reals1, Reals2, Reals3, Reals4
from fas.kernels.matrices import put
from fas.response.rays import (
    BY_HEIGHT,
    BY_PORT,
    BY_SOURCE,
    LAYERS,
    elevation_of,
    moved_centre,
    stretch_and_lead,
    waves_of,
)

NO_PATTERN = np.empty((1, 0, 0, 0), complex)


class PatternModel(Protocol):
    """How each port's response varies with the direction from which it sees the source."""

    def log_gain(self, uv: Real) -> Complex:
        """The logarithm of the gain of ports 1 to N, (..., N, L), for directions (..., N, L, 2)."""

    def slopes(self, uv: Real) -> Complex:
        """Its derivatives along u and v, (..., N, L, 2)."""

    def of_ports(self, rows: Indices) -> "PatternModel":
        """That of an array whose ports have the antennas in these rows, which may repeat."""


class Wave:
    """What N ports receive from L sources, before coupling and channel gains.

    Args:
        wavenumber: k, in radians per metre.
        offsets_m: The ports' x and y from the centre, (..., N, 2).
        uv: The sources' directions, (..., L, 2).
        inverse_range_per_m: κ, (..., L), or one number for all.
        heights_m: The ports' z, (N,).
        pattern: The ports' own patterns.

    Attributes:
        points: The sources' u, v and κ, (..., L, 3).
        batch: The leading axes of the ports and the sources together.
    """

    def __init__(
        self,
        wavenumber: float,
        offsets_m: Real,
        uv: Real,
        inverse_range_per_m: Real | float = 0.0,
        heights_m: Real | None = None,
        pattern: PatternModel | None = None,
    ) -> None:
        if uv.ndim < 2 or uv.shape[-1] != 2:
            raise InputError(f"Directions must have the shape L × 2, not {uv.shape}.")
        self.wavenumber, self.uv, self._pattern = wavenumber, uv, pattern
        self.points = points_at(uv, inverse_range_per_m)
        self.batch = self.points.shape[:-2]
        if offsets_m.ndim > 2:
            self.batch = np.broadcast_shapes(self.batch, offsets_m.shape[:-2])
        self._scene = (
            stacked(offsets_m, self.batch),
            heights_of(offsets_m, heights_m),
            stacked(self.points, self.batch),
        )

    @cached_property
    def response(self) -> Complex:
        """The wave a, (..., N, L)."""
        layers = self.layers if "layers" in vars(self) else self._layers(1)
        return layers[..., 0, :, :]

    @cached_property
    def layers(self) -> Complex:
        """The wave and all the slopes of its logarithm, (..., `LAYERS`, N, L)."""
        return self._layers(LAYERS)

    def by_source(self, *, ranged: bool = False) -> Complex:
        """∂ log a along each source's u, v and, if `ranged`, κ: (..., 2 or 3, N, L)."""
        return self.layers[..., BY_SOURCE : BY_SOURCE + 2 + ranged, :, :]

    def by_port(self) -> Complex:
        """∂ log a along each port's own x and y, per metre: (..., 2, N, L)."""
        return self.layers[..., BY_PORT : BY_PORT + 2, :, :]

    def by_height(self) -> Complex:
        """∂ log a along each port's own z, per metre, with its pattern held: (..., N, L)."""
        return self.layers[..., BY_HEIGHT, :, :]

    def pattern_layers(self, *, with_slopes: bool = True) -> Complex:
        """The pattern as `waves_of` takes it, for the whole batch in a row: (B, 3 or 1, N, L)."""
        if self._pattern is None:
            return NO_PATTERN
        offsets_m, _, points = self._scene
        local_uv = np.empty((len(points), offsets_m.shape[1], points.shape[1], 2))
        _fill_local_uv(*self._scene, local_uv)
        layers = np.empty((len(points), 1 + 2 * with_slopes, *local_uv.shape[1:3]), complex)
        layers[:, 0] = self._pattern.log_gain(local_uv)
        if with_slopes:
            layers[:, 1:] = self._pattern.slopes(local_uv).transpose(0, 3, 1, 2)
        return layers

    def _layers(self, count: int) -> Complex:
        offsets_m, _, points = self._scene
        layers = np.empty((len(points), count, offsets_m.shape[1], points.shape[1]), complex)
        pattern = self.pattern_layers(with_slopes=count > 1)
        _fill_layers(self.wavenumber, *self._scene, pattern, layers)
        return layers.reshape(self.batch + layers.shape[1:])


@Kernel
def _fill_layers(
    wavenumber: float,
    offsets_m: Reals3,
    heights_m: Reals1,
    points: Reals3,
    patterns: Complexes4,
    layers: Complexes4,
) -> None:
    for row in range(len(layers)):
        pattern, count = patterns[row % len(patterns)], layers.shape[1]
        put(
            layers[row],
            waves_of(wavenumber, offsets_m[row], heights_m, points[row], pattern, count),
        )


@Kernel
def _fill_local_uv(offsets_m: Reals3, heights_m: Reals1, points: Reals3, local_uv: Reals4) -> None:
    for row in range(len(points)):
        for path in range(points.shape[1]):
            u, v, kappa = points[row, path, 0], points[row, path, 1], points[row, path, 2]
            for port in range(len(heights_m)):
                x, y, z = offsets_m[row, port, 0], offsets_m[row, port, 1], heights_m[port]
                along_m = x * u + y * v + z * elevation_of(u, v)
                stretch = stretch_and_lead(along_m, x * x + y * y + z * z, kappa)[0]
                local_uv[row, port, path, 0] = (u - kappa * x) / stretch
                local_uv[row, port, path, 1] = (v - kappa * y) / stretch


def heights_of(offsets_m: Real, heights_m: Real | None) -> Real:
    """One z for each port (..., N, 2); with none given, they lie in the plane."""
    ports = offsets_m.shape[-2]
    if heights_m is None:
        heights_m = np.zeros(ports)
    if heights_m.shape != (ports,) or offsets_m.shape[-1] != 2:
        raise InputError(
            f"Each port needs an x, a y and one height, but the positions have the shape "
            f"{offsets_m.shape} and the heights {heights_m.shape}."
        )
    return heights_m


def points_at(uv: Real, inverse_range_per_m: Real | float) -> Real:
    """Points (..., 3) = (u, v, κ), for directions (..., 2) and inverse ranges (...)."""
    each, ranges = uv.shape[:-1], getattr(inverse_range_per_m, "shape", ())
    points = np.empty((*(each if ranges in ((), each) else np.broadcast_shapes(each, ranges)), 3))
    points[..., :2], points[..., 2] = uv, inverse_range_per_m
    return points


def seen_from(points: Real, shift_m: Real) -> Real:
    """Points (..., 3) as they appear from a centre moved by `shift_m` = (x, y)."""
    seen = np.array(points, float, order="C")
    _move_centre(seen.reshape(-1, 3), *shift_m.tolist())
    return seen


@Kernel
def _move_centre(points: Reals2, x_m: float, y_m: float) -> None:
    for row in range(len(points)):
        u, v, kappa = moved_centre(points[row, 0], points[row, 1], points[row, 2], x_m, y_m)
        points[row, 0], points[row, 1], points[row, 2] = u, v, kappa
