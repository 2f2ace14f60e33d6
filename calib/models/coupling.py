"""Mutual coupling C(R): from one measured S-matrix, or from a model of any layout."""

import cmath
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from fas.arrays import Complex, Indices, Real
from fas.kernels.compiling import Complexes2, Kernel

BAND_EDGES = np.array([0.35, 0.5, 0.7, 1.0, 1.5, 3.0])
"""The distances, in wavelengths, that part pairs whose coupling is known about equally well."""

_TINY_M = 1e-12  # a search may try two ports in one place


def coupling_from_s(s: Complex, null_reflection: complex = 1.0) -> Complex:
    """C ∝ νI − S for S-matrices (..., N, N), scaled so that a lone port receives 1.

    ν is the reflection of a port that carries no current. It is 1 for an ideal thin dipole seen
    at its feed; a thicker element, or a reference plane further back, turns it a little.
    """
    coupling = null_reflection * np.eye(s.shape[-1]) - s
    own = np.linalg.inv(coupling).diagonal(axis1=-2, axis2=-1).mean()
    return np.asarray(coupling * own)


@dataclass(frozen=True, eq=False)
class MeasuredCoupling:
    """The coupling of one layout, (N, N). It does not follow the ports."""

    measured: Complex

    def matrix(self, positions_m: Real) -> Complex:
        """The measured matrix, whatever the positions (..., N, 2)."""
        return np.broadcast_to(self.measured, (*positions_m.shape[:-2], *self.measured.shape))

    def pullback(self, positions_m: Real, sensitivity: Complex) -> Real:
        """Zero."""
        return np.zeros_like(positions_m)


@dataclass(frozen=True, eq=False)
class PairCoupling:
    """C(R) = (B + K(R))⁻¹, where K holds one function of the vector between two like elements.

    K_ij = e^(−jkd) Σ_m Σ_q c_mq (λ/2d)^m e^(2jqφ), for m from 1 to M and q from −Q to Q: an
    outgoing wave with its near-field terms, and any pattern over the bearing φ that reciprocity
    allows. The inverse adds up all multiple scattering.

    Attributes:
        wavelength_m: λ.
        coefficients: c, (M, 2Q + 1).
        constant: B, (N, N): each port's own term, and what the pairs that never move add to K.
        closest_m: The least distance measured. Closer in, the sum is held at its value there.
        null_reflection: ν, for `coupling_from_s`.
    """

    wavelength_m: float
    coefficients: Complex
    constant: Complex
    closest_m: float
    null_reflection: complex = 1.0

    def matrix(self, positions_m: Real) -> Complex:
        """C, (..., n, n), of ports 1 to n at (..., n, 2)."""
        return self._inverse(self.mutual(pair_vectors(positions_m)), positions_m.shape[-2])

    def mutual(self, apart_m: Complex) -> Complex:
        """K for separations written as x + jy."""
        return self._mutual(apart_m)[0]

    def pullback(self, positions_m: Real, sensitivity: Complex) -> Real:
        """The gradient (..., n, 2), per metre, of Re tr(sensitivityᴴ C)."""
        ports, parts = positions_m.shape[-2], self._mutual(pair_vectors(positions_m))
        coupling, (first, second) = self._inverse(parts[0], ports), pairs(ports)
        by_entry = -coupling @ sensitivity.conj() @ coupling
        pulls = (parts[1:] * (by_entry + by_entry.mT)[..., first, second]).real
        return np.moveaxis(pulls @ incidence(ports).real, 0, -1)

    def _mutual(self, apart_m: Complex) -> Complex:
        """K and its slopes along x and y, (3, ...)."""
        parts = _mutual(
            np.reshape(apart_m, (1, -1)), self.coefficients, self.wavelength_m, self.closest_m
        )
        return parts.reshape(3, *np.shape(apart_m))

    def factors(self, apart_m: Complex) -> tuple[Complex, Complex]:
        """The radial (..., M) and angular (..., 2Q + 1) factors of each term of K."""
        distance_m = np.abs(apart_m).clip(_TINY_M)
        nearness = self.wavelength_m / 2 / np.maximum(distance_m, self.closest_m)
        wave = np.exp(-2j * math.pi / self.wavelength_m * distance_m)
        radial = wave[..., None] * _powers_of(nearness, len(self._powers))
        turns = _powers_of((apart_m / distance_m) ** 2, int(self._harmonics[-1]))
        level = np.ones_like(wave)[..., None]
        return radial, np.concatenate([turns[..., ::-1].conj(), level, turns], axis=-1)

    @property
    def _powers(self) -> Indices:
        return np.arange(1, len(self.coefficients) + 1)

    @property
    def _harmonics(self) -> Indices:
        return np.arange(self.coefficients.shape[1]) - self.coefficients.shape[1] // 2

    def _inverse(self, mutual: Complex, ports: int) -> Complex:
        first, second = pairs(ports)
        loaded = np.zeros((*mutual.shape[:-1], ports, ports), dtype=complex)
        loaded[..., first, second] = loaded[..., second, first] = mutual
        return np.asarray(np.linalg.inv(loaded + self.constant[:ports, :ports]))


