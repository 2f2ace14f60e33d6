from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import maximum_filter

from emulator.scene import complex_noise
from fas.estimation.fitting.beams import captured, unit_steering
from fas.estimation.fitting.grid import NEAR_SUBSPACE, whole_disc
from tests.paper import MANIFOLD, SPARSE_M

RNG = np.random.default_rng(0)
IDEAL = MANIFOLD.at(SPARSE_M)
COUPLED = replace(
    IDEAL,
    mixing=np.eye(16) + 0.05 * complex_noise((16, 16), RNG),
    heights_m=RNG.normal(0, 0.01, 16),
)
POINTS = st.tuples(st.floats(-0.7, 0.7), st.floats(-0.7, 0.7), st.floats(0, 0.5))


@pytest.mark.parametrize("aperture", [IDEAL, COUPLED])
def test_what_a_direction_would_capture_is_the_formula_in_double_precision(aperture, rng):
    points = rng.uniform(-0.6, 0.6, (50, 3))
    signal, taken = complex_noise((2, 3, 16, 2), rng)
    left = (np.eye(16) - taken @ np.linalg.pinv(taken)) @ aperture.steering(points)
    expected = (abs(signal.conj().mT @ left) ** 2).sum(axis=1) / (abs(left) ** 2).sum(axis=1)
    found = captured(signal, taken, unit_steering(aperture, points))
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_the_highest_peaks_are_those_that_a_maximum_filter_finds(rng):
    tile = next(iter(whole_disc(IDEAL).deepened()))
    heights = rng.random((1, len(tile.points)), np.float32)
    surface = np.where(tile.numbers >= 0, heights[0, tile.numbers], -1)
    is_peak = (surface == maximum_filter(surface, size=(3, 3, 1))) & (tile.numbers >= 0)
    highest = tile.numbers[is_peak][np.argsort(-surface[is_peak], stable=True)[:200]]

    [tops], [points] = tile.peaks(heights, 200)
    np.testing.assert_array_equal(tops, heights[0, highest])
    np.testing.assert_array_equal(points, tile.points[highest])


@pytest.mark.parametrize("aperture", [IDEAL, COUPLED])
@given(points=st.lists(POINTS, min_size=1, max_size=3))
def test_the_sieve_loses_no_point_that_is_near_the_subspace(aperture, points):
    grid, subspace = (
        whole_disc(aperture).deepened(),
        np.linalg.qr(aperture.steering(points)).Q[None],
    )

    def near(stretches):
        return np.concatenate(
            [
                own[captured(subspace, None, steering)[0] > NEAR_SUBSPACE + 1e-5]
                for own, steering in stretches
            ]
        )

    np.testing.assert_array_equal(near(grid.stretches(subspace)), near(grid.stretches()))


def test_it_lets_through_under_half_for_one_source():
    grid, subspace = whole_disc(IDEAL).deepened(), IDEAL.steering([[0.3, 0.2, 0.2]])[None] / 4
    passed, whole = (sum(len(own) for own, _ in grid.stretches(near)) for near in (subspace, None))
    assert 0 < passed < whole / 2
