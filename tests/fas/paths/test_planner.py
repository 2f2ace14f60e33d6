from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fas
from tests.paper import PROFILE, SPARSE_M, WAVELENGTH_M, constraints

ORIGINS = st.sampled_from([(0, 0), (5.5, 5.5), (11, 11), (0, 4), (1, 1)])


def sampled_spacing_m(plan):
    layouts_m = plan.layout_m(np.linspace(0, plan.duration_s, 1500))
    first, second = np.triu_indices(len(plan.start_m), k=1)
    return np.linalg.norm(layouts_m[:, first] - layouts_m[:, second], axis=-1).min()


def random_target_m(limits, spread, rng):
    """Targets round the seed, but none in its cells, which wide spacings seal."""
    offsets = rng.uniform(-spread, spread, (500, 2))
    places_m = limits.seed_m.mean(axis=0) + offsets[np.abs(offsets).max(axis=1) > 1] * WAVELENGTH_M
    places_m = places_m[np.abs(places_m / WAVELENGTH_M - 6).max(axis=1) < 6]
    target_m = np.concatenate([limits.seed_m, places_m[:7]])
    return fas.assign_ports(limits, limits.repair(target_m, 1.05 * limits.min_spacing_m))


@given(ORIGINS, st.sampled_from([0.2, 0.35, 0.5]), st.sampled_from([2.5, 12]), st.integers(0, 999))
def test_spacing_holds_along_every_path_there_and_back(origin, spacing, spread, seed):
    limits = constraints(origin, spacing)
    target_m = random_target_m(limits, spread, np.random.default_rng(seed))
    plan = fas.plan_move(limits, target_m, PROFILE)
    np.testing.assert_allclose(plan.layout_m(plan.duration_s), target_m, atol=1e-9)
    np.testing.assert_allclose(plan.reverse.layout_m(plan.duration_s), limits.standby_m, atol=1e-9)
    for way in (plan, plan.reverse):
        assert sampled_spacing_m(way) >= limits.min_spacing_m - 1e-6
        assert way.closest_approach_m == pytest.approx(sampled_spacing_m(way), abs=1e-3)
    for route in plan.routes:
        assert np.abs(route.waypoints_m / WAVELENGTH_M - 6).max() <= 6 + 1e-6


@given(ORIGINS, st.integers(0, 999))
def test_spacing_holds_when_ports_start_late_within_the_slack(origin, seed):
    limits, rng = constraints(origin, 0.35), np.random.default_rng(seed)
    plan = fas.plan_move(limits, random_target_m(limits, 4, rng), PROFILE, slack_s=0.3)
    late = [replace(r, delay_s=r.delay_s + rng.choice([0, 0.3])) for r in plan.routes]
    assert sampled_spacing_m(fas.Plan(plan.start_m, tuple(late))) >= limits.min_spacing_m - 1e-6


def test_a_port_goes_round_a_seed_that_it_cannot_pass_through():
    limits = constraints((5.5, 5.5), spacing=0.4, free_ports=1)
    target_m = limits.standby_m.copy()
    target_m[9] = 3 * limits.seed_m.mean(axis=0) - 2 * limits.standby_m[9]
    plan = fas.plan_move(limits, target_m, PROFILE)
    assert len(plan.routes[0].legs_m) > 1
    assert sampled_spacing_m(plan) >= limits.min_spacing_m - 1e-6


def test_a_port_that_is_shut_in_is_named():
    standby_m = np.array([[0.5, 0.1], [0.1, 0.1]])
    limits = fas.Constraints(standby_m, 1, (1.0, 0.2), 0.15)
    with pytest.raises(fas.InfeasibleError, match="takes port 2 to its target"):
        fas.plan_move(limits, np.array([[0.5, 0.1], [0.9, 0.1]]), PROFILE)


def test_the_check_sees_a_collision_between_its_samples():
    start_m = np.array([[0.0, 0.5], [0.5, 0.0]])
    ends_m = np.array([[1.0, 0.5], [0.5, 1.0]])
    routes = [fas.Route(i, np.stack([start_m[i], ends_m[i]]), PROFILE) for i in range(2)]
    assert fas.Plan(start_m, tuple(routes)).closest_approach_m == pytest.approx(0, abs=1e-5)


def test_the_assignment_is_the_best_of_all_orders():
    limits = constraints()
    orders = np.array(list(permutations(range(9, 16))))
    least = ((SPARSE_M[orders] - limits.standby_m[9:]) ** 2).sum(axis=(1, 2)).min()
    assert ((fas.assign_ports(limits, SPARSE_M) - limits.standby_m) ** 2).sum() == pytest.approx(
        least
    )
