"""The array manifold: what a commanded layout receives from a direction."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from fas.arrays import Complex, Mask, Real
from fas.errors import InputError
from fas.geometry import SPEED_OF_LIGHT_M_S, coordinate_covariance

_CORRECTIONS = 5  # each shrinks what is left by the stages' scale error


class CouplingModel(Protocol):
    """Mutual coupling as a function of where ports 1 to N stand."""

    def matrix(self, positions_m: Real) -> Complex:
        """C(R), shape (..., N, N), for positions (..., N, 2)."""

    def pullback(self, positions_m: Real, sensitivity: Complex) -> Real:
        """The gradient (..., N, 2), per metre, of Re tr(sensitivityᴴ C(R))."""


class PositionModel(Protocol):
    """The systematic error of the stages that carry ports 1 to N."""

    def reached_m(self, commanded_m: Real) -> Real:
        """Where ports commanded to (..., N, 2) arrive on average."""


@dataclass(frozen=True, eq=False)
class Aperture:
    """The manifold at one layout: a(η) = M exp(+j 2π R η / λ), with η = (u, v).

    Attributes:
        positions_m: R, where the N radiating ports stand, (..., N, 2).
        wavelength_m: λ.
        mixing: M, from ports to receiver channels, (..., channels, N). None is the identity.
        position_covariance_m2: Each port's random position error, (N, 2, 2). None is no error.
    """

    positions_m: Real
    wavelength_m: float
    mixing: Complex | None = None
    position_covariance_m2: Real | None = None

    @property
    def channels(self) -> int:
        """The number of receiver channels."""
        return int((self.positions_m if self.mixing is None else self.mixing).shape[-2])

    @cached_property
    def phase_positions(self) -> Real:
        """2π R / λ: each port's phase in radians per unit of u and of v."""
        return self.positions_m * (2 * math.pi / self.wavelength_m)

    @cached_property
    def phase_covariance(self) -> Real:
        """S = (2π/λ)² Σ_r. A beam steered δ off a source loses about δᵀ S δ of its power."""
        return coordinate_covariance(self.phase_positions)

    @cached_property
    def lobe_radius(self) -> float:
        """det(S)^(-1/4): the mean radius of the main lobe in (u, v), to about −4.5 dB."""
        return float(max(np.linalg.det(self.phase_covariance), 1e-12) ** -0.25)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the ports that are heard lie on one line, to rounding."""
        heard = slice(None) if self.mixing is None else self.mixing.any(axis=0)
        narrow, wide = np.linalg.eigvalsh(coordinate_covariance(self.positions_m[heard]))
        return bool(narrow <= 1e-8 * wide)

    @cached_property
    def error_modes(self) -> Real:
        """(K, N, 2): the random error of `phase_positions` is Σ z_k mode_k with z ~ N(0, I)."""
        ports = self.positions_m.shape[-2]
        if self.position_covariance_m2 is None:
            return np.zeros((0, ports, 2))
        variances, axes = np.linalg.eigh(self.position_covariance_m2)
        port, axis = np.nonzero(variances > 0)
        modes = np.zeros((len(port), ports, 2))
        modes[np.arange(len(port)), port] = (
            axes[port, :, axis] * np.sqrt(variances[port, axis])[:, None]
        )
        return modes * (2 * math.pi / self.wavelength_m)

    def mix(self, at_ports: Complex) -> Complex:
        """Carry columns (..., N, L) from the ports to the receiver channels."""
        return at_ports if self.mixing is None else self.mixing @ at_ports

    def steering(self, uv: ArrayLike) -> Complex:
        """A = [a(η₁) … a(η_L)], shape (..., channels, L), for directions (..., L, 2)."""
        return self.mix(np.exp(1j * (self.phase_positions @ np.asarray(uv, dtype=float).mT)))

    def only(self, live: Mask) -> Self:
        """The same aperture, heard through the channels marked live."""
        mixing = np.eye(self.channels, dtype=complex) if self.mixing is None else self.mixing
        return replace(self, mixing=mixing[..., live, :])


@dataclass(frozen=True, eq=False)
class Manifold:
    """The array's response G C(R) a(η) at any commanded layout: ideal, or as calibrated.

    A layout of n positions stands for ports 1 to n, so the seed alone is a layout too.

    Attributes:
        frequency_hz: The carrier.
        coupling: C(R), evaluated at the positions reached.
        gains: G, each channel's complex gain, (N,).
        positions: The stages' systematic error.
        position_covariance_m2: Σp, each port's random error after a move, (N, 2, 2).
        terminated_standby_m: The standby layout (N, 2), if parked ports go on scattering into
            the others. None if they are disabled.
        trusted_spacing_m: The distance below which `coupling` is not sure. Design keeps to it.
    """

    frequency_hz: float
    coupling: CouplingModel | None = None
    gains: Complex | None = None
    positions: PositionModel | None = None
    position_covariance_m2: Real | None = None
    terminated_standby_m: Real | None = None
    trusted_spacing_m: float = 0.0

    def __post_init__(self) -> None:
        if not 0 < self.frequency_hz < math.inf:
            raise InputError(f"The frequency must be positive, not {self.frequency_hz:g} Hz.")

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength."""
        return SPEED_OF_LIGHT_M_S / self.frequency_hz

    def at(self, layout_m: ArrayLike) -> Aperture:
        """The response of commanded layouts (..., n, 2)."""
        positions_m = np.asarray(layout_m, dtype=float)
        if positions_m.ndim < 2 or positions_m.shape[-1] != 2:
            raise InputError(f"Positions must have shape N × 2, not {positions_m.shape}.")
        if not np.isfinite(positions_m).all():
            raise InputError("The positions hold non-finite values (NaN or infinity).")
        channels = positions_m.shape[-2]
        covariance_m2 = self.position_covariance_m2
        if covariance_m2 is not None:
            covariance_m2 = covariance_m2[:channels]
        parked = self.terminated_standby_m
        if self.coupling is not None and parked is not None and len(parked) > channels:
            positions_m = np.concatenate([positions_m, parked[channels:]])
            covariance_m2 = None
        if self.positions is not None:
            positions_m = self.positions.reached_m(positions_m)
        mixing = self._mixing(positions_m, channels)
        return Aperture(positions_m, self.wavelength_m, mixing, covariance_m2)

    def command_for(self, layout_m: Real) -> Real:
        """The commands that bring the ports to a layout (..., n, 2), on average."""
        commanded_m = layout_m
        if self.positions is not None:
            for _ in range(_CORRECTIONS):
                commanded_m = commanded_m + layout_m - self.positions.reached_m(commanded_m)
        return commanded_m

    def mixing_pullback(self, positions_m: Real, sensitivity: Complex) -> Real:
        """The gradient (..., N, 2), per metre reached, of Re tr(sensitivityᴴ G C(R))."""
        if self.coupling is None:
            return np.zeros_like(positions_m)
        if self.gains is not None:
            sensitivity = self.gains[: positions_m.shape[-2], None].conj() * sensitivity
        return self.coupling.pullback(positions_m, sensitivity)

    def _mixing(self, positions_m: Real, channels: int) -> Complex | None:
        if self.coupling is None:
            return None if self.gains is None else np.diag(self.gains[:channels])
        coupling = self.coupling.matrix(positions_m)[..., :channels, :]
        return coupling if self.gains is None else self.gains[:channels, None] * coupling
