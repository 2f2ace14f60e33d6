import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import diric

import fas
from tests.paper import MANIFOLD, SEED_M, SPARSE_M, UPA_M, UV, WAVELENGTH_M

seeds = st.integers(0, 2**32 - 1)
PITCH_M = WAVELENGTH_M / 2


def test_a_uniform_patch_correlates_as_the_dirichlet_kernel(rng):
    first, second = rng.uniform(-0.7, 0.7, (2, 50, 2))
    offsets = second - first
    expected = diric(np.pi * offsets, 4).prod(axis=1) * np.exp(1.5j * np.pi * offsets.sum(axis=1))
    assert fas.pair_correlation(MANIFOLD.at(UPA_M), first, second) == pytest.approx(expected)


@given(seeds)
def test_two_sources_have_eigenvalues_one_plus_and_minus_their_correlation(seed):
    rng = np.random.default_rng(seed)
    gains = rng.uniform(0.5, 2, 8) * np.exp(1j * rng.normal(size=8))
    aperture = fas.Manifold(3.5e9, gains=gains).at(rng.random((8, 2)))
    uv = rng.uniform(-0.7, 0.7, (2, 2))
    size = abs(fas.pair_correlation(aperture, *uv))
    assert np.linalg.eigvalsh(fas.gram_matrix(aperture, uv)) == pytest.approx([1 - size, 1 + size])
    assert fas.gram_conditioning(aperture, uv) == pytest.approx(1 - size)


def test_a_grating_lobe_makes_the_gram_matrix_singular():
    aperture = MANIFOLD.at(fas.uniform_grid(16, 1.25 * WAVELENGTH_M))
    assert fas.gram_conditioning(aperture, [UV[0], UV[0] - (0.8, 0)]) == pytest.approx(0, abs=1e-12)


@given(seeds)
def test_the_seed_has_no_alias_in_the_open_disc(seed):
    first, second = fas.Sector().prior(2, 0, 200, np.random.default_rng(seed)).uv.swapaxes(0, 1)
    assert np.all(abs(fas.pair_correlation(MANIFOLD.at(SEED_M), first, second)) < 1 - 1e-9)


def test_a_patch_has_a_full_coarray():
    expected = fas.square_patch(7, PITCH_M, (-3 * PITCH_M, -3 * PITCH_M))
    assert fas.difference_coarray(UPA_M) == pytest.approx(expected, abs=1e-9)
    assert fas.lag_coverage(UPA_M, PITCH_M, lags=3) == 1
    assert fas.lag_coverage(UPA_M, PITCH_M) == 49 / 81


@given(seeds, st.integers(1, 12))
def test_scattered_ports_reach_the_counting_limit(seed, ports):
    coarray_m = fas.difference_coarray(np.random.default_rng(seed).random((ports, 2)))
    assert len(coarray_m) == ports * (ports - 1) + 1
    assert np.array_equal(coarray_m, -coarray_m[::-1])


def test_a_lag_is_rounded_to_the_nearest_pitch():
    lags = fas.rounded_lags(np.array([[0, 0], [1.4, -2.6]]), 1.0)
    assert lags.tolist() == [[-1, 3], [0, 0], [1, -3]]


@pytest.mark.parametrize(("pitch_m", "lags"), [(0, 4), (PITCH_M, -1)])
def test_bad_lags_are_refused(pitch_m, lags):
    with pytest.raises(fas.InputError):
        fas.lag_coverage(SPARSE_M, pitch_m, lags)


@pytest.mark.parametrize("frequency_hz", [2.4e9, 3.5e9, 28e9])
def test_rounding_error_adds_no_lags_to_a_grid(frequency_hz):
    pitch_m = fas.Manifold(frequency_hz).wavelength_m / 2
    assert len(fas.difference_coarray(fas.square_patch(8, pitch_m, (0.1234, 0.777)))) == 15**2
    sparse_m = fas.square_patch(4, 2.5 * pitch_m, (0.1234, 0.777))
    assert np.unique(fas.rounded_lags(sparse_m, pitch_m)).tolist() == [-8, -5, -2, 0, 2, 5, 8]
