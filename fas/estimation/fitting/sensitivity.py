"""How a fit answers to noise and to the calibration's errors, to first order."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, reduce
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from fas.arrays import Complex, Indices, Real, adjoint
from fas.directions.angles import onto_visible_disc
from fas.estimation.fitting.expansion import Signal
from fas.estimation.fitting.fit import Fit
from fas.estimation.fitting.likelihood import (
    STIFFENING,
    Likelihood,
    Workings,
    free_parameters,
    restricted,
    stiffened,
)
from fas.kernels.compiling import Kernel, Reals1, Reals3
from fas.kernels.matrices import invert
from fas.response.linearisation import Echoes
from fas.response.manifold import TAPER


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The cost near a fit, along all I parameters, every path's inverse range among them.

    The fitted waveforms hold noise: their covariance is P̂ = P + σ²(AᴴA)⁻¹. The estimator's
    covariance is therefore J(P)⁻¹ J(P̂) J(P)⁻¹, which exceeds the CRB at low SNR (Stoica and
    Nehorai, 1990).

    Attributes:
        likelihood: The model that has those parameters.
        parameters: The fit, (F, I), corrected for what it shows of a `TAPER`.
        gradient: The cost's, (F, I). It is zero but for the ranges that were not fitted.
        curvature: J(P), (F, I, I).
        scatter: J(P̂), the covariance of the gradient, (F, I, I).
        snr: The waveforms' covariance over the noise, at the centre, (F, L, L).
        pulls: For each cause, the gradient (F, I, K) that each of the calibration's errors adds.
        excess: The mean and the variance (F,) of the cost that those errors leave.
    """

    likelihood: Likelihood
    parameters: Real
    gradient: Real
    curvature: Real
    scatter: Real
    snr: Complex
    pulls: dict[str, Real] = field(default_factory=dict)
    excess: tuple[Real | float, Real | float] = (0.0, 0.0)
    _spreads: dict[tuple[int, ...], Real] = field(default_factory=dict, init=False)
    _moves: dict[tuple[int, ...], Real] = field(default_factory=dict, init=False)

    def spread(self, pinned: tuple[int, ...] = ()) -> Real:
        """J⁻¹, (F, I, I), with the inverse ranges of these paths held."""
        if pinned not in self._spreads:
            free = free_parameters(self.parameters.shape[1], pinned)
            self._spreads[pinned] = _inverses(self.curvature, free)
        return self._spreads[pinned]

    def covariances(
        self, rows: Indices, pinned: tuple[int, ...], widening: Real
    ) -> dict[str, Real]:
        """By cause, the covariance (F, R, R) of the parameters in `rows`, (F, R) or (R,).

        Where there is a misfit, `widening` (F,) is how many times the noise it is. It may lie
        evenly on all ports, or on a few that have much leverage, and the worse of these counts.
        """
        frames = np.arange(len(widening))[:, None] if rows.ndim > 1 else slice(None)
        spread = self.spread(pinned)[frames, rows]
        random = spread @ self.scatter @ spread.mT
        causes: dict[str, Real] = {"noise": random}
        if (by_errors := spread[..., self.likelihood.first_error :]).size:
            causes["positions"] = by_errors @ by_errors.mT
            causes["noise"] = random - causes["positions"]
        for cause, pulls in self.pulls.items():
            shifts = spread @ pulls
            causes[cause] = causes.get(cause, 0.0) + shifts @ shifts.mT
        if np.count_nonzero(widening > 1):
            even = random * (widening - 1)[:, None, None]
            moves = self._jackknife(pinned).mT[frames, rows] * (widening > 1)[:, None, None]
            uneven = moves @ moves.mT
            is_uneven = np.linalg.trace(uneven - even)[:, None, None] > 0
            causes["misfit"] = causes.get("misfit", 0.0) + np.where(is_uneven, uneven, even)
        return causes

    def deviations(self, rows: Indices, pinned: tuple[int, ...], widening: Real) -> Real:
        """Their standard deviations (F, R), from all causes."""
        covariance = reduce(np.add, self.covariances(rows, pinned, widening).values())
        return np.sqrt(covariance.diagonal(axis1=1, axis2=2))

    def _jackknife(self, pinned: tuple[int, ...]) -> Real:
        """How far the parameters would move without each channel, (F, N, I)."""
        if pinned not in self._moves:
            gradients, hessians = self._without_each_channel
            free = free_parameters(self.parameters.shape[1], pinned)
            hessians = stiffened(restricted(hessians, free) if pinned else hessians)
            self._moves[pinned] = np.linalg.solve(hessians, (gradients * free)[..., None])[..., 0]
        return self._moves[pinned]

    @cached_property
    def _without_each_channel(self) -> tuple[Real, Real]:
        """The cost's gradient (F, N, I) and its Hessian (F, N, I, I)."""
        frames, size = self.parameters.shape
        channels = max(state.aperture.channels for state in self.likelihood.states)
        gradients = np.zeros((frames, channels, size))
        hessians = np.zeros((frames, channels, size, size))
        for state in self.likelihood.states:
            look = self.likelihood.workings(state, self.parameters)
            slopes = look.tangent.visible.swapaxes(1, 2)  # (F, N, I, L)
            heard, known = slopes.shape[1:3]
            gradients[:, :heard, :known] += 2 * np.vecdot(slopes, look.left[:, :, None]).real
            hessians[:, :heard, :known, :known] += (
                2 * (slopes @ look.fitted[:, None] @ adjoint(slopes)).real
            )
        whole = hessians.sum(axis=1, keepdims=True) + np.diag(self.likelihood.prior_curvature(size))
        return gradients - gradients.sum(axis=1, keepdims=True) / channels, whole - hessians


