"""How the antennas of a built array differ from one another."""

from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from fas.arrays import Complex, Indices, Real

_SCATTERER_DISTANCE = (0.3, 1.0)  # wavelengths


@dataclass(frozen=True, eq=False)
class AntennaFlaws:
    """Each port's own height and length, and the ripple that its mount puts on its pattern.

    The mount is a weak scatterer at d from the antenna, so the log gain towards η = (u, v) is
    ripple · exp(j 2π d·η / λ). No polynomial is that.

    Attributes:
        heights_m: Above the plane z = 0, (N,). Each port takes its piece of backplane with it.
        length_errors: Relative, (N,). They detune the antennas.
        ripple: (N,).
        scatterers: d / λ, (N, 2).
    """

    heights_m: Real
    length_errors: Real
    ripple: Complex
    scatterers: Real

    @classmethod
    def drawn(
        cls, ports: int, height_m: float, length: float, ripple: float, rng: np.random.Generator
    ) -> Self:
        """Flaws with these standard deviations of height and length, and this size of ripple."""
        heights, lengths = rng.standard_normal((2, ports))
        phases, bearings = np.exp(2j * np.pi * rng.random((2, ports)))
        scatterers = rng.uniform(*_SCATTERER_DISTANCE, ports) * bearings
        return cls(
            height_m * heights,
            length * lengths,
            ripple * phases,
            scatterers.view(float).reshape(-1, 2),
        )

    def log_gain(self, uv: Real) -> Complex:
        """That of ports 1 to n, (..., n, L), for directions (..., n, L, 2)."""
        own = slice(uv.shape[-3])
        turns = np.vecdot(uv, self.scatterers[own, None])
        return self.ripple[own, None] * np.exp(2j * np.pi * turns)

    def slopes(self, uv: Real) -> Complex:
        """Its derivatives along u and v, (..., n, L, 2)."""
        return 2j * np.pi * self.log_gain(uv)[..., None] * self.scatterers[: uv.shape[-3], None]

    def of_ports(self, rows: Indices) -> "AntennaFlaws":
        """Those in these rows, as ports 1 onward."""
        return AntennaFlaws(*(each[rows] for each in astuple(self)))
