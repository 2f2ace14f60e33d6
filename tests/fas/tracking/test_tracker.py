"""The tracker, on looks that are made without the emulator."""

import numpy as np
import pytest

import fas
from fas.tracking.inputs import TimedLook, TrackSettings
from fas.tracking.tracker import Tracker
from tests.paper import MANIFOLD, SEED_M, SPARSE_M, WAVELENGTH_M, snapshots

STEP_S = 0.05
CENTRE_M = SEED_M.mean(axis=0)
SPARSE = MANIFOLD.at(SPARSE_M, CENTRE_M)
SEED = MANIFOLD.at(SEED_M)


def follow(scene, duration_s, rng, layout_m=SPARSE_M, aperture=SPARSE, **settings):
    """Each look's tracks, with the truth. `scene` gives (u, v) and SNRs in dB at a time."""
    tracker = Tracker(TrackSettings(**settings), SEED)
    updates = []
    for time_s in np.arange(0, duration_s, STEP_S):
        uv, snr_db = scene(time_s)
        look = fas.Look.from_snapshots(aperture, snapshots(layout_m, uv, snr_db, 150, rng))
        updates.append((tracker.update(TimedLook(look, time_s)), np.reshape(uv, (-1, 2))))
    return updates


def ids_of(tracks, truth_uv):
    """The id of the track that is nearest to each source."""
    distances = np.linalg.norm(truth_uv[:, None] - tracks.estimate.uv, axis=-1)
    return [tracks.ids[row] for row in distances.argmin(axis=1)]


def squared_deviations(tracks, truth_uv):
    offset = tracks.estimate.uv[0] - truth_uv[0]
    return offset @ np.linalg.solve(tracks.estimate.covariance_uv[:2, :2], offset)


def steady(time_s):
    return (0.2 + 0.02 * time_s, 0.1), 15


def test_a_track_beats_one_look_and_knows_its_error(rng):
    updates = follow(steady, 5, rng)[20:]
    errors_deg = [fas.great_circle_deg(tracks.estimate.uv, uv) for tracks, uv in updates]
    one_look = [
        fas.estimate(
            fas.Look.from_snapshots(SPARSE, snapshots(SPARSE_M, uv, 15, 150, rng)), sources=1
        )
        for _, uv in updates[:1]
    ]
    assert np.sqrt(np.mean(np.square(errors_deg))) < 0.7 * one_look[0].great_circle_std_deg[0]
    assert 0.5 < np.mean([squared_deviations(*update) for update in updates]) < 4
    np.testing.assert_allclose(updates[-1][0].rates_uv_s, [[0.02, 0]], atol=5e-4)


def test_a_corner_is_followed_within_the_error_bar(rng):
    def scene(time_s):
        return (0.2 + 0.03 * min(time_s, 1.5), 0.1 + 0.03 * max(time_s - 1.5, 0)), 15

    updates = follow(scene, 2.5, rng)
    assert max(squared_deviations(*update) for update in updates) < 25
    np.testing.assert_allclose(updates[-1][0].rates_uv_s, [[0, 0.03]], atol=2e-3)


def test_equal_sources_keep_their_ids_through_a_crossing(rng):
    def scene(time_s):
        step = 0.02 * (time_s - 1.5)
        return [(0.2 + step, 0.1), (0.2, 0.1 + step)], 15

    updates = follow(scene, 3, rng)
    assert "merged" in {state for tracks, _ in updates for state in tracks.states}
    assert ids_of(*updates[-1]) == ids_of(*updates[0])


def test_levels_tell_sources_apart_that_meet_and_turn_back(rng):
    """By their courses alone they would seem to have crossed."""

    def scene(time_s):
        step = 0.015 * abs(time_s - 1.5)
        return [(0.2 + step, 0.1), (0.2 - step, 0.1)], [16, 13]

    updates = follow(scene, 3, rng)
    assert ids_of(*updates[-1]) == ids_of(*updates[0])


@pytest.mark.parametrize(("silent_s", "last_id"), [(0.3, 1), (0.8, 1), (1.5, 2)])
def test_a_silent_source_coasts_is_lost_and_is_forgotten(rng, silent_s, last_id):
    def scene(time_s):
        return steady(time_s)[0], -100 if 0.5 < time_s < 0.5 + silent_s else 15

    updates = follow(scene, 0.8 + silent_s, rng, coast_s=0.5, forget_s=0.6)
    states = {state for tracks, _ in updates for state in tracks.states}
    assert states == {"tracking", "coasting"} | ({"lost"} if silent_s > 0.5 else set())
    assert (updates[-1][0].ids, updates[-1][0].states) == ((last_id,), ("tracking",))


