"""Layout design, against multi-start L-BFGS-B with finite differences."""

import time
from collections.abc import Iterator
from functools import partial
from statistics import fmean

import numpy as np
from scipy.optimize import minimize

import fas
import faslab
from benchmarks.common import Race, Timed, best_times_s
from fas.arrays import Real, adjoint
from fas.geometry import pair_distances
from faslab.bench.assembly import online_design

_PRIOR_SPREADS = (0.002, 0.005, 0.01, 0.02, 0.05)
_SNAPSHOTS = 150
_SEED_PORTS = 9
_LAGS = fas.square_patch(9, 0.5, (-2, -2))


def races() -> Iterator[Race]:
    """Time and objective on priors of several widths round the paper's sources."""
    setup = faslab.example_setup()
    policy, wavelength_m = online_design(setup), setup.array.wavelength_m
    standby = policy.constraints.standby_m / wavelength_m
    ours_s, theirs_s, our_losses, their_losses = [], [], [], []
    for index, spread in enumerate(_PRIOR_SPREADS):
        rng = np.random.default_rng(index)
        prior = setup.scene.scene().sources.scattered(spread**2, 8, rng)
        solve = partial(
            fas.design_layout, policy.manifold, policy.constraints, prior, (_SNAPSHOTS,) * 2
        )
        loss = partial(_loss, standby, prior, _information(standby[:_SEED_PORTS], prior))
        started_s = time.process_time()
        starts = rng.uniform(0, 12, (4, standby[_SEED_PORTS:].size))
        bounds = [(0, 12)] * starts.shape[1]
        best = min(minimize(loss, start, method="L-BFGS-B", bounds=bounds).fun for start in starts)
        theirs_s.append(time.process_time() - started_s)
        ours_s += best_times_s(solve)
        their_losses.append(best)
        our_losses.append(loss(solve().layout_m[_SEED_PORTS:].ravel() / wavelength_m))
    ours, theirs = (
        Timed(fmean(times_s), f"objective {-fmean(losses):.2f}")
        for times_s, losses in ((ours_s, our_losses), (theirs_s, their_losses))
    )
    yield Race("One layout", ours, "finite differences", theirs, 150)


def _loss(standby: Real, prior: fas.Sources, seed_information: Real, free: Real) -> float:
    """Minus the paper's objective in wavelengths, written out apart from faslab's own."""
    layout = np.concatenate([standby[:_SEED_PORTS], free.reshape(-1, 2)])
    information = seed_information + _information(layout, prior) + 1e-6 * np.eye(4)
    differences = (layout[:, None] - layout).reshape(-1, 1, 2)
    counts = np.exp(-((differences - _LAGS) ** 2).sum(axis=-1) / (2 * 0.08**2)).sum(axis=0)
    return -float(
        np.linalg.slogdet(information).logabsdet.mean()
        + 0.04 * np.log(counts + 1e-3).mean()
        - 2000 * (np.maximum(0.2 - pair_distances(layout), 0) ** 2).sum() / 2
        - 0.006 * ((layout - standby) ** 2).sum()
    )


def _information(layout: Real, prior: fas.Sources) -> Real:
    steering = np.exp(2j * np.pi * layout @ prior.uv.mT)
    derivatives = (2j * np.pi * steering[..., None] * layout[:, None]).reshape(len(steering), -1, 4)
    fitted = np.linalg.solve(adjoint(steering) @ steering, adjoint(steering) @ derivatives)
    products = adjoint(derivatives) @ (derivatives - steering @ fitted)
    return np.asarray(2 * _SNAPSHOTS * (products * np.kron(prior.snr.T, np.ones((2, 2)))).real)
