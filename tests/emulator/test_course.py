"""Sources that turn, cross, fade, appear and vanish."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fas
import faslab
from faslab.setup.tables.scene import SceneSection


def scene(*sources):
    return SceneSection.model_validate({"sources": sources}).scene()


def source(**keys):
    return {"u": 0.1, "v": 0.0, "drift": "2 deg/s"} | keys


@given(st.floats(-170, 170), st.sampled_from([0, 0.5]))
def test_a_turn_changes_the_heading_by_its_angle_and_never_the_speed(angle_deg, duration_s):
    turn = {"at": "1 s", "angle": f"{angle_deg} deg", "duration": f"{duration_s} s"}
    uv = scene(source(heading="0 deg", turns=[turn])).uv_at(np.arange(0, 2, 0.01))[:, 0]
    np.testing.assert_allclose(fas.great_circle_deg(uv[1:], uv[:-1]), 0.02, rtol=1e-3)
    u, v = uv[-1] - uv[-2]
    assert np.degrees(np.arctan2(v, u)) == pytest.approx(angle_deg, abs=0.6)


def test_sources_aimed_at_one_place_meet_there():
    there = (0.3, -0.2)
    aimed = [
        source(
            u=u,
            v=v,
            towards=there,
            drift=f"{fas.great_circle_deg(np.array([u, v]), np.array(there)) / 4} deg/s",
        )
        for u, v in ((0.1, 0.1), (0.6, 0.0))
    ]
    np.testing.assert_allclose(scene(*aimed).uv_at(4), [there, there], atol=1e-9)


def test_a_source_is_on_the_air_only_when_it_should_be():
    fades = [{"at": "2 s", "duration": "1 s", "depth_db": 10}, {"at": "4 s", "duration": "1 s"}]
    own = scene(source(heading="0 deg", appears="1 s", vanishes="6 s", fades=fades))
    powers = [own.sources_at(time_s).snr.real.sum() for time_s in np.arange(7) + 0.5]
    np.testing.assert_allclose(powers, 10**1.5 * np.array([0, 1, 0.1, 1, 0, 1, 0]))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"heading": "0 deg", "towards": [0, 0]}, "either heading or towards"),
        ({"appears": "2 s", "vanishes": "1 s"}, "vanishes before"),
        ({"range_rate": "1 m/s"}, "needs a range"),
    ],
)
def test_a_course_that_makes_no_sense_is_refused(keys, words):
    with pytest.raises(faslab.InputError, match=words):
        faslab.example_setup({"scene.sources": [source(**keys)]})
