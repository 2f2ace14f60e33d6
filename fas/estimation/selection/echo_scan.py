"""Where an echo would explain most of what a fit leaves."""

import math
from functools import lru_cache, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from fas.arrays import Complex, Real
from fas.estimation.fitting.beams import beams, unit_steering
from fas.estimation.fitting.fit import Fit
from fas.estimation.fitting.grid import Grid
from fas.estimation.fitting.likelihood import Workings
from fas.kernels.compiling import Kernel, Singles2, inner
from fas.kernels.matrices import orthonormal_basis

_LEAST_UNSPENT = 1e-3  # of a candidate's power, so that one on top of a fitted path stays finite


class EchoScan:
    """The score test for one more echo of one source of one frame, at any point.

    With Y = Π⊥ R A⁺ᴴ and E = A⁺ R A⁺ᴴ in each look, an echo a of source l and gain γ lowers the
    cost by 2 Re(γ* b) − s |γ|², where b = Σ aᴴ Y_l and s = Σ E_ll ‖Π⊥ a‖². But the source has
    already moved to absorb part of its echo. Letting it move back takes Σ_i Re(c_i γ)² off the
    second term, where c_i is the overlap of a with orthonormal derivatives along its point.
    """

    def __init__(self, fit: Fit, source: int) -> None:
        likelihood, width = fit.likelihood, fit.likelihood.width
        self._apertures = [state.aperture for state in likelihood.states]
        rows = slice(width * source, width * (source + 1) - (source in likelihood.pinned))
        looks = [_Look.of(look, source, rows) for look in fit.workings]
        gram = reduce(
            np.add, (look.energy * (look.slopes.conj() @ look.slopes.T).real for look in looks)
        )
        whitening = np.linalg.inv(
            np.linalg.cholesky(gram + 1e-9 * gram.trace() * np.eye(len(gram)))
        )
        self._whole = float(sum(look.size**2 * look.energy for look in looks))
        self._overlaps = 1 + len(gram)
        # The beams of these vectors are b, the c_i and what A has spent, as shares of the whole.
        self._vectors = [
            np.column_stack(
                [
                    look.size / self._whole * look.left,
                    look.size
                    * look.energy
                    / np.sqrt(2 * self._whole)
                    * (whitening @ look.slopes).T,
                    look.size * np.sqrt(look.energy / self._whole) * look.basis,
                ]
            )
            for look in looks
        ]

    def candidates(self, grid: Grid, most: int) -> tuple[Real, Complex]:
        """The points and the gains of the best few echoes."""
        [heights], [points] = grid.peaks(lambda tile: self._best(tile.steering)[:1], most)
        highest = np.argsort(-heights)[:most]
        chosen = points[highest[np.isfinite(heights[highest])]]
        _, real, imaginary = self._best(tuple(unit_steering(a, chosen) for a in self._apertures))
        return chosen, real + 1j * imaginary + 1e-9

    def _best(self, steering: tuple[Real, ...]) -> Real:
        """The fall in the cost as a share of the whole, and both parts of its γ: (3, G)."""
        sums = np.zeros((2 * self._overlaps + 1, steering[0].shape[1]), np.float32)
        for pair in zip(self._vectors, steering, strict=True):
            _add_look(sums, beams(*pair))
        return _best_gains(sums)


@Kernel
def _add_look(sums: Singles2, parts: Singles2) -> None:
    """The first beams add as they are. The power of the rest goes into the last sum."""
    for row in range(len(parts)):
        own, total = parts[row], sums[min(row, len(sums) - 1)]
        for point in range(len(own)):
            total[point] += own[point] if row < len(sums) - 1 else own[point] * own[point]


@Kernel
def _best_gains(sums: Singles2) -> Real:
    """As a share of the whole, the cost's second term is even |γ|² − Re(odd γ²).

    So the best γ is (even b* + odd* b) / (even² − |odd|²). It is four times as quick in real parts.
    """
    points, best = sums.shape[1], np.empty((3, sums.shape[1]), np.float32)
    even, odd_real, odd_imag = np.empty(points), np.zeros(points), np.zeros(points)
    for point in range(points):
        even[point] = 1.0 - sums[-1, point]
    for row in range(2, len(sums) - 1, 2):
        real, imag = sums[row], sums[row + 1]
        for point in range(points):
            even[point] -= real[point] * real[point] + imag[point] * imag[point]
            odd_real[point] += real[point] * real[point] - imag[point] * imag[point]
            odd_imag[point] += 2 * real[point] * imag[point]
    for point in range(points):
        a, b, c, d = sums[0, point], sums[1, point], odd_real[point], odd_imag[point]
        size = max(even[point], math.sqrt(c * c + d * d) + _LEAST_UNSPENT)
        scale = 1 / (size * size - c * c - d * d)
        gain_real, gain_imag = (
            scale * (size * a + c * a + d * b),
            scale * (c * b - d * a - size * b),
        )
        best[0, point], best[1, point], best[2, point] = (
            gain_real * a - gain_imag * b,
            gain_real,
            gain_imag,
        )
    return best


@lru_cache(maxsize=8)  # the search weighs each fit several times
def unexplained(fit: Fit) -> Real:
    """What one frame's fit leaves of each source's waveform, (L, both looks' channels), in nats."""
    parts = [
        _power(look.left[0]) / np.maximum(look.fitted[0].diagonal().real, 1e-9)
        for look in fit.workings
    ]
    return np.concatenate(parts).T


class _Look(NamedTuple):
    """One source in one look: Y_l, E_ll, its visible derivatives, A's basis, and a typical ‖a‖."""

    left: Complex
    energy: float
    slopes: Complex
    basis: Complex
    size: float

    @classmethod
    def of(cls, look: Workings, source: int, rows: slice) -> Self:
        tangent, steering = look.tangent, look.tangent.steering[0]
        own = look.state.aperture.mix(look.wave.response[0, :, source, None])
        return cls(
            left=look.left[0, :, source],
            energy=max(float(look.fitted[0, source, source].real), 1e-9),
            slopes=tangent.columns[0, :, rows].T,
            basis=orthonormal_basis(steering),
            size=math.sqrt(np.vdot(own, own).real),
        )


@inner
def _power(values: Complex | complex) -> Any:
    return values.real**2 + values.imag**2
