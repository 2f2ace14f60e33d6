"""Where an echo would explain most of what a fit leaves."""

from functools import lru_cache, reduce
from typing import NamedTuple, Self

import numpy as np

from fas.arrays import Complex, Real, adjoint
from fas.estimation.fitting.fit import Fit
from fas.estimation.fitting.grid import Grid, beams, unit_steering
from fas.estimation.fitting.likelihood import State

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
        looks = [_Look.of(fit, state, source, rows) for state in likelihood.states]
        gram = np.sum(
            [look.energy * (look.slopes.conj() @ look.slopes.T).real for look in looks], 0
        )
        whitening = np.linalg.inv(
            np.linalg.cholesky(gram + 1e-9 * gram.trace() * np.eye(len(gram)))
        )
        self._overlaps = 1 + len(gram)
        self._vectors = [
            np.column_stack(
                [
                    look.size * look.left,
                    look.size * look.energy * (whitening @ look.slopes).T,
                    look.basis,
                ]
            )
            for look in looks
        ]
        self._weights = [float(look.size**2 * look.energy) for look in looks]

    def candidates(self, grid: Grid, most: int) -> tuple[Real, Complex]:
        """The points and the gains of the best few echoes."""
        [heights], [points] = grid.peaks(lambda tile: self._best(tile.steering)[0][None], most)
        highest = np.argsort(-heights)[:most]
        chosen = points[highest[np.isfinite(heights[highest])]]
        gains = self._best(tuple(unit_steering(a, chosen) for a in self._apertures))[1]
        return chosen, gains + 1e-9

    def _best(self, steering: tuple[Real, ...]) -> tuple[Real, Complex]:
        """The fall in the cost, and the γ that gives it, both (G,)."""
        found = [beams(*pair) for pair in zip(self._vectors, steering, strict=True)]
        whole = sum(self._weights)
        pull, *along = reduce(np.add, (each[: self._overlaps] for each in found)) / whole
        # As shares of the whole, the second term is even |γ|² − Re(odd γ²).
        odd = whole / 2 * reduce(np.add, (np.square(overlap) for overlap in along))
        even = 1 - whole / 2 * reduce(np.add, map(_power, along))
        for each, weight in zip(found, self._weights, strict=True):
            even -= weight / whole * _power(each[self._overlaps :]).sum(axis=0)
        even = np.maximum(even, np.abs(odd) + _LEAST_UNSPENT)
        gains = (even * pull.conj() + odd.conj() * pull) / (even**2 - _power(odd))
        return whole * (gains * pull).real, gains


@lru_cache(maxsize=8)  # the search weighs each fit several times
def unexplained(fit: Fit) -> Real:
    """What one frame's fit leaves of each source's waveform, (L, both looks' channels), in nats."""
    parts = []
    for state in fit.likelihood.states:
        tangent = fit.likelihood.tangent(state, fit.parameters)
        matched = state.energy[0] @ adjoint(tangent.pseudo_inverse[0])
        fitted = tangent.pseudo_inverse[0] @ matched
        left = matched - tangent.steering[0] @ fitted
        parts.append(_power(left) / fitted.diagonal().real.clip(1e-9))
    return np.concatenate(parts).T


class _Look(NamedTuple):
    """One source in one look: Y_l, E_ll, its visible derivatives, A's basis, and a typical ‖a‖."""

    left: Complex
    energy: float
    slopes: Complex
    basis: Complex
    size: float

    @classmethod
    def of(cls, fit: Fit, state: State, source: int, rows: slice) -> Self:
        tangent = fit.likelihood.tangent(state, fit.parameters)
        basis, weights = np.linalg.qr(tangent.steering[0]).Q, tangent.pseudo_inverse[0, source]
        matched = state.energy[0] @ weights.conj()
        return cls(
            left=matched - basis @ (adjoint(basis) @ matched),
            energy=max(float((weights @ matched).real), 1e-9),
            slopes=tangent.visible[0, rows, :, source],
            basis=basis,
            size=float(np.linalg.norm(state.aperture.mix(tangent.wave.response[0])[:, source])),
        )


def _power(values: Complex) -> Real:
    return values.real**2 + values.imag**2
