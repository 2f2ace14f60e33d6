from dataclasses import replace

import numpy as np
import pytest

import fas
from fas.design.objective import Objective
from fas.design.refine import refine
from tests.paper import MANIFOLD, SOURCES, SPARSE_M, WAVELENGTH_M, constraints

SNAPSHOTS = (150, 150)
PLAIN = fas.DesignSettings(coarray_weight=0, movement_weight=0)
ONE = fas.Sources.at((0.1, 0.2), 20)


def residual(limits, layout_m, prior=SOURCES, settings=PLAIN):
    return fas.kkt_residual(MANIFOLD, limits, prior, SNAPSHOTS, layout_m, settings)


def test_away_from_every_limit_it_is_the_size_of_the_gradient():
    limits = constraints()
    layout_m = SPARSE_M.copy()
    layout_m[9:] = 0.8 * layout_m[9:] + WAVELENGTH_M

    def log_det(at_m):
        apertures = MANIFOLD.at(limits.seed_m), MANIFOLD.at(at_m)
        return np.linalg.slogdet(fas.frame_information(*apertures, SOURCES, SNAPSHOTS))[1]

    steps_m = 1e-5 * WAVELENGTH_M * np.eye(32).reshape(32, 16, 2)[18:]
    slopes = [(log_det(layout_m + step) - log_det(layout_m - step)) / 2e-5 for step in steps_m]
    assert residual(limits, layout_m) == pytest.approx(np.linalg.norm(slopes), rel=1e-5)


def test_for_one_source_it_vanishes_at_the_corners_and_not_along_an_edge():
    limits = constraints(free_ports=3)
    layout_m = np.concatenate([limits.seed_m, fas.square_patch(2, 12 * WAVELENGTH_M)[1:]])
    assert residual(limits, layout_m, ONE) < 1e-10
    layout_m[-1, 0] *= 0.8
    assert residual(limits, layout_m, ONE) > 1e-2


@pytest.mark.parametrize("limit", ["max_port_travel_m", "max_total_travel_m"])
def test_a_travel_limit_holds_a_port_that_pulls_straight_against_it(limit):
    standby_m = np.concatenate([fas.square_patch(3, WAVELENGTH_M / 2), [[0.2, 0.2]]])
    free = fas.Constraints(standby_m, 9, (1.0, 1.0), 0.01)
    layout_m = standby_m.copy()
    layout_m[9] += 0.1
    assert residual(free, layout_m, ONE) > 0.1
    assert residual(replace(free, **{limit: 0.1 * np.sqrt(2)}), layout_m, ONE) < 1e-10
    assert residual(replace(free, **{limit: 0.0}), standby_m, ONE) == 0


@pytest.mark.parametrize(
    "limits", [{}, {"max_port_travel_m": 0.3}, {"max_total_travel_m": 1.0}], ids=str
)
def test_tight_refinement_ends_at_a_kkt_point(limits, rng):
    limits, tight = constraints(**limits), fas.DesignSettings(tolerance=1e-12, max_steps=1000)
    start_m = fas.random_layout(limits, rng)
    objective = Objective(MANIFOLD, limits, SOURCES, SNAPSHOTS, tight, rng)
    end_m = limits.confine(refine(objective, start_m, 1.02 * limits.min_spacing_m))
    before, after = (residual(limits, at_m, settings=tight) for at_m in (start_m, end_m))
    assert after < 0.01 * before
