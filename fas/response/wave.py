"""The wave from a point source, and its derivatives. A far source has an inverse range of zero.

A source stands at the range 1/κ in the direction e = (u, v, w), as seen from a centre in the plane
z = 0. A port at p from that centre is q times as far from it, and receives, relative to the centre,

    a = exp(jk δ) / q,   q = √(1 − 2κ p·e + κ²|p|²),   δ = (1 − q) / κ = (2 p·e − κ|p|²) / (1 + q).

The last form holds at κ = 0, where a = exp(jk p·e), and beyond it, so a fit can cross zero.
"""

from typing import Any, Protocol

import numpy as np

from fas.arrays import Complex, Indices, Real, lengths, phasors

_LEAST_ELEVATION = 0.02  # of w, whose slope along u and v is infinite on the horizon
_CLOSEST = 1e-3  # of q, so that a trial step that puts a source on a port stays finite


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
        uv: The sources' directions, (..., L, 2). Their precision is that of the arithmetic.
        inverse_range_per_m: κ, (..., L), or one number for all.
        heights_m: The ports' z, (N,).
        pattern: The ports' own patterns.

    Attributes:
        response: a, (..., N, L).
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
        self.wavenumber = wavenumber
        self.uv = uv
        self._offsets_m = offsets_m = offsets_m.astype(uv.dtype, copy=False)
        self._heights_m = None if heights_m is None else heights_m.astype(uv.dtype)[:, None]
        self._pattern = pattern

        self._along_m = offsets_m @ uv.mT  # p·e
        if self._heights_m is not None:
            self._along_m = self._along_m + self._heights_m * self._elevation
        self._kappa: Real | float = 0.0
        self._stretch: Real | float = 1.0  # q
        self._lead_m = self._along_m  # δ
        if np.count_nonzero(inverse_range_per_m):
            self._kappa = np.atleast_1d(inverse_range_per_m).astype(uv.dtype)[..., None, :]
            twice_m = 2 * self._along_m - self._kappa * self._squared_m2
            self._stretch = np.sqrt(np.maximum(1 - self._kappa * twice_m, _CLOSEST**2))
            self._lead_m = twice_m / (1 + self._stretch)
        self.response = phasors(wavenumber * self._lead_m)
        self.response *= 1 / self._stretch
        if pattern is not None:
            self.response *= np.exp(pattern.log_gain(self._local_uv))

    def by_source(self, *, ranged: bool = False) -> Complex:
        """∂ log a along each source's u, v and, if `ranged`, κ: (..., 2 or 3, N, L)."""
        levers_m = self._offsets_m.mT[..., None]  # ∂(p·e) / ∂(u, v)
        if self._heights_m is not None:
            tilt = self.uv.mT[..., None, :] / np.maximum(_lifted(self._elevation), _LEAST_ELEVATION)
            levers_m = levers_m - self._heights_m * tilt
        slopes = np.empty(
            (*self.response.shape[:-2], 2 + ranged, *self.response.shape[-2:]), complex
        )
        slopes[..., :2, :, :] = _lifted(self._rate) * levers_m
        if self._pattern is not None:
            by_direction, by_stretch = self._pattern_slopes()
            shrinking = _lifted(by_stretch * self._kappa / self._stretch) * levers_m
            slopes[..., :2, :, :] += by_direction - shrinking
        if ranged:
            stretching_m = self._stretching_m
            leading_m2 = -(self._squared_m2 + self._lead_m * stretching_m) / (1 + self._stretch)
            slopes[..., 2, :, :] = 1j * self.wavenumber * leading_m2 - stretching_m / self._stretch
            if self._pattern is not None:
                turning = (by_direction * self._offsets_m.mT[..., None]).sum(axis=-3)
                slopes[..., 2, :, :] += by_stretch * stretching_m - turning
        return slopes

    def by_port(self) -> Complex:
        """∂ log a along each port's own x and y, per metre: (..., 2, N, L)."""
        slopes = _lifted(self._rate) * self._bearing
        if self._pattern is not None:
            by_direction, by_stretch = self._pattern_slopes()
            by_bearing = by_direction + _lifted(by_stretch / self._stretch) * self._bearing
            slopes = slopes - _lifted(self._kappa) * by_bearing
        return slopes

    def by_height(self) -> Complex:
        """∂ log a along each port's own z, per metre, with its pattern held: (..., N, L)."""
        rise = self._elevation - self._kappa * (0.0 if self._heights_m is None else self._heights_m)
        return np.broadcast_to(self._rate * rise, self.response.shape)

    def by_source_pullback(self, weights: Complex) -> Complex:
        """Σ weights ∘ ∂(`by_source`) / ∂(port's x, y), for flat ports with no pattern.

        The weights are (..., 2 or 3, N, L), and the sum is over their first of those axes, which
        gives (..., 2, N, L).
        """
        by_direction = weights[..., :2, :, :]
        pulled = _lifted(self._rate) * by_direction
        if np.ndim(self._kappa) == 0 and weights.shape[-3] == 2:
            return pulled
        levers_m = self._offsets_m.mT[..., None]
        stretching = -self._kappa / self._stretch * (by_direction * levers_m).sum(axis=-3)
        bending = stretching * self._rate_by_stretch
        if weights.shape[-3] == 3:
            by_range = weights[..., 2, :, :]
            bending += by_range * (self._rate_by_stretch * self._stretching_m + self._stretch**-2)
            pulled -= _lifted(self._rate * by_range) * levers_m
        return pulled + _lifted(bending) * self._bearing

    def by_port_pullback(self, weights: Complex) -> Complex:
        """The same for `by_port`, with weights (..., 2, N, L)."""
        along = (weights * self._bearing).sum(axis=-3) * self._rate_by_stretch / self._stretch
        return -_lifted(self._kappa) * (
            _lifted(along) * self._bearing + _lifted(self._rate) * weights
        )

    @property
    def _elevation(self) -> Real:
        """The sources' w, (..., 1, L)."""
        return np.sqrt(np.maximum(1 - lengths(self.uv) ** 2, 0.0))[..., None, :]

    @property
    def _squared_m2(self) -> Real:
        """|p|², (..., N, 1)."""
        squared_m2 = np.vecdot(self._offsets_m, self._offsets_m)[..., None]
        return squared_m2 if self._heights_m is None else squared_m2 + self._heights_m**2

    @property
    def _rate(self) -> Any:
        """∂ log a / ∂(p·e)."""
        return (1j * self.wavenumber + self._kappa / self._stretch) / self._stretch

    @property
    def _rate_by_stretch(self) -> Any:
        return -(1j * self.wavenumber + 2 * self._kappa / self._stretch) / self._stretch**2

    @property
    def _stretching_m(self) -> Real:
        """∂q / ∂κ."""
        return (self._kappa * self._squared_m2 - self._along_m) / self._stretch

    @property
    def _bearing(self) -> Real:
        """The x and y of e − κp, (..., 2, N, L): q times the port's own direction to the source."""
        return self.uv.mT[..., None, :] - _lifted(self._kappa) * self._offsets_m.mT[..., None]

    @property
    def _local_uv(self) -> Real:
        return np.moveaxis(self._bearing / _lifted(self._stretch), -3, -1)

    def _pattern_slopes(self) -> tuple[Complex, Complex]:
        """∂(log gain) along `_bearing`, (..., 2, N, L), and along q, (..., N, L)."""
        assert self._pattern is not None
        local_uv = self._local_uv
        slopes = self._pattern.slopes(local_uv)
        by_stretch = -(slopes * local_uv).sum(axis=-1) / self._stretch
        return np.moveaxis(slopes, -1, -3) / _lifted(self._stretch), by_stretch


def _lifted(values: Complex | Real | complex) -> Any:
    """Values (..., N, L), or one number, with an axis before N for the parameters."""
    return values[..., None, :, :] if isinstance(values, np.ndarray) else values


def points_at(uv: Real, inverse_range_per_m: Real | float) -> Real:
    """Points (..., 3) = (u, v, κ), for directions (..., 2) and inverse ranges (...)."""
    kappa = np.broadcast_to(inverse_range_per_m, uv.shape[:-1])
    return np.concatenate([uv, kappa[..., None]], axis=-1)


def seen_from(points: Real, shift_m: Real) -> Real:
    """Points (..., 3) as they appear from a centre moved by `shift_m` = (x, y)."""
    uv, kappa = points[..., :2], points[..., 2:]
    stretch = np.sqrt(1 - kappa * (2 * uv @ shift_m[:, None] - kappa * (shift_m @ shift_m)))
    return np.concatenate([uv - kappa * shift_m, kappa], axis=-1) / np.maximum(stretch, _CLOSEST)
