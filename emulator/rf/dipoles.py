"""Mutual coupling of parallel thin dipoles, by the induced-EMF method."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import sici

from emulator.rf.antenna_flaws import AntennaFlaws
from emulator.scene import Wall
from fas.arrays import Complex, Indices, Real
from fas.geometry import SPEED_OF_LIGHT_M_S

REFERENCE_OHM = 50.0

_FREE_SPACE_OHM = 376.730313
_STEP = 1e-6  # of a wavelength, for the gradient


@dataclass(frozen=True)
class Dipoles:
    """Parallel centre-fed dipoles lying in the array's plane, on 50 Ω loads.

    Each carries a sinusoidal current, and a series inductor tunes it to resonance at the carrier.

    Attributes:
        frequency_hz: The carrier.
        length: From tip to tip, in carrier wavelengths.
        orientation_deg: The wires' bearing, from +x towards +y.
        strength: The factor on the mutual impedances within the array; 0 uncouples it.
        radius: The wires' radius, in carrier wavelengths.
        backplane: How far below the ports a conducting plane lies, likewise; 0 for none.
        flaws: How the ports' antennas differ.
        walls: The mirrors that a VNA sees. Echoes of echoes are left out.
    """

    frequency_hz: float
    length: float = 0.45
    orientation_deg: float = 90.0
    strength: float = 1.0
    radius: float = 0.003
    backplane: float = 0.0
    flaws: AntennaFlaws | None = None
    walls: tuple[Wall, ...] = ()

    def phase_centres_m(self, ports: int) -> Real:
        """Their heights, (N,). That of an antenna and its image together lies on the backplane."""
        return self._heights_m(np.arange(ports)) - self.backplane * self._wavelength_m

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

    def scattering(
        self, positions_m: Real, probes_m: Real, frequencies_hz: Real, rows: Indices | None = None
    ) -> Complex:
        """S (F, N + P, N + P) of the ports at (N, 2), then of probe dipoles at (P, 3).

        The ports are those of `rows` in the layout, or else the first. Recent results are
        remembered, to the nanometre, since a switch visits a layout many times.
        """
        rows = np.arange(len(positions_m)) if rows is None else rows
        ports_m = np.column_stack([positions_m, self._heights_m(rows)])
        places_m = tuple(np.concatenate([ports_m, probes_m]).round(9).flat)
        return np.array([_remembered(self, places_m, tuple(rows), f) for f in frequencies_hz])

    def matrix(self, positions_m: Real) -> Complex:
        """C = (Z_A + Z_L)(Z + Z_L)⁻¹, which is the identity for like dipoles far apart."""
        ports = positions_m.shape[-2]
        first, second = np.triu_indices(ports, k=1)
        heights_m = self._heights_m(np.arange(ports))
        loaded = np.zeros((*positions_m.shape[:-2], ports, ports), dtype=complex)
        loaded[..., first, second] = self._relative(
            positions_m[..., first, :] - positions_m[..., second, :],
            heights_m[first] - heights_m[second],
        )
        own = 1 + self._detuning_ohm(np.arange(ports)) / (self._port_ohm.real + REFERENCE_OHM)
        return np.asarray(np.linalg.inv(np.diag(own) + loaded + loaded.mT))

    def pullback(self, positions_m: Real, sensitivity: Complex) -> Real:
        """The gradient (..., N, 2), per metre, of Re tr(sensitivityᴴ C)."""
        coupling = self.matrix(positions_m)
        weights = -coupling @ sensitivity.conj() @ coupling
        apart_m = positions_m[..., :, None, None, :] - positions_m[..., None, :, None, :]
        heights_m = self._heights_m(np.arange(positions_m.shape[-2]))
        rise_m = np.subtract.outer(heights_m, heights_m)[..., None]
        step_m = _STEP * self._wavelength_m
        ahead, behind = (self._relative(apart_m + s * np.eye(2), rise_m) for s in (step_m, -step_m))
        slopes = (ahead - behind) / (2 * step_m)
        return np.asarray(((weights + weights.mT)[..., None] * slopes).sum(axis=-2).real)

    def _scattering_at(self, places_m: Real, rows: Indices, frequency_hz: float) -> Complex:
        ports = len(rows)
        impedance_ohm = self._between_ohm(places_m, places_m, rows, frequency_hz)
        for wall in self.walls:
            images_m = wall.mirrored(places_m)
            echoes_ohm = self._between_ohm(places_m, images_m, rows, frequency_hz)
            impedance_ohm += wall.reflection * echoes_ohm
        impedance_ohm[ports:, :ports] = impedance_ohm[:ports, ports:].T
        impedance_ohm[:ports, :ports] *= np.where(np.eye(ports), 1.0, self.strength)
        own_ohm = np.full(len(places_m), -1j * self._self_ohm.imag)
        own_ohm[:ports] = self._detuning_ohm(rows) - 1j * self._port_ohm.imag
        loads_ohm = own_ohm * frequency_hz / self.frequency_hz + REFERENCE_OHM
        loaded_ohm = impedance_ohm + np.diag(loads_ohm)
        return np.asarray(np.eye(len(places_m)) - 2 * REFERENCE_OHM * np.linalg.inv(loaded_ohm))

    def _between_ohm(
        self, places_m: Real, others_m: Real, rows: Indices, frequency_hz: float
    ) -> Complex:
        """From each antenna to each of the others. From a probe to a port, use the way back."""
        ports = len(rows)
        apart_m = others_m - places_m[:, None]
        impedance_ohm = self.mutual_ohm(apart_m, frequency_hz)
        if self.backplane:
            below_m = apart_m[:ports].copy()
            below_m[:, :ports, 2] = 0.0
            below_m[..., 2] += 2 * self.backplane * self._wavelength_m
            impedance_ohm[:ports] -= self.mutual_ohm(below_m, frequency_hz)
        if self.flaws is not None:
            towards_m = apart_m[:ports, ports:]
            uv = np.zeros((len(self.flaws.ripple), *towards_m.shape[1:-1], 2))
            uv[rows] = towards_m[..., :2] / np.linalg.norm(towards_m, axis=-1, keepdims=True)
            impedance_ohm[:ports, ports:] *= np.exp(self.flaws.log_gain(uv)[rows])
        return impedance_ohm

    def _relative(self, apart_m: Real, rise_m: Real) -> Complex:
        mutual_ohm = self.strength * self._ports_ohm(apart_m, rise_m)
        return mutual_ohm / (self._port_ohm.real + REFERENCE_OHM)

    def _ports_ohm(self, apart_m: Real, rise_m: Real | float) -> Complex:
        """The impedance at the carrier between two ports (..., 2) apart, one above the other."""
        impedance_ohm = self.mutual_ohm(_in_space(apart_m, rise_m), self.frequency_hz)
        if self.backplane:
            image_m = _in_space(apart_m, 2 * self.backplane * self._wavelength_m)
            impedance_ohm = impedance_ohm - self.mutual_ohm(image_m, self.frequency_hz)
        return impedance_ohm

    def _heights_m(self, rows: Indices) -> Real:
        return np.zeros(len(rows)) if self.flaws is None else self.flaws.heights_m[rows]

    def _detuning_ohm(self, rows: Indices) -> Complex:
        """The reactance that its error in length gives each port."""
        if self.flaws is None:
            return np.zeros(len(rows), dtype=complex)
        return 1j * self._reactance_slope_ohm * self.flaws.length_errors[rows]

    @cached_property
    def _reactance_slope_ohm(self) -> float:
        longer = replace(self, length=self.length * (1 + _STEP))
        return (longer._self_ohm - self._self_ohm).imag / _STEP

    @cached_property
    def _port_ohm(self) -> complex:
        return complex(self._ports_ohm(np.zeros(2), 0.0))

    @property
    def _wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.frequency_hz

    @cached_property
    def _self_ohm(self) -> complex:
        return complex(self.mutual_ohm(np.zeros(3), self.frequency_hz))


@lru_cache(maxsize=512)
def _remembered(
    dipoles: Dipoles, coordinates_m: tuple[float, ...], rows: tuple[int, ...], frequency_hz: float
) -> Complex:
    return dipoles._scattering_at(np.reshape(coordinates_m, (-1, 3)), np.array(rows), frequency_hz)


def _in_space(plane_m: Real, z_m: Real | float) -> Real:
    return np.concatenate([plane_m, np.broadcast_to(z_m, plane_m.shape[:-1])[..., None]], axis=-1)


def _e1_imaginary(x: Real) -> Complex:
    """E₁(jx), for x > 0."""
    sine, cosine = sici(x)
    return np.asarray(-cosine + 1j * (sine - math.pi / 2))
