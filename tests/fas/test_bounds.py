import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fas
from tests.paper import MANIFOLD, SEED_M, SOURCES, SPARSE_M, UPA_M, UV, WAVELENGTH_M


def test_the_compact_array_has_its_known_bound():
    information = fas.fisher_information(MANIFOLD.at(UPA_M), SOURCES, 300)
    assert fas.crb_deg(information, UV) == pytest.approx(0.1726, abs=5e-5)


def test_one_source_sees_only_the_coordinate_covariance():
    information = fas.fisher_information(MANIFOLD.at(SPARSE_M), fas.Sources.at([0.3, -0.5], 10), 40)
    spread = np.cov(SPARSE_M.T, bias=True) * (2 * np.pi / WAVELENGTH_M) ** 2
    np.testing.assert_allclose(information, 2 * 40 * 10 * 16 * spread)


@pytest.mark.parametrize("error_m", [0.0, 0.003])
def test_the_fim_is_what_remains_of_the_full_gaussian_model(error_m, rng):
    """Against finite differences over every unknown: directions, waveforms and positions."""
    waveforms = rng.normal(size=(2, 3)) + 1j * rng.normal(size=(2, 3))
    gains = 1 + 0.2 * rng.normal(size=16) + 0.2j * rng.normal(size=16)

    def mean(theta):
        uv, real, imaginary, errors = np.split(theta, [4, 10, 16])
        positions_m = SPARSE_M + error_m * errors.reshape(16, 2)
        steering = np.exp(2j * np.pi * positions_m @ uv.reshape(2, 2).T / WAVELENGTH_M)
        return (gains[:, None] * steering @ (real + 1j * imaginary).reshape(2, 3)).ravel()

    theta = np.concatenate(
        [UV.ravel(), waveforms.real.ravel(), waveforms.imag.ravel(), np.zeros(32)]
    )
    jacobian = np.array([(mean(theta + h) - mean(theta - h)) / 2e-7 for h in 1e-7 * np.eye(48)])
    full = 2 * (jacobian.conj() @ jacobian.T).real + np.diag(np.arange(48) >= 16)

    covariance_m2 = np.tile(error_m**2 * np.eye(2), (16, 1, 1))
    manifold = fas.Manifold(3.5e9, gains=gains, position_covariance_m2=covariance_m2)
    sources = fas.Sources(UV, waveforms @ waveforms.conj().T / 3)
    information = fas.fisher_information(manifold.at(SPARSE_M), sources, 3, hybrid=True)
    np.testing.assert_allclose(np.linalg.inv(information), np.linalg.inv(full)[:4, :4], rtol=1e-4)


def test_the_angular_bound_follows_the_papers_jacobian():
    information = fas.frame_information(
        MANIFOLD.at(SEED_M), MANIFOLD.at(SPARSE_M), SOURCES, (150, 150)
    )
    angles = np.ravel(fas.angles_from_uv(UV), order="F")

    def uv(degrees):
        return fas.uv_from_angles(degrees[::2], degrees[1::2]).ravel()

    jacobian = np.array([(uv(angles + h) - uv(angles - h)) / 2e-5 for h in 1e-5 * np.eye(4)]).T
    expected = np.sqrt(np.trace(np.linalg.inv(jacobian.T @ information @ jacobian)) / 2)
    assert fas.crb_deg(information, UV) == pytest.approx(expected, rel=1e-6)


def test_at_broadside_only_the_great_circle_bound_means_anything():
    overhead = fas.Sources.at([0, 0], 15)
    information = fas.fisher_information(MANIFOLD.at(UPA_M), overhead, 300)
    assert fas.crb_deg(information, overhead.uv) > 100
    expected = np.degrees(np.sqrt(np.trace(np.linalg.inv(information))))
    assert fas.great_circle_crb_deg(information, overhead.uv) == pytest.approx(expected)


@given(st.floats(-5, 5), st.floats(-5, 5), st.permutations(range(16)))
def test_information_ignores_the_origin_and_the_order_of_ports(x_m, y_m, order):
    moved = MANIFOLD.at(SPARSE_M[order] + np.array([x_m, y_m]))
    expected = fas.fisher_information(MANIFOLD.at(SPARSE_M), SOURCES, 1)
    np.testing.assert_allclose(fas.fisher_information(moved, SOURCES, 1), expected, atol=1e-3)
