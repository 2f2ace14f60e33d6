"""From a fit to an estimate that says how far it can be trusted."""

import cmath
from functools import reduce
from itertools import compress

import numpy as np

from fas.arrays import Complex, Indices, Mask, Real
from fas.estimation.assumptions import Assumptions
from fas.estimation.fitting.fit import RIVAL_NATS, Fit, Rival
from fas.estimation.fitting.newton import ON_HORIZON
from fas.estimation.fitting.sensitivity import held_ranges, sensitivity
from fas.estimation.result import Doubt, Echo, Estimate
from fas.estimation.selection.detection import excess_power, misfit, residual
from fas.estimation.selection.ranging import NEAR_DEVIATIONS, Curvature, curvature
from fas.kernels.compiling import Complexes3, Kernel, Reals1, Reals2, Reals3, inner
from fas.kernels.matrices import put

_BEYOND_DEVIATIONS = 3.5
_WRONG_RANGE_DEVIATIONS = 4.4  # two-sided, once in 10⁵
# The bias at the range's limit counts as this many deviations. In a linear model that is the
# narrowest error bar whose 95% region still holds 90% of the truths at the worst range.
_LIMIT_DEVIATIONS = 2.25


def describe(
    fit: Fit, assumptions: Assumptions, flags: dict[Doubt, Mask], snr: Complex | None = None
) -> list[Estimate]:
    """Each frame's estimate, with the doubts in `flags` and those that the fit itself raises.

    `snr` (F, L, L) takes the place of the last look's, if that does not speak for the frame.
    """
    likelihood, count = fit.likelihood, fit.likelihood.count
    aperture = likelihood.finest.aperture
    if count == 0:
        return [Estimate.of_nothing(aperture.centre_m)] * likelihood.frames

    local, widening, bend = sensitivity(fit), misfit(fit), curvature(fit)
    if snr is None:
        snr, is_overpowered = _within_reason(fit)
        flags = flags | {Doubt.UNRESOLVED: is_overpowered | flags.get(Doubt.UNRESOLVED, False)}
    held = held_ranges(likelihood)
    is_far = np.array([row in held and not aperture.focus_per_m for row in range(count)])
    order, points, snr, limit_per_m, rows, far_bias = _strongest_first(
        local.parameters,
        snr,
        aperture.wavenumber * aperture.centre_m,
        np.minimum(bend.upper_limit_per_m[:, :count], 1 / aperture.nearest_m) * is_far,
        local.spread(held) @ local.curvature,
    )
    uv, budget = points[..., :2], local.covariances(rows, held, widening)
    if assumptions.finds_range:
        budget["range"] = far_bias / _LIMIT_DEVIATIONS**2
    is_ambiguous = np.zeros(likelihood.frames, bool)
    for frame, rivals in enumerate(fit.rivals):
        if rivals:
            scatter = budget.setdefault("ambiguity", np.zeros_like(far_bias))
            scatter[frame], is_ambiguous[frame] = _among(rivals, order[frame], widening[frame])
    std_per_m = np.zeros(order.shape)
    if likelihood.ranged:
        std_per_m = local.deviations(3 * order + 2, held, widening)

    flags = flags | {Doubt.AMBIGUOUS: is_ambiguous}
    flags |= {d: m for d, m in _doubts(fit, assumptions, widening, bend).items() if d not in flags}
    raised = np.array([*flags.values()]).T.tolist()
    covariance = reduce(np.add, budget.values())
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