def test_a_new_source_gets_a_new_id(rng):
    def scene(time_s):
        return [steady(time_s)[0], (-0.4, 0.3)], [15, 5 if time_s > 0.5 else -100]

    updates = follow(scene, 0.7, rng)
    assert updates[9][0].ids == (1,)
    assert ids_of(*updates[-1]) == [1, 2]


def test_a_track_does_not_stay_on_a_wrong_lobe(rng):
    """The source leaps by a grating lobe of the free ports, so that only the seed can tell."""
    grid = [(4, 0), (0, 4), (8, 0), (4, 8), (8, 8), (12, 4), (0, 12)]
    layout_m = np.vstack([SEED_M, CENTRE_M + WAVELENGTH_M * np.array(grid)])

    def scene(time_s):
        return (0.1 + 0.25 * (time_s > 0.5), 0.1), 15

    updates = follow(scene, 0.7, rng, layout_m, MANIFOLD.at(layout_m, CENTRE_M))
    tracks, truth_uv = updates[-1]
    heard = [state == "tracking" for state in tracks.states]
    np.testing.assert_allclose(tracks.estimate.uv[heard], truth_uv, atol=1e-3)


def test_noise_gives_no_track(rng):
    updates = follow(lambda _: ((0, 0), -100), 3, rng)
    assert {(tracks.ids, tracks.estimate.doubts) for tracks, _ in updates} == {
        ((), (fas.Doubt.NO_SIGNAL,))
    }


def test_a_wrong_model_is_owned_up_to_and_does_not_run_away(rng):
    true_m = SPARSE_M + rng.normal(scale=0.04 * WAVELENGTH_M, size=SPARSE_M.shape)
    updates = follow(lambda time_s: ([steady(time_s)[0], (0.29, 0.17)], 15), 1, rng, true_m)
    tracks, truth_uv = updates[-1]
    assert fas.Doubt.MISFIT in tracks.estimate.doubts
    errors_deg = fas.great_circle_deg(truth_uv[:, None], tracks.estimate.uv).min(axis=0)
    assert (errors_deg < 3 * tracks.estimate.great_circle_std_deg).all()
    assert tracks.rate_deg_s.max() < 3


def test_a_look_of_nothing_at_all_is_coasted_through(rng):
    tracker = Tracker(seed=SEED)
    samples = snapshots(SPARSE_M, (0.2, 0.1), 15, 150, rng)
    states = [
        tracker.update(TimedLook(fas.Look.from_snapshots(SPARSE, scale * samples), time_s)).states
        for time_s, scale in zip((0, 0.05, 0.1, 0.15), (0, 1, 0, 1), strict=True)
    ]
    assert states == [(), ("tracking",), ("coasting",), ("tracking",)]


def test_a_channel_that_dies_is_left_out_at_once(rng):
    tracker = Tracker(seed=SEED)
    for time_s, is_dead in ((0, False), (0.05, True)):
        samples = snapshots(SPARSE_M, (0.2, 0.1), 15, 150, rng)
        samples[11] *= not is_dead
        tracks = tracker.update(TimedLook(fas.Look.from_snapshots(SPARSE, samples), time_s))
    assert (tracks.ids, tracks.estimate.dead_ports, tracks.estimate.doubts) == ((1,), (12,), ())


def test_a_range_that_is_given_is_held(rng):
    tracks, _ = follow(steady, 0.5, rng, range_m=100.0)[-1]
    assert tracks.estimate.range_m == pytest.approx([100], rel=1e-9)


def test_a_wide_band_is_still_one_source(rng):
    bands = tuple(
        fas.Look.from_snapshots(
            fas.Manifold(ratio * MANIFOLD.frequency_hz).at(SPARSE_M, CENTRE_M),
            snapshots(ratio * (SPARSE_M - CENTRE_M), (0.5, 0.3), 20, 100, rng),
        )
        for ratio in (0.99, 1, 1.01)
    )
    look = fas.Look(SPARSE, np.mean([band.covariance for band in bands], axis=0), 300, bands)
    tracker = Tracker(seed=SEED)
    *_, tracks = (tracker.update(TimedLook(look, time_s)) for time_s in (0, 0.05))
    np.testing.assert_allclose(tracks.estimate.uv, [(0.5, 0.3)], atol=2e-3)
    assert squared_deviations(tracks, np.array([(0.5, 0.3)])) < 15


def test_looks_must_come_in_order(rng):
    look = fas.Look.from_snapshots(SEED, snapshots(SEED_M, (0.2, 0.1), 15, 150, rng))
    tracker = Tracker()
    tracker.update(TimedLook(look, 1.0))
    with pytest.raises(fas.InputError, match="no later than"):
        tracker.update(TimedLook(look, 1.0))
