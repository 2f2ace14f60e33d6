"""`faslab track`: on the emulator, over the wire, and through recordings."""

import json
import math
import signal
import subprocess
import sys
import time
import tracemalloc
from contextlib import closing
from itertools import islice

import numpy as np
import pytest
import tomli_w

import faslab
from faslab.results.tracking.history import History
from tests import recorded
from tests.served import SMALL, UV, served_bench

MOVING = {
    "scene.drift": "1 deg/s",
    "design.starts": 6,
    "actuator.speed": "1 m/s",
    "actuator.acceleration": "10 m/s^2",
    "frame.snapshot_period": "500 us",
    "track.snapshots": 100,
}


def written(setup, folder):
    path = folder / "bench.toml"
    path.write_text(tomli_w.dumps(setup.document), encoding="utf-8")
    return path


def found_uv(update):
    return np.array([(source["u"], source["v"]) for source in update["sources"]])


def test_the_deployed_array_beats_the_compact_one_under_the_same_tracker(cli, tmp_path):
    path = written(faslab.example_setup(MOVING), tmp_path)
    own = cli("track", path, "--duration", "4 s", "--json", "--out", tmp_path).json
    compact = cli("track", path, "--duration", "4 s", "--json", "--set", "method.name=upa").json
    summary = own["summary"]
    assert summary["great_circle_rmse_deg"] < compact["summary"]["great_circle_rmse_deg"] / 3
    assert summary["updates_per_s"] == pytest.approx(20, rel=0.02)
    assert summary["lost_fraction"] == 0
    assert own["moves"][0]["end_s"] < summary["acquired_s"] < 2

    scored = [update for update in own["updates"] if update["time_s"] >= summary["acquired_s"]]
    errors = [
        np.linalg.norm(found_uv(update)[:, None] - update["truth_uv"], axis=-1).min(axis=0)
        for update in scored
    ]
    rmse_deg = np.degrees(np.sqrt(np.mean(np.square(errors))))
    assert summary["great_circle_rmse_deg"] == pytest.approx(rmse_deg, rel=0.07)
    assert json.loads((tmp_path / "track.json").read_text())["updates"] == own["updates"]
    assert "When ports moved" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_stated_position_error_is_in_the_error_bar():
    setup = faslab.example_setup(MOVING | SMALL | {"actuator.position_error": "2 mm"})
    *_, last = faslab.track(setup, 1.5)
    budget = last.tracks.estimate.budget
    assert np.trace(budget["systematic"]) > 10 * np.trace(budget["noise"])
    assert last.errors_deg[0, 0] < 3 * last.tracks.estimate.great_circle_std_deg[0]


def test_a_longer_track_holds_no_more_memory():
    setup = faslab.example_setup(SMALL | {"method.name": "seed_only", "track.snapshots": 30})
    held = []
    for number, _ in enumerate(faslab.track(setup)):
        if number == 10:
            tracemalloc.start()
        if number in (20, 70):
            held.append(tracemalloc.get_traced_memory()[0])
        if number == 70:
            break
    tracemalloc.stop()
    assert held[1] - held[0] < 50_000  # the updates themselves would take five times that


def test_the_history_stays_short_and_even():
    class Update(int):
        move = None

    history = History()
    for number in range(10_000):
        history.add(Update(number))
    assert 256 <= len(history.updates) <= 513
    assert (history.updates[0], history.updates[-1]) == (0, 9999)
    assert len(set(np.diff(history.updates[:-1]))) == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--duration", "0 s"), "must be positive"),
        (("--period", "1 s"), "is for recordings"),
        (("--set", "array.scan=free"), "a scan cannot track"),
    ],
)
def test_what_cannot_be_tracked_is_refused(cli, setup_file, options, words):
    outcome = cli("track", setup_file, *options)
    assert outcome.status == 2
    assert words in outcome.stderr


def test_it_tracks_over_the_wire():
    with served_bench({"track.snapshots": 30}, speed_up=5) as served:
        with closing(faslab.track(served.setup)) as updates:
            first = next(updates)
            last = next(u for u in islice(updates, 500) if u.layout_m is not first.layout_m)
        np.testing.assert_allclose(served.world.layout_m, last.layout_m, atol=1e-4)
    assert last.tracks.lobe_radius < first.tracks.lobe_radius / 2
    np.testing.assert_allclose(last.tracks.estimate.uv, [UV], atol=5e-3)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_ctrl_c_stops_the_stages_and_keeps_the_track(tmp_path):
    with served_bench({"actuator.speed": "20 mm/s", "track.snapshots": 30}, speed_up=1) as served:
        actuators = served.world.actuators.values()
        command = [sys.executable, "-m", "faslab", "track", written(served.setup, tmp_path)]
        command += ["--duration", "forever", "--json", "--out", tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as client:
            while not any(actuator.is_moving for actuator in actuators):
                assert client.poll() is None
                time.sleep(0.02)
            client.send_signal(signal.SIGINT)
            printed = json.loads(client.communicate(timeout=60)[0])
        assert not any(actuator.is_moving for actuator in actuators)
    assert (client.returncode, printed["complete"]) == (130, False)
    assert json.loads((tmp_path / "track.json").read_text())["updates"] == printed["updates"]
    np.testing.assert_allclose(found_uv(printed["updates"][-1]), [UV], atol=0.03)


def course(frame):
    return (0.3 + 0.002 * frame, -0.45)


def saved(path, frames, positions_m=recorded.POSITIONS_M):
    samples = np.array([recorded.snapshots(course(f), positions_m, seed=f) for f in frames])
    arrays = recorded.arrays(snapshots=samples, positions_m=positions_m)
    np.savez(path, **arrays)
    return path


def test_it_tracks_through_recordings_of_two_layouts(cli, tmp_path):
    wide_m = np.vstack([recorded.POSITIONS_M, recorded.WAVELENGTH_M * np.array([(7, 1), (2, 9)])])
    files = saved(tmp_path / "a.npz", range(6)), saved(tmp_path / "b.npz", range(6, 16), wide_m)
    track = cli("track", *files, "--period", "100 ms", "--look", "1 ms", "--json").json
    for frame, update in enumerate(track["updates"]):
        [source] = update["sources"]
        error = found_uv(update)[0] - course(frame)
        assert error @ np.linalg.solve(source["covariance_uv"], error) < 16
        assert (source["id"], "truth_uv" in update) == (1, False)
    assert math.isclose(source["rate_uv_s"][0], 0.02, rel_tol=0.05)
    assert "--period" in cli("track", *files).stderr


def test_one_long_capture_with_a_radios_flaws_is_cut_and_mended(cli, tmp_path):
    samples = np.hstack([recorded.snapshots(course(frame), seed=frame) for frame in range(8)])
    samples[2] *= -1
    np.savez(tmp_path / "long.npz", **recorded.arrays(snapshots=samples[:, :-50] + 3))
    outcome = cli(
        "track", tmp_path / "long.npz", "--period", "20 ms", "--sample-rate", "10 kHz", "--json"
    )
    found = [found_uv(update)[0] for update in outcome.json["updates"]]
    np.testing.assert_allclose(found, [course(frame) for frame in range(7)], atol=5e-3)
    assert "channel 3" in outcome.stderr