@Kernel
def _strongest_first(
    parameters: Reals2, snr: Complexes3, centre_rad: Reals1, limits: Reals2, follows: Reals3
) -> tuple[Indices, Real, Complex, Real, Indices, Real]:
    """Each frame's sources in the order of their SNR.

    Args:
        parameters: (F, I), ranged.
        snr: (F, L, L), with phases as seen at the centre.
        centre_rad: That centre, times the wavenumber.
        limits: The inverse range that each source might have unseen, (F, L).
        follows: How each fitted parameter follows each true one, (F, I, I).

    Returns:
        The order; in it, the points, the SNR as seen at the origin, the limits, and the rows of
        the directions (F, 2L); and the square of their shift if each source stood at its limit.
    """
    frames, count = limits.shape
    order, rows = np.empty((frames, count), np.int64), np.empty((frames, 2 * count), np.int64)
    points, ordered_snr, ordered_limits = np.empty((frames, count, 3)), snr.copy(), limits.copy()
    far_bias = np.zeros((frames, 2 * count, 2 * count))
    for frame in range(frames):
        own, seen, given = order[frame], points[frame], snr[frame]
        _fill_order(own, given)
        for rank, source in enumerate(own):
            put(seen[rank], parameters[frame, 3 * source : 3 * source + 3])
            rows[frame, 2 * rank], rows[frame, 2 * rank + 1] = 3 * source, 3 * source + 1
            ordered_limits[frame, rank] = limits[frame, source]
        for one in range(count):
            for other in range(count):
                turn = centre_rad[0] * (seen[other, 0] - seen[one, 0])
                turn += centre_rad[1] * (seen[other, 1] - seen[one, 1])
                ordered_snr[frame, one, other] = given[own[one], own[other]] * cmath.exp(1j * turn)
        for source in range(count):
            shifts, squared = follows[frame, :, 3 * source + 2], limits[frame, source] ** 2
            for one, row in enumerate(rows[frame]):
                for other, column in enumerate(rows[frame]):
                    far_bias[frame, one, other] += squared * shifts[row] * shifts[column]
    return order, points, ordered_snr, ordered_limits, rows, far_bias


@inner
def _fill_order(order: Indices, snr: Complex) -> None:
    """An insertion sort of the sources, strongest first."""
    for source in range(len(order)):
        rank, power = source, snr[source, source].real
        while rank and snr[order[rank - 1], order[rank - 1]].real < power:
            order[rank], rank = order[rank - 1], rank - 1
        order[rank] = source


def _within_reason(fit: Fit) -> tuple[Complex, Mask]:
    """The SNRs, with any source that outshines all the ports cut down to what one receives."""
    snr, excess = sensitivity(fit).snr, excess_power(fit)
    is_overpowered = excess > 1
    if is_overpowered.any():
        channels = fit.likelihood.finest.aperture.channels
        scale = np.where(is_overpowered, channels * excess, 1.0) ** -0.5
        snr = scale[:, :, None] * snr * scale[:, None, :]
    return snr, np.asarray(is_overpowered.any(axis=1))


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
    few_snapshots: Mask = likelihood.finest.snapshots <= likelihood.count
    # A source that was not asked for passes for noise, and may leave no other trace.
    has_more = likelihood.finest.shows(likelihood.count + 1)
    return {
        Doubt.MISFIT: ((widening > 1) | has_more) & ~few_snapshots,
        Doubt.HORIZON: _is_beyond_horizon(fit, widening),
        Doubt.FEW_SNAPSHOTS: few_snapshots,
        Doubt.RANGE: np.zeros_like(few_snapshots)
        if assumptions.finds_range
        else _is_off(fit, bend),
    }


def _is_beyond_horizon(fit: Fit, widening: Real) -> Mask:
    """Whether the data press a source against the horizon harder than they would one that is on it.

    The measure is the Gauss-Newton step outward, in deviations.
    """
    likelihood, local = fit.likelihood, sensitivity(fit)
    is_on = np.vecdot(fit.uv, fit.uv) > ON_HORIZON**2
    if is_on.any():
        spread = local.spread(held_ranges(likelihood))
        for source in range(likelihood.count):
            rows, uv = slice(3 * source, 3 * source + 2), fit.uv[:, source]
            outward = -np.vecdot(uv, np.vecdot(spread[:, rows], local.gradient[:, None]))
            variance = np.einsum("fp,fpq,fq->f", uv, spread[:, rows, rows], uv) * widening
            is_on[:, source] &= outward > _BEYOND_DEVIATIONS * np.sqrt(variance)
    return np.asarray(is_on.any(axis=1))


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
