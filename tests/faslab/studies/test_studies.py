import csv
import json
import math
import subprocess
import sys
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

import faslab
from faslab.studies.crossings import Limit, Point
from faslab.studies.robustness.coherence import coherence_rows
from faslab.studies.rows import select, to_csv
from faslab.studies.sweep import parse_variations

QUICK = {"design.starts": 6, "design.prior_samples": 2}
PARKED = ("--set", "frame.coherence_time=0.1 s", "--vary", "scene.snr_db=10,20")


def conduct(study, trials, values=(), folder=None, **options):
    setup = faslab.example_setup(QUICK | dict(values))
    return faslab.run_study(study, setup, folder, trials=trials, **({"workers": 1} | options))


@pytest.fixture(scope="module")
def latency(tmp_path_factory):
    folder = tmp_path_factory.mktemp("latency")
    study = faslab.LatencyStudy(
        (0.1, 4), tolerance_deg=0.2, actuators=["pixel"], speeds_m_s=[0.004]
    )
    return conduct(study, 6, folder=folder), folder


def test_frozen_arrays_get_the_moving_ones_snapshots_or_its_time(latency):
    cell = select(latency[0].rows, coherence_time_s=4, speed_m_s=0.2)
    [moving] = select(cell, method="fas")
    assert [row["seed_snapshots"] for row in select(cell, basis="equal_snapshots")] == [300] * 3
    for row in select(cell, basis="equal_time"):
        assert row["mean_frame_s"] == pytest.approx(moving["mean_frame_s"], abs=1e-4)
        # Its estimate is of mid-frame, so it lags by half the drift.
        lag_deg = row["drift_deg_s"] * row["mean_frame_s"] / 2
        assert row["great_circle_rmse_deg"] == pytest.approx(lag_deg, rel=0.15)


def test_the_break_even_lies_between_a_cell_that_pays_and_one_that_does_not(latency):
    against = {"actuator": "setup", "method": "upa", "basis": "equal_snapshots"}
    findings = latency[0].findings
    [fastest] = select(findings["fastest_source"], speed_m_s=0.2, **against)
    [slowest] = select(findings["slowest_actuator"], coherence_time_s=4, **against)
    assert 0.1 < fastest["coherence_time_s"]["value"] < 4
    assert fastest["drift_deg_s"] * fastest["coherence_time_s"]["value"] == pytest.approx(0.2)
    assert 0.004 < slowest["speed_m_s"]["value"] < 0.2
    assert "fast enough, though a UPA that samples throughout" in latency[0].verdict


def test_a_study_leaves_a_table_a_report_and_figures(latency):
    result, folder = latency
    with (folder / "results.csv").open() as file:
        table = list(csv.DictReader(file))
    assert [float(line["rmse_deg"]) for line in table] == pytest.approx(
        [row["rmse_deg"] for row in result.rows]
    )
    assert "Feasibility map" in (folder / "report.html").read_text(encoding="utf-8")
    assert (folder / "figures" / "time_budget.pdf").read_bytes().startswith(b"%PDF")


def test_joint_estimation_bears_more_random_error(tmp_path):
    study = faslab.RobustnessStudy(["gaussian"], [0.008], target_deg=0.1, min_tolerance=0.008)
    result = conduct(study, 10, folder=tmp_path)
    plain, calibrated, _, joint = select(result.rows, size=0.008)
    assert plain["case"] == calibrated["case"]  # there is nothing to calibrate
    assert joint["rmse_deg"] < 0.7 * plain["rmse_deg"]
    assert joint["rmse_deg"] == pytest.approx(joint["hybrid_crb_deg"], rel=0.4)
    tolerances = result.findings["tolerances"]
    assert 0 < tolerances[0]["value_mm"] < tolerances[-1]["value_mm"] < 8
    assert "threshold is 8 mm" in result.failures[0]


