"""Mutual coupling of parallel thin dipoles, by the induced-EMF method."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import sici

from fas.arrays import Complex, Real
from fas.geometry import SPEED_OF_LIGHT_M_S

REFERENCE_OHM = 50.0

_FREE_SPACE_OHM = 376.730313
_STEP = 1e-6  # of a wavelength, for the gradient


@dataclass(frozen=True)
class Dipoles:
    """Identical centre-fed dipoles lying in the array's plane, on 50 Ω loads.

    Each carries a sinusoidal current, and a series inductor tunes it to resonance at the carrier.

    Attributes:
        frequency_hz: The carrier.
        length: From tip to tip, in carrier wavelengths.
        orientation_deg: The wires' bearing, from +x towards +y.
        strength: The factor on the mutual impedances within the array; 0 uncouples it.
        radius: The wires' radius, in carrier wavelengths.
    """

    frequency_hz: float
    length: float = 0.45
    orientation_deg: float = 90.0
    strength: float = 1.0
    radius: float = 0.003

    def mutual_ohm(self, apart_m: Real, frequency_hz: float) -> Complex:
        """The impedance (...) between two dipoles (..., 3) apart; at zero, the self-impedance.

        With h the half length, s the stagger and ρ the distance between the axes,
        Z = −η/(8π sin² kh) Σ_m w_m Σ_± e^(±jkz) E₁(jk(√(ρ² + z²) ± z)), where z = s + m·h for m
        from −2 to 2, and w is (1, −2 cos kh, 1) convolved with itself. The radius is added to ρ
        in quadrature.
        """
        wavelength_m, bearing = self._wavelength_m, math.radians(self.orientation_deg)
        k, half_m = 2 * math.pi * frequency_hz / SPEED_OF_LIGHT_M_S, self.length * wavelength_m / 2
        stagger_m = apart_m @ (math.cos(bearing), math.sin(bearing), 0.0)
        across_m = apart_m @ (-math.sin(bearing), math.cos(bearing), 0.0)
        rho_m2 = across_m**2 + apart_m[..., 2] ** 2 + (self.radius * wavelength_m) ** 2
        z_m = np.abs(stagger_m[..., None] + half_m * np.arange(-2, 3))
        ahead_m = np.sqrt(rho_m2[..., None] + z_m**2) + z_m
        behind_m = rho_m2[..., None] / ahead_m  # the same root less z, without cancellation
        turn = np.exp(1j * k * z_m)
        terms = turn * _e1_imaginary(k * ahead_m) + turn.conj() * _e1_imaginary(k * behind_m)
        taps = (1.0, -2 * math.cos(k * half_m), 1.0)
        scale_ohm = -_FREE_SPACE_OHM / (8 * math.pi * math.sin(k * half_m) ** 2)
        return np.asarray(scale_ohm * terms @ np.convolve(taps, taps))

    def scattering(self, positions_m: Real, probes_m: Real, frequencies_hz: Real) -> Complex:
        """S (F, N + P, N + P) of the ports at (N, 2), then of probe dipoles at (P, 3).

        Recent results are remembered, to the nanometre, since a switch visits a layout many times.
        """
        places_m = tuple(np.concatenate([_in_space(positions_m), probes_m]).round(9).flat)
        return np.array([_remembered(self, places_m, len(positions_m), f) for f in frequencies_hz])

    def _scattering_at(self, places_m: Real, ports: int, frequency_hz: float) -> Complex:
        impedance_ohm = self.mutual_ohm(places_m[:, None] - places_m, frequency_hz)
        impedance_ohm[:ports, :ports] *= np.where(np.eye(ports), 1.0, self.strength)
        tuning_ohm = -1j * self._self_ohm.imag * frequency_hz / self.frequency_hz
        identity = np.eye(len(places_m))
        loaded_ohm = impedance_ohm + (tuning_ohm + REFERENCE_OHM) * identity
        return np.asarray(identity - 2 * REFERENCE_OHM * np.linalg.inv(loaded_ohm))

    def matrix(self, positions_m: Real) -> Complex:
        """C = (Z_A + Z_L)(Z + Z_L)⁻¹, which is the identity for dipoles far apart."""
        ports = positions_m.shape[-2]
        first, second = np.triu_indices(ports, k=1)
        loaded = np.zeros((*positions_m.shape[:-2], ports, ports), dtype=complex)
        loaded[..., first, second] = self._relative(
            positions_m[..., first, :] - positions_m[..., second, :]
        )
        return np.asarray(np.linalg.inv(np.eye(ports) + loaded + loaded.mT))

    def pullback(self, positions_m: Real, sensitivity: Complex) -> Real:
        """The gradient (..., N, 2), per metre, of Re tr(sensitivityᴴ C)."""
        coupling = self.matrix(positions_m)
        weights = -coupling @ sensitivity.conj() @ coupling
        apart_m = positions_m[..., :, None, None, :] - positions_m[..., None, :, None, :]
        step_m = _STEP * self._wavelength_m
        steps_m = step_m * np.eye(2)
        slopes = (self._relative(apart_m + steps_m) - self._relative(apart_m - steps_m)) / step_m
        return np.asarray(((weights + weights.mT)[..., None] * slopes / 2).sum(axis=-2).real)

    def _relative(self, apart_m: Real) -> Complex:
        mutual_ohm = self.strength * self.mutual_ohm(_in_space(apart_m), self.frequency_hz)
        return mutual_ohm / (self._self_ohm.real + REFERENCE_OHM)

    @property
    def _wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.frequency_hz

    @cached_property
    def _self_ohm(self) -> complex:
        return complex(self.mutual_ohm(np.zeros(3), self.frequency_hz))


@lru_cache(maxsize=512)
def _remembered(
    dipoles: Dipoles, coordinates_m: tuple[float, ...], ports: int, frequency_hz: float
) -> Complex:
    return dipoles._scattering_at(np.reshape(coordinates_m, (-1, 3)), ports, frequency_hz)


def _in_space(plane_m: Real) -> Real:
    return np.concatenate([plane_m, np.zeros_like(plane_m[..., :1])], axis=-1)


def _e1_imaginary(x: Real) -> Complex:
    """E₁(jx), for x > 0."""
    sine, cosine = sici(x)
    return np.asarray(-cosine + 1j * (sine - math.pi / 2))
