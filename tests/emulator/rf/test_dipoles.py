import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from emulator.rf.dipoles import Dipoles
from tests.paper import SEED_M, SPARSE_M, WAVELENGTH_M

HALF_WAVE = Dipoles(3.5e9, length=0.5, radius=1e-6)


@pytest.mark.parametrize(
    ("across", "along", "textbook_ohm"),
    [
        (0.0, 0.0, 73.1 + 42.5j),
        (0.25, 0.0, 40.8 - 28.3j),
        (0.5, 0.0, -12.5 - 29.9j),
        (1.0, 0.0, 4.0 + 17.7j),
        (0.0, 0.5, 26.4 + 20.2j),
        (0.0, 1.0, -4.1 - 0.7j),
    ],
)
def test_half_wave_impedances_match_the_textbook(across, along, textbook_ohm):
    apart_m = WAVELENGTH_M * np.array([across, along, 0.0])
    assert HALF_WAVE.mutual_ohm(apart_m, 3.5e9) == pytest.approx(textbook_ohm, abs=0.12)


def test_closed_form_matches_the_integral_of_the_near_field():
    k, half, rho, stagger = 2 * np.pi, 0.19, 0.31, 0.22

    def reaction(z):
        r = np.hypot(rho, stagger + z - np.array([-half, 0, half]))
        field = np.exp(-1j * k * r) / r @ [1, -2 * np.cos(k * half), 1]
        return 29.9792j * field * np.sin(k * (half - abs(z))) / np.sin(k * half) ** 2

    integral_ohm, _ = quad(reaction, -half, half, points=[0], complex_func=True)
    dipoles = Dipoles(3.5e9, length=2 * half, orientation_deg=0, radius=1e-6)
    apart_m = WAVELENGTH_M * np.array([stagger, 0.6 * rho, 0.8 * rho])
    assert dipoles.mutual_ohm(apart_m, 3.5e9) == pytest.approx(integral_ohm, rel=1e-5)


@given(st.integers(0, 2**31), st.floats(0, 180), st.floats(0, 1))
def test_any_array_is_reciprocal_and_passive(seed, orientation_deg, strength):
    layout_m = np.random.default_rng(seed).uniform(0, 3 * WAVELENGTH_M, (8, 2))
    dipoles = Dipoles(3.5e9, orientation_deg=orientation_deg, strength=strength)
    s = dipoles.scattering(layout_m, np.zeros((0, 3)), np.array([3.4e9, 3.6e9]))
    np.testing.assert_allclose(s, s.mT, atol=1e-10)
    assert np.linalg.svd(s, compute_uv=False).max() <= 1 + 1e-6


def test_the_receiver_and_the_vna_see_the_same_coupling():
    dipoles, carrier_hz = Dipoles(3.5e9), np.array([3.5e9])
    [s] = dipoles.scattering(SEED_M, np.zeros((0, 3)), carrier_hz)
    alone = dipoles.scattering(SEED_M[:1], np.zeros((0, 3)), carrier_hz).item()
    np.testing.assert_allclose(dipoles.matrix(SEED_M), (np.eye(9) - s) / (1 - alone), atol=1e-12)


def test_pullback_matches_finite_differences(rng):
    dipoles = Dipoles(3.5e9, orientation_deg=30)
    sensitivity = rng.normal(size=(16, 16)) + 1j * rng.normal(size=(16, 16))
    step_m = 1e-7 * rng.normal(size=(16, 2))
    change = dipoles.matrix(SPARSE_M + step_m) - dipoles.matrix(SPARSE_M - step_m)
    predicted = np.sum(dipoles.pullback(SPARSE_M, sensitivity) * step_m)
    assert predicted == pytest.approx(np.vdot(sensitivity, change).real / 2, rel=1e-5)
