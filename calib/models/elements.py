"""How each port's antenna differs from a point that stands where the port does."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from fas import InputError
from fas.arrays import Complex, Indices, Real, stacked
from fas.kernels.compiling import Complexes3, Complexes4, Indices2, Kernel, Reals4


@dataclass(frozen=True, eq=False)
class Elements:
    """Port n has the log gain jk (x_n u + y_n v) + Σ_t c_nt u^a v^b, towards (u, v) from itself.

    What all ports share of a pattern is left out: a far source does not show it.

    Attributes:
        wavenumber: k, in radians per metre.
        offsets_m: The x, y and z of each phase centre from its port, (N, 3). The manifold takes
            z as a height. A stage's offset is not in here, but in `StageErrors`.
        coefficients: c, (N, T), in the order of `exponents`.
    """

    wavenumber: float
    offsets_m: Real
    coefficients: Complex

    @cached_property
    def degree(self) -> int:
        """The polynomial's."""
        return degree_of(self.coefficients.shape[1])

    def log_gain(self, uv: Real) -> Complex:
        """That of ports 1 to n, (..., n, L), for directions (..., n, L, 2)."""
        return self._polynomials(uv, self._with_slopes[:, :1])[..., 0]

    def slopes(self, uv: Real) -> Complex:
        """Its derivatives along u and v, (..., n, L, 2)."""
        return self._polynomials(uv, self._with_slopes[:, 1:])

    def of_ports(self, rows: Indices) -> "Elements":
        """Those in these rows, as ports 1 onward."""
        return Elements(self.wavenumber, self.offsets_m[rows], self.coefficients[rows])

    def _polynomials(self, uv: Real, coefficients: Complex) -> Complex:
        """Each port's K polynomials (N, K, T), at its directions: (..., n, L, K)."""
        if uv.shape[-3] > len(coefficients):
            raise InputError(
                f"There are patterns for {len(coefficients)} ports, not {uv.shape[-3]}."
            )
        each = stacked(uv, uv.shape[:-3], 3)
        values = np.zeros((*each.shape[:-1], coefficients.shape[1]), complex)
        _add_terms(values, each, coefficients, exponents(self.degree))
        return values.reshape(*uv.shape[:-1], coefficients.shape[1])

    @cached_property
    def _with_slopes(self) -> Complex:
        """The coefficients (N, 3, T) of the whole log gain, and of its slopes along u and v."""
        coefficients = self.coefficients.astype(complex)
        coefficients[:, 1:3] += 1j * self.wavenumber * self.offsets_m[:, :2]
        slopes = (_derivatives(self.degree) @ coefficients.T).transpose(2, 0, 1)
        return np.concatenate([coefficients[:, None], slopes], axis=1)


@Kernel
def _add_terms(values: Complexes4, uv: Reals4, coefficients: Complexes3, powers: Indices2) -> None:
    for row in range(len(uv)):
        for port in range(uv.shape[1]):
            for path in range(uv.shape[2]):
                u, v = uv[row, port, path, 0], uv[row, port, path, 1]
                for term in range(len(powers)):
                    monomial = u ** powers[term, 0] * v ** powers[term, 1]
                    for kind in range(values.shape[3]):
                        values[row, port, path, kind] += monomial * coefficients[port, kind, term]


@cache
def exponents(degree: int) -> Indices:
    """The (a, b) of 1, u, v, u², uv, v², …, up to a degree: (T, 2)."""
    return np.array([(total - b, b) for total in range(degree + 1) for b in range(total + 1)])


def degree_of(terms: int) -> int:
    """The highest degree that has at most so many terms."""
    return (math.isqrt(8 * terms + 1) - 3) // 2


def monomials(uv: Real, degree: int) -> Real:
    """u^a v^b, (..., T), at directions (..., 2)."""
    powers = np.ones((*uv.shape, degree + 1))
    for power in range(degree):
        powers[..., power + 1] = powers[..., power] * uv
    a, b = exponents(degree).T
    return powers[..., 0, a] * powers[..., 1, b]


@cache
def _derivatives(degree: int) -> Real:
    """The matrices (2, T, T) that take a polynomial's coefficients to those of its slopes."""
    powers = exponents(degree)
    lowered = powers - np.eye(2, dtype=int)[:, None]
    return (lowered[:, None] == powers[:, None]).all(axis=-1) * powers.T[:, None].astype(float)