@Kernel
def _inverses(curvature: Reals3, free: Reals1) -> Real:
    """Those of the `stiffened` blocks of the free parameters, with zeros for the others."""
    inverses = curvature.copy()
    for frame in range(len(inverses)):
        own = inverses[frame]
        for row in range(len(free)):
            for column in range(len(free)):
                own[row, column] *= free[row] * free[column]
            own[row, row] = own[row, row] * STIFFENING + (1 - free[row])
        invert(own)
        for row in range(len(free)):
            own[row, row] *= free[row]
    return inverses


class _Calibration(NamedTuple):
    """The cost along the K errors z ~ N(0, I) that a calibration leaves.

    Attributes:
        gradient: (F, K).
        information: Their FIM M, (F, K, K).
        cross: The FIM's block C between the parameters and them, (F, I, K).
    """

    gradient: Real
    information: Real
    cross: Real


@lru_cache(maxsize=4)  # the tests of a fit and its description share it
def sensitivity(fit: Fit) -> Sensitivity:
    """Expand the cost round a fit of at least one source."""
    likelihood, parameters = fit.likelihood.with_ranges(fit.parameters)
    count, curvature = likelihood.count, np.zeros((*parameters.shape, parameters.shape[1]))
    signal = Signal(np.empty((len(parameters), count, count), complex), curvature)
    _, gradient, scatter = likelihood.expand(parameters, signal=signal)
    snr = signal.energy / likelihood.finest.snapshots[:, None, None]
    local = Sensitivity(likelihood, parameters, gradient, curvature, scatter, snr)
    looks, counts = [], {}
    for state in likelihood.states:
        if not state.aperture.uncertainty:
            continue
        look = likelihood.workings(state, parameters)
        if changes := state.aperture.uncertainty(look.wave):
            looks.append(_along(changes, look, likelihood.echoes(parameters), parameters.shape[1]))
            counts = {cause: change.shape[-3] for cause, change in changes.items()}
    if not looks:
        return local
    both = _Calibration(*(reduce(np.add, terms) for terms in zip(*looks, strict=True)))
    return _with_calibration(local, both, counts, held_ranges(fit.likelihood))


