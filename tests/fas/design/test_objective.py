import numpy as np
import pytest

import fas
from fas.design import ambiguity, terms
from fas.design.objective import Objective
from tests.paper import MANIFOLD, SEED_M, SOURCES, SPARSE_M, WAVELENGTH_M, constraints

# Some ports are crowded and some lie near a half-wavelength lag, so that every term is active.
LAYOUT = SPARSE_M / WAVELENGTH_M
LAYOUT[13:] = [[11.4, 0.1], [1.53, 1.04], [1.62, 1.13]]
UNCERTAIN_M2 = (np.arange(16) >= 9)[:, None, None] * np.array([[4e-6, 1e-6], [1e-6, 2e-6]])


class GaussianCoupling:
    """C = I + c exp(−d²/w²) off the diagonal: no physics, but its derivative is plain."""

    strength, width_m = 0.2 + 0.1j, 0.06

    def matrix(self, positions_m):
        apart = positions_m[..., :, None, :] - positions_m[..., None, :, :]
        identity = np.eye(positions_m.shape[-2])
        return identity + (1 - identity) * self.strength * np.exp(
            -(apart**2).sum(-1) / self.width_m**2
        )

    def pullback(self, positions_m, sensitivity):
        apart = positions_m[..., :, None, :] - positions_m[..., None, :, :]
        weight = (sensitivity.conj() * self.matrix(positions_m)).real
        return ((weight + weight.mT)[..., None] * apart).sum(axis=-2) * -2 / self.width_m**2


def central_differences(function, layout, step=1e-6):
    steps = step * np.eye(layout.size).reshape(-1, *layout.shape)
    slopes = (function(layout + steps).value - function(layout - steps).value) / (2 * step)
    return slopes.reshape(layout.shape)


def objective(manifold=MANIFOLD, sources=SOURCES, **settings):
    rng = np.random.default_rng(1)
    prior = sources.scattered(0.01**2, 4, rng)
    return Objective(
        manifold, constraints(), prior, (150, 150), fas.DesignSettings(**settings), rng
    )


IMPERFECT = fas.Manifold(
    3.5e9,
    coupling=GaussianCoupling(),
    gains=np.exp(np.linspace(-0.2, 0.2, 16) * (1 + 5j)),
    position_covariance_m2=UNCERTAIN_M2,
)
THREE_CORRELATED = fas.Sources.at([[0.1, 0.2], [0.2, 0.25], [-0.5, 0.4]], [10, 5, 0], 0.6)
NEAR_AND_FAR = fas.Sources.at(SOURCES.uv, 15, 0.3, range_m=[2.5, np.inf])


@pytest.mark.parametrize("criterion", ["nominal", "robust", "hybrid"])
@pytest.mark.parametrize(
    "sources", [fas.Sources.at([0.3, 0.1], 5), SOURCES, THREE_CORRELATED, NEAR_AND_FAR]
)
@pytest.mark.parametrize("manifold", [MANIFOLD, IMPERFECT])
@pytest.mark.parametrize("range_weight", [0, 0.4])
def test_the_gradient_matches_finite_differences(manifold, sources, criterion, range_weight):
    exact = objective(manifold, sources, criterion=criterion, range_weight=range_weight).exact
    expected = central_differences(exact, LAYOUT)
    np.testing.assert_allclose(exact(LAYOUT).gradient, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("term", "step"),
    [
        (lambda layouts: terms.coarray_support(layouts, 4, 0.08), 1e-6),
        (lambda layouts: terms.spacing_shortfall(layouts, 0.2), 1e-6),
        (terms.log_aperture, 1e-6),
        (lambda layouts: ambiguity.outlier_penalty(layouts, 12.0, 8.0), 1e-6),
        (lambda layouts: terms.source_correlation(layouts, np.array([[[0.11, 0.07]]])), 1e-2),
    ],
)
def test_each_terms_gradient_matches_finite_differences(term, step):
    expected = central_differences(term, LAYOUT, step)
    scale = np.abs(expected).max()
    assert scale > 1e-3
    np.testing.assert_allclose(term(LAYOUT).gradient, expected, atol=1e-3 * scale)


def test_the_objective_is_the_papers_formula_written_out():
    prior = SOURCES.scattered(0.01**2, 4, np.random.default_rng(1))
    apertures = MANIFOLD.at(SEED_M), MANIFOLD.at(LAYOUT * WAVELENGTH_M)
    information = fas.frame_information(*apertures, prior, (150, 150)) + 1e-6 * np.eye(4)
    differences = [first - second for first in LAYOUT for second in LAYOUT]
    support = [
        np.log(1e-3 + sum(np.exp(-((d - lag) ** 2).sum() / (2 * 0.08**2)) for d in differences))
        for lag in fas.square_patch(9, 0.5, (-2, -2))
    ]
    shortfall = sum(max(0.2 - np.hypot(*d), 0) ** 2 for d in differences if d.any()) / 2
    travel = ((LAYOUT - constraints().standby_m / WAVELENGTH_M) ** 2).sum()
    expected = (
        np.log(np.linalg.det(information)).mean()
        + 0.04 * np.mean(support)
        - 2000 * shortfall
        - 0.006 * travel
    )
    assert objective().exact(LAYOUT).value == pytest.approx(expected, abs=1e-5)
