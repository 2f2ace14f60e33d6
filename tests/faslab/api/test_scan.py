import numpy as np
import pytest

import faslab
from faslab.bench.assembly import world_model
from faslab.bench.scan import Scan
from faslab.results.documents import to_json
from tests.gantry import gantry
from tests.served import running

TWO_SOURCES = {"scene.sources": [{"u": 0.3, "v": 0.1}, {"u": -0.2, "v": 0.4}], "frame.sources": 2}


@pytest.mark.parametrize(
    "values",
    [
        {"emulator.cable_drift": "0.2 deg/s"},
        {"array.phase_reference": "antenna"},
        {"array.scan": "free", **TWO_SOURCES},
    ],
)
def test_a_scan_reaches_its_bound(values):
    summary = faslab.run(gantry({"scene.snr_db": 20} | values), 8).summary
    assert summary.rmse_deg < 1.5 * summary.crb_deg < 0.7
    assert summary.coverage_95 >= 0.75
    assert (summary.moved_fraction, summary.doubtful_fraction) == (1, 0)


def test_the_timeline_charges_the_whole_tour():
    setup = gantry()
    [trial] = faslab.run(setup).trials
    document = trial.document()
    [path] = document["paths"]
    way_m = np.array(path["waypoints_m"])
    assert sorted(document["tour"]["ports"]) == list(range(1, 17))
    assert way_m == pytest.approx(trial.frame.plan.target_m[[*trial.frame.plan.visits, 0]])
    # Every leg is long enough to reach 83 mm/s at 400 mm/s², and ends in 100 ms of settling.
    travel_s = np.sum(np.hypot(*np.diff(way_m, axis=0).T) / 0.083 + 0.083 / 0.4)
    expected = {
        "seed": 0.099,
        "compute": 0.02,
        "travel": travel_s,
        "settling": 1.6,
        "refine": 0.088,
    }
    assert document["times_s"] == pytest.approx(expected | {"total": sum(expected.values())})
    assert "drift_deg" in to_json(document)
    assert faslab.design(setup).crb_deg == pytest.approx(trial.crb_deg, rel=0.1)


def test_the_antenna_goes_round_a_fixed_seed():
    setup = gantry({"array.scan": "free", "array.seed_origin": ["140 mm", "80 mm"]})
    layout_m = np.vstack([setup.places().seed_m, [(0.02, 0.14), (0.38, 0.14)]])
    tour = Scan.of(setup).scanner.planned_tour(layout_m)
    assert len(tour.routes[0].legs_m) > len(tour.visits) + 1
    assert tour.closest_approach_m >= 0.02 - 1e-5


def test_a_deadline_shortens_the_tour():
    frames = [
        faslab.run(gantry({"frame.coherence_time": f"{time_s} s"})).trials[0]
        for time_s in (100, 22, 11.5, 5)
    ]
    assert [trial.frame.deadline_missed for trial in frames] == [False, False, False, True]
    assert [trial.frame.moved for trial in frames] == [True, True, False, False]
    assert 21 < frames[1].frame.times_s["total"] <= 22
    assert frames[0].crb_deg < frames[1].crb_deg < frames[2].crb_deg


def test_a_large_drift_is_measured_and_doubted():
    setup = gantry({"emulator.cable_drift": "2 deg/s"})
    frame = faslab.run(setup).trials[0].frame
    [rate_deg_s] = world_model(setup).cable_drift_deg_s
    assert frame.drift.phase_deg == pytest.approx(-rate_deg_s * frame.times_s["total"], abs=2)
    assert [doubt.name for doubt in frame.estimate.doubts] == ["DRIFT"]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (TWO_SOURCES, "a VNA hears only the one transmitter"),
        (TWO_SOURCES | {"array.phase_reference": "antenna"}, "one reference antenna cannot"),
        ({"instruments.receiver": {"driver": "virtual", "address": "loop://"}}, "share no phase"),
        ({"array.scan": "none", "array.phase_reference": "source"}, "is for a scan"),
        ({"array.scan": "free", "array.phase_reference": "source"}, "the seed is the phase"),
        ({"array.scan": "free", "array.free_ports": 0}, "there are none"),
        ({"actuator.preset": "pixel"}, "does not go with"),
        ({"frame.fill_time": True}, "does not go with"),
        ({"frame.seed_snapshots": 1}, "at least 2"),
    ],
)
def test_what_a_scan_cannot_do_is_refused(values, cause):
    with pytest.raises(faslab.InputError, match=cause):
        gantry(values)


@pytest.mark.parametrize(
    ("vna", "stage"),
    [
        ("nanovna", "grbl"),
        ("nanovna_v2", "marlin"),
        ("litevna", "grblhal"),
        ("librevna", "fluidnc"),
    ],
)
def test_one_stage_and_a_vna_find_the_source_over_the_wire(vna, stage):
    how = faslab.ServeSettings(vna=vna, stages=stage, speed_up=25)
    with faslab.serve(gantry(), how) as served, running(served):
        tables = served.setup.instruments
        assert [table.driver for table in tables.real_stages] == [stage]
        assert not tables.switch.is_real
        [trial] = faslab.run(served.setup).trials
    assert trial.frame.moved
    assert trial.score.error_deg[0] < 0.5
    assert trial.covered == (True,)
