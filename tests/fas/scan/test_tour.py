import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fas
from fas.scan.tour import short_order

BRISK = fas.MotionProfile(speed_m_s=1.0, acceleration_m_s2=1e9)


def length(start, places, end):
    order = short_order(start, places, end, BRISK)
    assert sorted(order) == list(range(len(places)))
    way = np.vstack([start, places[order], *([] if end is None else [end])])
    return np.hypot(*np.diff(way, axis=0).T).sum()


@given(st.integers(0, 2**32), st.integers(2, 30))
def test_places_on_a_circle_are_visited_round_it(seed, count):
    turns = np.sort(np.random.default_rng(seed).uniform(0, 2 * np.pi, count + 1))
    points = np.column_stack([np.cos(turns), np.sin(turns)])
    perimeter = np.hypot(*(points - np.roll(points, 1, axis=0)).T).sum()
    shuffled = np.random.default_rng(seed).permutation(points)
    assert length(shuffled[0], shuffled[1:], shuffled[0]) == pytest.approx(perimeter, abs=1e-6)


@pytest.mark.parametrize("side", [2, 3, 10])
def test_a_raster_with_a_free_end_takes_only_unit_steps(side):
    grid = fas.square_patch(side, 1.0)
    assert length(grid[0], grid[1:], None) == pytest.approx(side**2 - 1)
