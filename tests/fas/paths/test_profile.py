import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fas

PROFILES = st.builds(fas.MotionProfile, st.floats(0.01, 5), st.floats(0.1, 50))
LENGTHS_M = st.floats(1e-4, 3)


@pytest.mark.parametrize(
    ("length_m", "expected_s"),
    [(1.0, 1.0 / 0.2 + 0.2 / 1.0), (0.04, 0.4), (0.01, 2 * 0.01**0.5), (0.0, 0.0)],
)
def test_travel_time_is_the_closed_form(length_m, expected_s):
    assert fas.MotionProfile(0.2, 1.0).duration_s(length_m) == pytest.approx(expected_s)


@given(PROFILES, LENGTHS_M)
def test_a_move_keeps_to_its_speed_and_acceleration(profile, length_m):
    times_s, step_s = np.linspace(0, profile.duration_s(length_m), 201, retstep=True)
    covered_m = profile.covered_m(times_s, length_m)
    assert covered_m[[0, -1]] == pytest.approx([0, length_m])
    assert (
        0
        <= np.diff(covered_m).min()
        <= np.diff(covered_m).max()
        <= profile.speed_m_s * step_s * 1.001
    )
    assert np.abs(np.diff(covered_m, 2)).max() <= profile.acceleration_m_s2 * step_s**2 * 1.001


@given(PROFILES, LENGTHS_M, st.floats(0.01, 0.99))
def test_times_and_lengths_invert_each_other(profile, length_m, share):
    assert profile.length_m(profile.duration_s(length_m)) == pytest.approx(length_m)
    passed_s = profile.elapsed_s(share * length_m, length_m)
    assert profile.covered_m(passed_s, length_m) == pytest.approx(share * length_m)
