import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fas
from tests.paper import MANIFOLD, SEED_M, SPARSE_M, WAVELENGTH_M, constraints

REGION_M = (12 * WAVELENGTH_M, 12 * WAVELENGTH_M)
seeds = st.integers(0, 2**32 - 1)


def spread(layout_m):
    return np.linalg.det(np.cov(layout_m.T, bias=True))


def corners(region_m):
    return fas.square_patch(2, 1.0) * region_m


def test_one_sources_information_is_the_coordinate_covariance():
    source = fas.Sources.at((0.4, -0.3), snr_db=10)
    information = fas.fisher_information(MANIFOLD.at(SPARSE_M), source, 150)
    scale = 2 * 150 * 16 * 10 * (2 * np.pi / WAVELENGTH_M) ** 2
    assert information == pytest.approx(scale * fas.covariance_parts(SPARSE_M, 9).total_m2)


def test_the_corners_reach_the_bound():
    assert fas.aperture_bound_m4((2, 3)) == 2.25 == pytest.approx(spread(corners((2, 3))))


@given(seeds, st.integers(3, 20))
def test_no_layout_passes_the_bound(seed, ports):
    layout_m = np.random.default_rng(seed).beta(0.2, 0.2, (ports, 2)) * (2, 3)
    assert spread(layout_m) <= fas.aperture_bound_m4((2, 3)) * (1 + 1e-12)


@given(seeds, st.integers(1, 11))
def test_the_parts_add_up_to_the_covariance(seed, seed_ports):
    layout_m = np.random.default_rng(seed).normal(size=(12, 2))
    parts = fas.covariance_parts(layout_m, seed_ports)
    assert parts.total_m2 == pytest.approx(np.cov(layout_m.T, bias=True))
    assert np.linalg.matrix_rank(parts.between_m2) == 1


def test_the_benchmark_is_a_centred_seed_among_corner_masses():
    region_m = np.array([1.0, 0.6])
    seed_m = SEED_M - SEED_M.mean(axis=0) + region_m / 2
    layout_m = np.concatenate([seed_m, corners(region_m), corners(region_m)])
    assert fas.centred_seed_retention(SEED_M, 17, region_m) == pytest.approx(
        spread(layout_m) / fas.aperture_bound_m4(region_m)
    )
    assert fas.centred_seed_retention(SEED_M, 16, (1e4, 1e4)) == pytest.approx((7 / 16) ** 2)


def test_the_certificate_holds_the_optimum_found_by_enumeration():
    """Three ports on a unit square, one of them movable: a grid of layouts covers every case."""
    standby_m = np.array([[0.0, 0.0], [0.25, 0.0], [0.0, 0.25]])
    limits = fas.Constraints(standby_m, 2, (1.0, 1.0), 0.1, max_port_travel_m=0.5)
    sites_m = fas.square_patch(9, 0.125)
    within = [sites_m[np.hypot(*(sites_m - start).T) <= 0.5] for start in standby_m]
    best_partial = max(spread(np.array([*standby_m[:2], site])) for site in within[2])
    best_of_all = max(spread(np.array(sites)) for sites in itertools.product(*within))

    certificate = fas.certify(limits, np.array([*standby_m[:2], (0.0, 0.75)]))
    assert certificate.achieved_m4 == pytest.approx(best_partial)
    assert certificate.bound_m4 == pytest.approx((0.5 * 0.75) ** 2 / 16)
    assert certificate.all_movable_bound_m4 == pytest.approx(0.75**4 / 16)
    assert certificate.all_movable_achieved_m4 >= 0.9 * best_of_all
    low, high = certificate.retention
    assert 0 < low <= best_partial / best_of_all <= high


@settings(max_examples=8)
@given(seeds, st.integers(0, 16), st.floats(0.0, 1.5))
def test_every_feasible_layout_is_inside_its_certificate(seed, actuated, travel_m):
    limits = fas.with_actuators(constraints((3, 2), max_port_travel_m=travel_m), actuated)
    found = fas.certify(limits, fas.random_layout(limits, np.random.default_rng(seed)))
    assert found.actuated_ports == actuated
    assert 0 < found.achieved_m4 <= found.bound_m4 <= found.all_movable_bound_m4
    assert found.achieved_m4 <= found.all_movable_achieved_m4 <= found.all_movable_bound_m4
    assert 0 < found.retention[0] <= found.retention[1] <= 1


def test_an_all_movable_array_comes_near_the_relaxed_bound():
    certificate = fas.certify(constraints(), SPARSE_M)
    assert 0.85 < certificate.all_movable_achieved_m4 / fas.aperture_bound_m4(REGION_M) < 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: fas.certify(constraints(), SPARSE_M + 1),
        lambda: fas.covariance_parts(SEED_M, 9),
        lambda: fas.centred_seed_retention(SEED_M, 8, REGION_M),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(fas.InputError):
        call()
