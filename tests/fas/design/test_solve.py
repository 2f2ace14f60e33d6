import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import fas
from tests.paper import MANIFOLD, SEED_M, SOURCES, UV, WAVELENGTH_M, constraints

SNAPSHOTS = (150, 150)


def frame_crb_deg(layout_m):
    information = fas.frame_information(
        MANIFOLD.at(SEED_M), MANIFOLD.at(layout_m), SOURCES, SNAPSHOTS
    )
    return fas.crb_deg(information, UV)


@pytest.mark.parametrize("seed", range(5))
def test_any_draw_of_starts_beats_the_papers_bound(seed):
    rng = np.random.default_rng(seed)
    prior = SOURCES.scattered(0.003**2, 8, rng)
    design = fas.design_layout(MANIFOLD, constraints(), prior, SNAPSHOTS, rng=rng)
    assert frame_crb_deg(design.layout_m) < 0.030


def test_one_source_sends_free_ports_to_the_corners():
    free = fas.DesignSettings(movement_weight=0, coarray_weight=0)
    design = fas.design_layout(
        MANIFOLD, constraints(), fas.Sources.at([0.3, 0.2], 15), SNAPSHOTS, free
    )
    offsets = np.abs(design.layout_m[9:] / WAVELENGTH_M - 6)
    assert offsets.min() > 5.5


@settings(max_examples=25)
@given(
    origin=st.sampled_from([(0, 0), (5.5, 5.5), (11, 3)]),
    spacing=st.sampled_from([0.2, 0.5]),
    port_travel=st.just(math.inf) | st.floats(0, 6),
    total_travel=st.just(math.inf) | st.floats(0, 20),
    reach=st.none() | st.floats(0, 4),
    seed=st.integers(0, 99),
)
def test_every_layout_returned_is_feasible(origin, spacing, port_travel, total_travel, reach, seed):
    standby_m = constraints(origin).standby_m
    reach_m = None if reach is None else standby_m[:, None] + WAVELENGTH_M * reach * np.c_[[-1, 1]]
    limits = constraints(
        origin,
        spacing,
        reach_m=reach_m,
        max_port_travel_m=port_travel * WAVELENGTH_M,
        max_total_travel_m=total_travel * WAVELENGTH_M,
    )
    rng = np.random.default_rng(seed)
    design = fas.design_layout(
        MANIFOLD, limits, SOURCES.scattered(1e-3, 4, rng), SNAPSHOTS, rng=rng
    )
    for layout_m in (design.layout_m, *design.runners_up_m):
        layout, moves = layout_m / WAVELENGTH_M, (layout_m - standby_m) / WAVELENGTH_M
        travel = np.linalg.norm(moves, axis=1)
        assert not moves[:9].any()
        assert np.abs(layout - 6).max() <= 6 + 1e-6
        assert pdist(layout).min() >= spacing - 1e-6
        assert travel.max() <= port_travel + 1e-6
        assert travel.sum() <= total_travel + 1e-6
        assert reach is None or np.abs(moves).max() <= reach + 1e-6


@pytest.mark.parametrize("limit", ["max_port_travel_m", "max_total_travel_m"])
def test_more_travel_buys_a_lower_bound(limit):
    designs = [
        fas.design_layout(MANIFOLD, constraints(**{limit: travel_m}), SOURCES, SNAPSHOTS)
        for travel_m in (0.0, 0.1, 0.3, 0.9)
    ]
    assert np.all(np.diff([frame_crb_deg(design.layout_m) for design in designs]) < 0)


def test_a_robust_design_leaves_room_for_position_error():
    covariance_m2 = (np.arange(16) >= 9)[:, None, None] * (0.05 * WAVELENGTH_M) ** 2 * np.eye(2)
    manifold = fas.Manifold(3.5e9, position_covariance_m2=covariance_m2)
    robust = fas.DesignSettings(criterion="robust")
    design = fas.design_layout(
        manifold, constraints(), fas.Sources.at(UV[0], 15), SNAPSHOTS, robust
    )
    assert pdist(design.layout_m).min() / WAVELENGTH_M > 0.2 + 2.5 * 0.05 * math.sqrt(2)


def test_conflicting_constraints_are_named():
    with pytest.raises(fas.InfeasibleError, match="less than the minimum spacing"):
        constraints(spacing=0.6)
    with pytest.raises(fas.InfeasibleError, match=r"port 1\d is .* beyond its reach"):
        constraints(reach_m=np.tile([[0.5, 0.5], [0.6, 0.6]], (16, 1, 1)))
