"""From a fit to an estimate that says how far it can be trusted."""

from itertools import compress

import numpy as np

from fas.arrays import Indices, Mask, Real
from fas.estimation.assumptions import Assumptions
from fas.estimation.fitting.fit import RIVAL_NATS, Fit, Rival
from fas.estimation.fitting.newton import ON_HORIZON
from fas.estimation.fitting.sensitivity import held_ranges, sensitivity
from fas.estimation.result import Doubt, Echo, Estimate
from fas.estimation.selection.detection import misfit, residual
from fas.estimation.selection.ranging import NEAR_DEVIATIONS, Curvature, curvature

_WRONG_RANGE_DEVIATIONS = 4.4  # two-sided, once in 10⁵
# The bias at the range's limit counts as this many deviations. In a linear model that is the
# narrowest error bar whose 95% region still holds 90% of the truths at the worst range.
_LIMIT_DEVIATIONS = 2.25


def describe(fit: Fit, assumptions: Assumptions, flags: dict[Doubt, Mask]) -> list[Estimate]:
    """Each frame's estimate, with the doubts in `flags` and those that the fit itself raises."""
    likelihood, count = fit.likelihood, fit.likelihood.count
    aperture = likelihood.finest.aperture
    if count == 0:
        empty = np.empty((0, 2)), np.empty((0, 0)), np.empty((0, 0), complex)
        nothing = Estimate(*empty, (Doubt.NO_SIGNAL,), seen_from_m=aperture.centre_m)
        return [nothing] * likelihood.frames

    local, widening, bend = sensitivity(fit), misfit(fit), curvature(fit)
    frames = np.arange(likelihood.frames)[:, None]
    order = np.argsort(-local.snr.diagonal(axis1=1, axis2=2).real, axis=1)
    points = local.likelihood.points(local.parameters)[frames, order]
    uv = points[..., :2]
    snr = aperture.at_centre(-uv, local.snr[frames[..., None], order[:, :, None], order[:, None]])

    held = held_ranges(likelihood)
    spread = local.spread(held)
    rows = (3 * order[:, :, None] + np.arange(2)).reshape(len(order), -1)
    budget = local.covariances(rows, held, widening)
    is_far = np.array([row in held and not aperture.focus_per_m for row in range(count)])[order]
    limit_per_m = np.minimum(bend.upper_limit_per_m[frames, order], 1 / aperture.nearest_m) * is_far
    # How the directions would shift, (F, 2L, L), if each source in turn stood at its limit.
    shifts = spread[frames, rows] @ local.curvature[frames, 3 * order + 2].mT * limit_per_m[:, None]
    far_bias = shifts @ shifts.mT
    if assumptions.finds_range:
        budget["range"] = far_bias / _LIMIT_DEVIATIONS**2
    is_ambiguous = np.zeros(likelihood.frames, bool)
    for frame, rivals in enumerate(fit.rivals):
        if rivals:
            scatter = budget.setdefault("ambiguity", np.zeros_like(far_bias))
            scatter[frame], is_ambiguous[frame] = _among(rivals, order[frame], widening[frame])
    std_per_m = (
        local.deviations(3 * order + 2, held, widening) if likelihood.ranged else 0.0 * is_far
    )

    flags = flags | {Doubt.AMBIGUOUS: is_ambiguous} | _doubts(fit, assumptions, widening, bend)
    raised = np.array([*flags.values()]).T.tolist()
    covariance = sum(budget.values(), np.zeros(()))
    return [
        Estimate(
            uv[frame],
            covariance[frame],
            snr[frame],
            tuple(compress(flags, raised[frame])),
            inverse_range_per_m=points[frame, :, 2],
            inverse_range_std_per_m=std_per_m[frame],
            inverse_range_limit_per_m=limit_per_m[frame],
            far_bias_uv=far_bias[frame],
            echoes=_echoes(fit, bend, order[frame]) if likelihood.hosts else (),
            seen_from_m=aperture.centre_m,
            budget={cause: part[frame] for cause, part in budget.items()},
        )
        for frame in range(likelihood.frames)
    ]


def _among(rivals: tuple[Rival, ...], order: Indices, widening: float) -> tuple[Real, bool]:
    """The rivals' mean square offset (2L, 2L), by their odds, and whether a lobe is a close one."""
    is_lobe = np.array([rival.is_lobe for rival in rivals])
    nats = np.array([rival.nats for rival in rivals]) / np.where(is_lobe, widening, 1.0)
    odds = np.exp(-nats.clip(0, 100))
    offsets = np.array([rival.offsets_uv[order].ravel() for rival in rivals])
    return offsets.T * (odds / (1 + odds.sum())) @ offsets, bool((nats[is_lobe] < RIVAL_NATS).any())


def _doubts(
    fit: Fit, assumptions: Assumptions, widening: Real, bend: Curvature
) -> dict[Doubt, Mask]:
    likelihood = fit.likelihood
    uv = likelihood.directions(fit.parameters)
    few_snapshots: Mask = likelihood.finest.snapshots <= likelihood.count
    return {
        Doubt.MISFIT: (widening > 1) & ~few_snapshots,
        Doubt.HORIZON: np.vecdot(uv, uv).max(axis=1) > ON_HORIZON**2,
        Doubt.FEW_SNAPSHOTS: few_snapshots,
        Doubt.RANGE: np.zeros_like(few_snapshots)
        if assumptions.finds_range
        else _is_off(fit, bend),
    }


def _is_off(fit: Fit, bend: Curvature) -> Mask:
    """Whether the wavefronts deny the stated range, or other ranges would mend most of a misfit."""
    likelihood, local = fit.likelihood, sensitivity(fit)
    off_per_m = np.abs(bend.inverse_range_per_m - likelihood.finest.aperture.focus_per_m)
    is_denied = (off_per_m > _WRONG_RANGE_DEVIATIONS * bend.std_per_m)[:, : likelihood.count]
    gain = np.vecdot(local.gradient, np.vecdot(local.spread(), local.gradient[:, None])) / 2
    return is_denied.any(axis=1) | ((misfit(fit) > 1) & (gain > residual(fit).excess / 2))


def _echoes(fit: Fit, bend: Curvature, order: Indices) -> tuple[Echo, ...]:
    """A single frame's echoes, source by source and strongest first."""
    likelihood, points = fit.likelihood, fit.points[0]
    echoes = []
    for path, (host, gain) in enumerate(
        zip(likelihood.hosts, likelihood.gains(fit.parameters)[0].tolist(), strict=True),
        start=likelihood.count,
    ):
        has_range = likelihood.ranged and bend.deviations[0, path] > NEAR_DEVIATIONS
        range_m = 1 / float(points[path, 2]) if has_range else np.inf
        echoes.append(Echo(order.tolist().index(host), points[path, :2], range_m, gain))
    return tuple(sorted(echoes, key=lambda echo: (echo.source, -abs(echo.gain))))