@Kernel
def _mutual(
    apart_m: Complexes2, coefficients: Complexes2, wavelength_m: float, closest_m: float
) -> Complex:
    """The sum of `PairCoupling.factors`' terms and its slopes."""
    parts = np.empty((3, apart_m.size), np.complex128)
    powers, harmonics = coefficients.shape
    for pair, vector_m in enumerate(apart_m[0]):
        distance_m = max(math.sqrt(vector_m.real**2 + vector_m.imag**2), _TINY_M)
        heading, nearness = (
            vector_m * (1 / distance_m),
            wavelength_m / 2 / max(distance_m, closest_m),
        )
        level = decay = turning = 0j
        wave = cmath.rect(1.0, -math.tau * distance_m / wavelength_m)
        for harmonic in range(harmonics):
            q = harmonic - harmonics // 2
            term = wave
            for _ in range(2 * abs(q)):
                term *= heading if q > 0 else heading.conjugate()
            for power in range(powers):
                term *= nearness
                own = term * coefficients[power, harmonic]
                level, decay, turning = level + own, decay + (power + 1) * own, turning + q * own
        outward = -1j * (math.tau / wavelength_m) * level - decay * (
            (distance_m > closest_m) / distance_m
        )
        sideways = turning * 1j * (2 / distance_m)
        parts[0, pair] = level
        parts[1, pair] = outward * heading.real - sideways * heading.imag
        parts[2, pair] = outward * heading.imag + sideways * heading.real
    return parts


def distance_band(distances: Real) -> Indices:
    """The band that each distance, in wavelengths, lies in."""
    return np.searchsorted(BAND_EDGES, distances)


@cache
def pairs(ports: int) -> tuple[Indices, Indices]:
    """The lower and the higher row of each pair of ports."""
    first, second = np.triu_indices(ports, k=1)
    return first, second


def pair_vectors(positions_m: Real) -> Complex:
    """From the second port of each pair to the first, as x + jy, (..., pairs)."""
    first, second = pairs(positions_m.shape[-2])
    points_m = positions_m[..., 0] + 1j * positions_m[..., 1]
    return np.asarray(points_m[..., first] - points_m[..., second])


@cache
def incidence(ports: int) -> Complex:
    """How `pair_vectors` follow each port: 1, −1 or 0, (pairs, N)."""
    first, second = pairs(ports)
    identity = np.eye(ports, dtype=complex)
    return np.asarray(identity[first] - identity[second])


def _powers_of(base: Real | Complex, count: int) -> Complex:
    return np.cumprod(np.broadcast_to(base[..., None], (*base.shape, count)), axis=-1)
