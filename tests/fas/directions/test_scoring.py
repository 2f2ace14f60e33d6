import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fas


@given(st.floats(0.1, 89.9), st.floats(-179.9, 179.9))
def test_angles_survive_direction_cosines(polar_deg, azimuth_deg):
    angles = fas.angles_from_uv(fas.uv_from_angles(polar_deg, azimuth_deg))
    assert angles == pytest.approx((polar_deg, azimuth_deg), abs=1e-6)


def test_azimuth_runs_from_x_towards_y():
    np.testing.assert_allclose(
        fas.uv_from_angles([30, 30], [0, 90]), [[0.5, 0], [0, 0.5]], atol=1e-12
    )


def test_azimuth_wraps_and_sources_are_matched():
    truth = fas.uv_from_angles([30, 50], [179, 10])
    score = fas.score(fas.uv_from_angles([53, 30], [14, -179]), truth)
    assert score.error_deg == pytest.approx([2, 5])
    assert score.matched.tolist() == [1, 0]
    assert score.great_circle_deg[0] == pytest.approx(2 * np.sin(np.radians(30)), rel=1e-3)


def test_a_missed_source_still_counts():
    truth = fas.uv_from_angles([30, 40], [0, 0])
    assert fas.score(truth[:1], truth).error_deg == pytest.approx([0, 10])
    assert fas.rmse_deg([truth, []], truth) == pytest.approx(90 / np.sqrt(2))


def test_a_source_at_broadside_does_not_upset_the_pairing_on_the_sky():
    truth = fas.uv_from_angles([0, 25], [0, 45])
    score = fas.score(fas.uv_from_angles([0.01, 25], [170, 45]), truth)
    assert score.matched.tolist() == [0, 1]
    assert score.great_circle_deg == pytest.approx([0.01, 0], abs=1e-9)