def test_a_threshold_beyond_the_sizes_is_tried_too():
    study = faslab.RobustnessStudy(["gaussian"], [1e-4], target_deg=1, min_tolerance=2e-4)
    result = conduct(study, 1, {"array.free_ports": 1})
    assert (result.rows[-1]["size"], result.failures) == (2e-4, ())


@pytest.mark.parametrize(("u", "warned"), [(0.0, True), (0.3, False)])
def test_a_source_at_broadside_is_pointed_out(u, warned):
    scene = {"scene.sources": [{"u": u, "v": 0}], "frame.sources": 1}
    verdict = conduct(faslab.SweepStudy({"method.name": ["upa"]}), 3, scene).verdict
    assert ("near broadside" in verdict) == warned


def test_calibration_removes_fixed_offsets():
    small = {"calibration.layouts": 6, "calibration.reference": "none", "array.free_ports": 4}
    result = conduct(faslab.RobustnessStudy(["offset"], [0.005]), 3, small)
    plain, calibrated, *_ = select(result.rows, size=0.005)
    assert calibrated["rmse_deg"] < 2 * calibrated["crb_deg"] < plain["rmse_deg"] / 2


def test_a_calibration_of_another_bench_is_pointed_out(tmp_path):
    small = {"calibration.layouts": 6, "calibration.reference": "none", "calibration.paths": "none"}
    faults = {"emulator.stage_offset": "5 mm", "array.free_ports": 3, "calibration.span": 0.04}
    path = faslab.calibrate(faslab.example_setup(small | faults), tmp_path).path
    study, values = faslab.SweepStudy({"scene.snr_db": [15]}), {"calibration.file": str(path)}
    values |= {"array.free_ports": 3, "frame.echoes": False}
    own, foreign = conduct(study, 2, values | faults), conduct(study, 2, values)
    assert foreign.rows[0]["rmse_deg"] > 2 * own.rows[0]["rmse_deg"]
    assert ["Beware" in result.verdict for result in (own, foreign)] == [False, True]


def test_the_emulator_loses_coherence_as_the_paper_says():
    actuator = {"position_error": "0.1 lambda", "position_error_shape": [[1, 0.5], [0.5, 0.5]]}
    rows = coherence_rows(faslab.example_setup({"actuator": actuator}), seed=0)
    assert rows[1]["formula"] == pytest.approx(math.exp(-((0.2 * math.pi) ** 2) * 0.36 * 2.5))
    for row in rows:
        assert abs(row["emulated"] - row["formula"]) < 3 * row["standard_error"] < 0.04


@given(st.floats(0.1, 0.9), st.floats(0.5, 50))
def test_a_limit_is_exact_when_errors_add_in_squares(floor, slope):
    points = [Point(x, *[math.hypot(floor, slope * x)] * 3) for x in (0, 0.1, 0.5, 2)]
    assert Limit.first_failure(points).value == pytest.approx(math.sqrt(1 - floor**2) / slope)


def test_a_limit_says_when_it_lies_outside_the_range():
    assert Limit.last_success([Point(2, 0.2, 0.1, 0.3), Point(1, 0.9, 0.5, 2)]).beyond_range
    assert math.isnan(Limit.last_success([Point(2, 1.2, 0.9, 1.5)]).value)


def test_a_limit_says_when_an_easier_point_fails():
    def limit(*ratios):
        return Limit.last_success([Point(3 - i, r, r, r) for i, r in enumerate(ratios)])

    assert limit(1.2, 1.1, 0.8).has_gaps
    assert not limit(0.8, 0.9, 1.2).has_gaps


def test_a_sweep_says_why_the_ports_stayed_put():
    result = conduct(faslab.SweepStudy({"frame.coherence_time": ["0.1 s", "1 s"]}), 2)
    parked, moved = result.rows
    assert "85 ms remain" in parked["parked_reason"]
    assert parked["parked_reason"] in result.verdict
    assert moved["parked_reason"] is None


def test_a_shut_gate_is_not_blamed_on_the_actuator():
    study = faslab.LatencyStudy([30], actuators=["setup"], speeds_m_s=[0.2])
    verdict = conduct(study, 2, {"frame.gate_sky_fraction": 0}).verdict
    assert "no useful move" in verdict
    assert "of the sky" in verdict


