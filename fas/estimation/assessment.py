"""From a fit to an estimate that says how far it can be trusted."""

from itertools import compress

import numpy as np

from fas.arrays import Mask
from fas.estimation.detection import has_full_rank, misfit, needed_sources
from fas.estimation.grid import Grid
from fas.estimation.likelihood import Likelihood
from fas.estimation.newton import ON_HORIZON
from fas.estimation.result import Doubt, Estimate
from fas.estimation.search import RIVAL_NATS, Fit


def assess(likelihood: Likelihood, fit: Fit, grid: Grid) -> list[Estimate]:
    """Each frame's estimate, with its covariance and its doubts."""
    flags = {
        doubt: np.zeros(likelihood.frames, bool) for doubt in (Doubt.NO_SIGNAL, Doubt.UNRESOLVED)
    }
    for frame in np.flatnonzero(~has_full_rank(likelihood)):
        one = slice(frame, frame + 1)
        needed = needed_sources(likelihood.select(one), fit.select(one), grid)[0].count
        flags[Doubt.UNRESOLVED if needed else Doubt.NO_SIGNAL][frame] = needed < likelihood.count
    return describe(likelihood, fit, flags)


def describe(likelihood: Likelihood, fit: Fit, flags: dict[Doubt, Mask]) -> list[Estimate]:
    """Each frame's estimate, with the doubts in `flags` and those that the fit itself raises."""
    if likelihood.count == 0:
        nothing = Estimate(
            np.empty((0, 2)), np.empty((0, 0)), np.empty((0, 0), complex), (Doubt.NO_SIGNAL,)
        )
        return [nothing] * likelihood.frames
    uv = likelihood.directions(fit.parameters)
    covariance, snr = likelihood.uncertainty(fit.parameters)
    widening = misfit(likelihood, fit)
    few_snapshots: Mask = likelihood.finest.snapshots <= likelihood.count
    on_horizon: Mask = np.vecdot(uv, uv).max(axis=1) > ON_HORIZON**2
    flags = flags | {
        Doubt.AMBIGUOUS: fit.rival_cost - fit.cost < RIVAL_NATS * widening,
        Doubt.MISFIT: (widening > 1) & ~few_snapshots,
        Doubt.HORIZON: on_horizon,
        Doubt.FEW_SNAPSHOTS: few_snapshots,
    }
    order = np.argsort(-snr.diagonal(axis1=1, axis2=2).real, axis=1)
    pairs = (2 * order[:, :, None] + np.arange(2)).reshape(len(order), -1)
    frames = np.arange(len(order))[:, None, None]
    uv = uv[frames[:, 0], order]
    snr = snr[frames, order[:, :, None], order[:, None, :]]
    covariance = covariance[frames, pairs[:, :, None], pairs[:, None, :]] * widening[:, None, None]
    doubts = [tuple(compress(flags, raised)) for raised in np.array([*flags.values()]).T.tolist()]
    return list(map(Estimate, uv, covariance, snr, doubts))
