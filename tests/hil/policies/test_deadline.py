import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emulator
import faslab
import hil
from faslab.bench.assembly import Processor, world_model

QUICK = {"design.starts": 6, "design.prior_samples": 2}


def run(trials=1, **frame):
    return faslab.run(setup_of(**frame), trials)


def setup_of(values=(), **frame):
    return faslab.example_setup(dict(values) | {f"frame.{key}": v for key, v in frame.items()})


def snapshots(frame):
    return [look.n_snapshots for look in frame.looks]


@pytest.mark.parametrize(("seconds", "crb_deg"), [(1, 0.105), (2, 0.06), (3, 0.042)])
def test_the_move_is_shortened_to_the_deadline(seconds, crb_deg):
    summary = run(4, coherence_time=f"{seconds} s").summary
    assert (summary.deadline_misses, summary.moved_fraction) == (0, 1)
    assert 0.9 * seconds < summary.mean_frame_s <= seconds
    assert summary.crb_deg < crb_deg


def test_with_no_time_the_ports_stay_put_and_the_reason_gives_the_figures():
    frame = run(coherence_time="0.1 s").trials[0].frame
    assert not frame.moved
    assert "85 ms remain" in frame.reason
    assert snapshots(frame) == [150, 150]
    assert frame.times_s["compute"] == 0


def test_a_move_that_would_gain_too_little_is_not_made():
    frame = run(coherence_time="0.5 s", min_gain=0.6).trials[0].frame
    assert not frame.moved
    assert "would not pay" in frame.reason


def test_ample_time_gives_the_layout_that_ignores_time():
    paced, free = (run(meet_deadline=flag).trials[0].frame for flag in (True, False))
    np.testing.assert_array_equal(paced.plan.target_m, free.plan.target_m)
    assert run(meet_deadline=False, coherence_time="1 s").summary.deadline_misses == 1


def test_the_deadline_can_come_from_a_drift_rate():
    derived = setup_of(drift_rate="0.2 deg/s", drift_tolerance="0.1 deg")
    assert derived.frame.coherence_time_s == pytest.approx(0.5)
    with pytest.raises(faslab.InputError, match="drift_rate"):
        setup_of(drift_tolerance="0.1 deg")


def test_filling_the_time_beats_both_a_plain_move_and_staying_put():
    filled, plain, parked = (
        run(coherence_time="1 s", **keys).summary
        for keys in ({"fill_time": True}, {}, {"fill_time": True, "min_gain": 1})
    )
    assert filled.deadline_misses == parked.deadline_misses == 0
    assert filled.crb_deg < parked.crb_deg < plain.crb_deg


def test_a_known_drift_keeps_the_look_short():
    drifting = {"actuator.kind": "pixel", "scene.drift": "1 deg/s"}
    blind, told = (
        faslab.run(setup_of(drifting, fill_time=True, coherence_time="0.5 s", **keys), 3).summary
        for keys in ({}, {"drift_rate": "1 deg/s"})
    )
    assert told.rmse_deg < blind.rmse_deg / 5


def test_the_seed_stops_early_only_when_the_sources_are_clear():
    strong, weak = (
        faslab.run(setup_of({"scene.snr_db": snr_db}, choose_split=True)).trials[0].frame
        for snr_db in (25, 0)
    )
    assert snapshots(strong) == [38, 262]
    assert snapshots(weak) == [150, 150]


def test_measured_computation_is_taken_from_the_move(monkeypatch):
    ticks = iter(np.arange(0, 100, 0.01))
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    frame = run(compute_time="measured", coherence_time="3 s").trials[0].frame
    assert frame.moved
    assert frame.times_s["compute"] > 0.1
    assert frame.times_s["total"] <= 3


def test_the_controller_learns_that_its_stages_run_late():
    setup = setup_of(coherence_time="1 s")
    model = world_model(setup)
    slow = replace(model, actuator=replace(model.actuator, settling_s=0.2))
    bench = emulator.emulated_bench(emulator.World(slow, np.random.default_rng(0)))
    controller = Processor.of(setup).controller(bench)
    assert [controller.run_frame().deadline_missed for _ in range(3)] == [True, False, False]


def test_a_bench_that_states_its_lateness_keeps_its_first_deadline():
    setup = setup_of(coherence_time="1 s")
    model = world_model(setup)
    slow = replace(model, actuator=replace(model.actuator, settling_s=0.2))
    bench = emulator.emulated_bench(emulator.World(slow, np.random.default_rng(0)))
    frame = Processor.of(setup).controller(replace(bench, lateness_s=0.15)).run_frame()
    assert frame.moved
    assert not frame.deadline_missed


@settings(max_examples=25)
@given(
    seconds=st.floats(-3, 1).map(lambda exponent: 10**exponent),
    actuator=st.sampled_from([{}, {"step": "12 mm"}, {"kind": "pixel"}, {"kind": "liquid_metal"}]),
    origin=st.sampled_from(["0 mm", "5 lambda"]),
    options=st.fixed_dictionaries({"fill_time": st.booleans(), "choose_split": st.booleans()}),
)
def test_no_frame_is_late_or_unsafe(seconds, actuator, origin, options):
    values = QUICK | {"actuator": actuator, "array.seed_origin": [origin, origin]}
    setup = setup_of(values, coherence_time=f"{seconds} s", max_snapshots=2000, **options)
    frame = faslab.run(setup).trials[0].frame
    assert frame.times_s["total"] <= seconds + 1e-9
    assert not frame.deadline_missed
    hil.check_plan(setup.constraints(), frame.plan)