def test_values_to_vary_are_toml_or_else_text():
    texts = ["a.b=1, -2.5", "a.c=1 s,2 s", 'a.d=[["1 m", "2 m"]]', "a.e=true,auto"]
    values = [[1, -2.5], ["1 s", "2 s"], [["1 m", "2 m"]], [True, "auto"]]
    assert list(parse_variations(texts).values()) == values


def test_a_threshold_sets_the_exit_status(cli, setup_file, tmp_path):
    command = ("study", "sweep", setup_file, "--out", tmp_path / "out", *PARKED, "--workers", 1)
    outcome = cli(*command, "--trials", 3, "--max-rmse", "0.2 deg", "--json")
    document = json.loads(outcome.stdout)
    assert (outcome.status, document["passed"], len(document["rows"])) == (1, False, 2)
    assert cli(*command, "--trials", 3, "--max-rmse", "2 deg", "--resume").status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("sweep", "--vary", "scene.snr=1"), "snr_db"),
        (("sweep", "--vary", "scene.snr_db"), "section.key=value"),
        (("sweep", "--set", "scene.sources=[]"), "scene.sources is empty"),
        (("sweep", "--max-rmse", "0 deg"), "positive"),
        (("latency", "--speed", "0 mm/s"), "positive"),
        (("latency", "--actuator", "rocket"), "choose from"),
        (("latency", "--set", "method.name=upa"), "no port moves"),
        (("robustness", "--size", "3"), "0.02 lambda"),
        (("robustness", "--fault", "gain,offset", "--size", "1"), "one at a time"),
        (("robustness", "--fault", "stuck", "--size", "8"), "0 to 7"),
    ],
)
def test_bad_input_is_explained(cli, setup_file, tmp_path, arguments, message):
    outcome = cli("study", *arguments, setup_file, "--out", tmp_path / "out")
    assert outcome.status == 2
    assert message in outcome.stderr


@pytest.mark.parametrize("resume", [(), ("--resume",)])
def test_a_mistyped_command_leaves_a_finished_study_as_it_was(cli, setup_file, tmp_path, resume):
    folder = tmp_path / "out"
    command = ("study", "sweep", setup_file, "--out", folder, "--trials", 1, "--workers", 1)
    assert cli(*command, "--vary", "scene.snr_db=15").status == 0
    before = {path: path.read_bytes() for path in folder.glob("*.*")}
    assert cli(*command, "--vary", "scene.snr=15", *resume).status == 2
    assert {path: path.read_bytes() for path in folder.glob("*.*")} == before


def test_two_workers_that_are_killed_and_resumed_give_the_same_bytes(cli, setup_file, tmp_path):
    def command(folder, workers):
        options = ("--out", tmp_path / folder, "--trials", 80, "--workers", workers)
        return [str(word) for word in ("study", "sweep", setup_file, *PARKED, *options)]

    trials = tmp_path / "killed" / "trials.csv"
    with subprocess.Popen([sys.executable, "-m", "faslab", *command("killed", 2)]) as process:
        while process.poll() is None and not (trials.exists() and trials.stat().st_size > 2000):
            time.sleep(0.01)
        process.kill()
    assert not trials.with_name("results.csv").exists()
    assert cli(*command("killed", 1), "--resume").status == cli(*command("whole", 1)).status == 0
    killed, whole = (tmp_path / folder / "results.csv" for folder in ("killed", "whole"))
    assert killed.read_bytes() == whole.read_bytes()


def test_a_dask_cluster_gives_the_same_bytes():
    distributed = pytest.importorskip("distributed")
    study = faslab.SweepStudy({"frame.coherence_time": ["0.1 s", "1 s"]})
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # its status page, any port
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        remote = conduct(study, 3, scheduler=cluster.scheduler_address)
    assert to_csv(remote.rows) == to_csv(conduct(study, 3).rows)
