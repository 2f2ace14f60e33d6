import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fas
from tests.paper import MANIFOLD, SOURCES, WAVELENGTH_M, constraints


def test_a_grid_fills_square_by_square():
    assert sorted(fas.uniform_grid(16, 2.0).tolist()) == fas.square_patch(4, 2.0).tolist()
    assert np.array_equal(fas.uniform_grid(11, 2.0)[:9], fas.uniform_grid(9, 2.0))


@given(st.integers(0, 2**32 - 1), st.integers(0, 16), st.floats(0, 3), st.floats(0.1, 0.5))
def test_a_random_layout_is_feasible(seed, actuated, budget_m, spacing):
    limits = fas.with_actuators(constraints(spacing=spacing, max_total_travel_m=budget_m), actuated)
    assert limits.violations(fas.random_layout(limits, np.random.default_rng(seed))) == []


def test_random_ports_are_uniform_over_the_region(rng):
    limits = constraints()
    drawn_m = np.array([fas.random_layout(limits, rng)[9:] for _ in range(100)])
    assert stats.kstest(drawn_m.ravel() / (12 * WAVELENGTH_M), "uniform").pvalue > 0.01


def test_a_frozen_layout_keeps_the_seed_and_ignores_travel():
    limits = constraints(max_total_travel_m=0.0)
    layout_m = fas.frozen_layout(MANIFOLD, limits, SOURCES)
    assert constraints().violations(layout_m) == []
    assert np.all(np.ptp(layout_m, axis=0) > 11 * WAVELENGTH_M)


def test_actuator_sets_are_nested_and_begin_with_the_free_ports():
    sets = [set(fas.with_actuators(constraints(), count).movable) for count in range(17)]
    assert all(sets[count] < sets[count + 1] for count in range(16))
    assert sets[7] == set(range(9, 16))
    with pytest.raises(fas.InputError, match="0 to 16"):
        fas.with_actuators(constraints(), 17)


@pytest.mark.parametrize(("seed_side", "actuated"), [(3, 1), (3, 11), (2, 12), (4, 5), (4, 16)])
def test_a_design_moves_only_its_actuated_ports(seed_side, actuated):
    region_m = (12 * WAVELENGTH_M, 12 * WAVELENGTH_M)
    standby_m = fas.standby_layout(seed_side, 16 - seed_side**2, WAVELENGTH_M / 2, (0, 0), region_m)
    array = fas.Constraints(standby_m, seed_side**2, region_m, 0.2 * WAVELENGTH_M)
    limits = fas.with_actuators(array, actuated)
    layout_m = fas.design_layout(MANIFOLD, limits, SOURCES, (150, 150)).layout_m
    moved = np.flatnonzero((layout_m != standby_m).any(axis=1))
    assert len(moved) > 0
    assert set(moved) <= set(limits.movable)
    assert limits.violations(layout_m) == []