def _along(
    changes: Mapping[str, Complex], look: Workings, echoes: Echoes | None, size: int
) -> _Calibration:
    """One look's cost along the errors that make these changes, beside `size` parameters."""
    tangent = look.tangent
    values, vectors = np.linalg.eigh(look.signal)
    root = vectors * np.sqrt(2 * np.maximum(values, 0.0))[:, None, :]
    errors = tangent.unabsorbed([*changes.values()], echoes)
    # The FIM's entries are 2 Re tr(E Xᴴ Y), for visible changes X and Y and the energy E.
    by_errors, by_parameters = _real_rows(errors, root), _real_rows(tangent.visible, root)
    cross = np.zeros((len(errors), size, errors.shape[1]))
    cross[:, : by_parameters.shape[1]] = by_parameters @ by_errors.mT
    pulls = errors.reshape(*errors.shape[:2], -1) @ look.matched.conj().reshape(len(errors), -1, 1)
    return _Calibration(-2 * pulls[..., 0].real, by_errors @ by_errors.mT, cross)


def _real_rows(changes: Complex, root: Complex) -> Real:
    """Each of (F, K, N, L) times (F, L, L), flattened so that a dot product is Re tr(XᴴY)."""
    product = changes.reshape(len(changes), -1, changes.shape[-1]) @ root
    return product.reshape(*changes.shape[:2], -1).view(float)


def _with_calibration(
    local: Sensitivity, errors: _Calibration, counts: dict[str, int], held: tuple[int, ...]
) -> Sensitivity:
    """Carry the calibration's errors, and fit the `TAPER` among them in one Gauss-Newton step.

    The errors add ½ zᵀ (M − Cᵀ J⁻¹ C) z to the cost, which the tests of a fit expect. Eliminating
    the taper's, t, takes G C_tᵀ off the curvature and G M_t off the pulls: G = C_t (I + M_tt)⁻¹.
    """
    left = errors.information - errors.cross.mT @ local.spread(held) @ errors.cross
    edges = pairwise(accumulate(counts.values(), initial=0))
    places = {cause: slice(*ends) for cause, ends in zip(counts, edges, strict=True)}
    taper = places.get(TAPER, slice(0))
    information, cross = errors.information[:, taper], errors.cross[..., taper]
    gain = np.linalg.solve(information[..., taper] + np.eye(cross.shape[-1]), cross.mT).mT
    pulls = errors.cross - gain @ information
    joint = replace(
        local,
        gradient=local.gradient - np.vecdot(gain, errors.gradient[:, None, taper]),
        curvature=local.curvature - gain @ cross.mT,
        scatter=local.scatter - gain @ (cross + gain).mT,
        pulls={cause: pulls[..., own] for cause, own in places.items()},
        excess=(np.linalg.trace(left).clip(0) / 2, np.einsum("fjk,fjk->f", left, left) / 2),
    )
    if not cross.any():
        return joint
    step = -np.vecdot(joint.spread(held), joint.gradient[:, None])
    parameters = joint.parameters + step
    points = joint.likelihood.points(parameters)
    points[..., :2] = onto_visible_disc(points[..., :2])
    gradient = joint.gradient + np.vecdot(joint.curvature, step[:, None])
    return replace(joint, parameters=parameters, gradient=gradient)


def held_ranges(likelihood: Likelihood) -> tuple[int, ...]:
    """The paths whose inverse range a model does not fit."""
    return likelihood.pinned if likelihood.ranged else tuple(range(likelihood.paths))


def calibration_excess(fit: Fit) -> tuple[Real | float, Real | float]:
    """The mean and the variance (F,) of the cost that the calibration's errors leave in a fit."""
    likelihood = fit.likelihood
    if not (likelihood.count and any(state.aperture.uncertainty for state in likelihood.states)):
        return 0.0, 0.0
    return sensitivity(fit).excess
