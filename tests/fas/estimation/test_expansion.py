from dataclasses import replace

import numpy as np
import pytest

import fas
from calib.models.elements import Elements
from emulator.scene import complex_noise
from fas.estimation.fitting.likelihood import Likelihood
from tests.paper import MANIFOLD, SEED_M, SPARSE_M

RNG = np.random.default_rng(3)
FLAWED = replace(
    MANIFOLD,
    gains=np.exp(0.2 * complex_noise((16,), RNG)),
    position_covariance_m2=(np.arange(16) > 12)[:, None, None] * np.diag([1e-6, 4e-6]),
    heights_m=RNG.normal(0, 0.005, 16),
    pattern=Elements(70.0, np.zeros((16, 3)), 0.2 * complex_noise((16, 6), RNG)),
)
POINTS = np.array([[0.2, 0.3, 0.2], [-0.3, 0.1, 0.05], [0.1, -0.6, 0.1]])  # the last is an echo
GAIN = 0.3 - 0.2j


def steering(aperture, row):
    """The model written out: two sources, the second with an echo, at displaced ports."""
    modes_m = aperture.error_modes / aperture.wavenumber
    moved_m = np.tensordot(row[11 : 11 + len(modes_m)], modes_m, axes=1)
    moved = replace(aperture, positions_m=aperture.positions_m + moved_m)
    first, second, echo = moved.mix(moved.wave(row[:9].reshape(3, 3)).response).T
    return np.column_stack([first, second + complex(*row[9:11]) * echo])


def written_out(likelihood, row):
    cost = row[11:] @ row[11:] / 2
    for state in likelihood.states:
        columns = steering(state.aperture, row)
        cost += state.total[0] - np.trace(np.linalg.pinv(columns) @ state.energy[0] @ columns).real
    return cost


@pytest.fixture(params=[MANIFOLD, FLAWED], ids=["ideal", "flawed"])
def problem(request):
    apertures = [request.param.at(m, SEED_M.mean(axis=0)) for m in (SEED_M, SPARSE_M)]
    errors = np.zeros(len(apertures[1].error_modes))
    truth = np.concatenate([POINTS.ravel(), [GAIN.real, GAIN.imag], errors])
    signals = [steering(aperture, truth) for aperture in apertures]
    looks = [
        fas.Look(aperture, 30 * signal @ signal.conj().T + np.eye(len(signal)), 100)
        for aperture, signal in zip(apertures, signals, strict=True)
    ]
    return replace(Likelihood.of(looks, 2), ranged=True, hosts=(1,)), truth


def test_the_cost_and_its_gradient_are_those_of_the_formula(problem, rng):
    likelihood, truth = problem
    row = truth + rng.normal(size=len(truth)) * np.where(np.arange(len(truth)) < 11, 0.003, 1)
    [cost], [gradient], _ = likelihood.expand(row[None])
    steps = 1e-6 * np.eye(len(row))
    rises = [written_out(likelihood, row + s) - written_out(likelihood, row - s) for s in steps]

    assert cost == pytest.approx(written_out(likelihood, row), rel=1e-9)
    np.testing.assert_allclose(gradient, np.array(rises) / 2e-6, rtol=1e-5, atol=1e-3)


def test_at_the_truth_the_hessian_is_the_gradients_slope_but_for_the_noises_share(problem):
    likelihood, truth = problem
    steps = 1e-6 * np.eye(len(truth))
    ahead, behind = (likelihood.expand(truth + sign * steps).gradient for sign in (1, -1))
    [hessian] = likelihood.expand(truth[None]).hessian
    scale = np.sqrt(np.outer(hessian.diagonal(), hessian.diagonal()))
    np.testing.assert_allclose(hessian / scale, (ahead - behind) / 2e-6 / scale, atol=0.02)
