from dataclasses import replace

import numpy as np
import pytest

import emulator
import fas
import faslab
import hil
from faslab.bench.assembly import Processor, world_model
from tests.paper import PROFILE


@pytest.fixture
def setup():
    return faslab.example_setup()


@pytest.fixture
def world(setup, rng):
    return emulator.World(world_model(setup), rng)


def run_frame(setup, bench):
    return Processor.of(setup).controller(bench).run_frame()


def straight(start_m, index, end_m):
    return fas.Plan(start_m, (fas.Route(index, np.array([start_m[index], end_m]), PROFILE),))


def test_a_frame_takes_the_times_that_the_setup_implies(setup, world):
    frame = run_frame(setup, emulator.emulated_bench(world))
    arrivals_s = [
        route.delay_s + sum(d / 0.2 + 0.2 if d > 0.04 else 2 * d**0.5 for d in route.legs_m)
        for route in frame.plan.routes
    ]
    expected = {
        "seed": 0.015,
        "compute": 0.02,
        "travel": max(arrivals_s),
        "settling": 0.05,
        "refine": 0.015,
    }
    assert frame.times_s == pytest.approx(expected | {"total": sum(expected.values())})
    assert sum(event.phase == "travel" for event in frame.timeline) == 7


def test_each_frame_leaves_the_ports_at_standby(setup, world):
    bench = emulator.emulated_bench(world)
    for _ in range(2):
        assert run_frame(setup, bench).moved
        np.testing.assert_allclose(world.layout_m, setup.constraints().standby_m, atol=1e-12)


def test_noise_alone_moves_nothing(setup):
    run = faslab.run(setup.with_values({"scene.sources": []}), 10)
    assert run.summary.moved_fraction == 0
    assert "nothing above the noise" in run.trials[0].frame.reason


@pytest.mark.parametrize("fault", [hil.InstrumentError("The link dropped."), KeyboardInterrupt()])
def test_a_fault_in_mid_move_stops_every_stage(setup, world, fault):
    def strike():
        yield world.env.timeout(1.0)
        assert any(actuator.is_moving for actuator in world.actuators.values())
        raise fault

    world.env.process(strike())
    with pytest.raises(type(fault)):
        run_frame(setup, emulator.emulated_bench(world))
    assert not any(actuator.is_moving for actuator in world.actuators.values())


def test_an_unsafe_move_is_never_sent(setup, world):
    stages, limits = emulator.emulated_bench(world).stages, setup.constraints()
    standby_m = limits.standby_m
    index = int(np.flatnonzero(np.isclose(standby_m[:, 1], 0))[-1])
    with pytest.raises(fas.InfeasibleError, match="outside the region"):
        hil.move(stages, limits, straight(standby_m, index, [5.0, 0.0]))
    with pytest.raises(fas.InfeasibleError, match="would bring two ports within"):
        hil.move(stages, limits, straight(standby_m, index, [standby_m[index, 0], 0.5]))
    elsewhere_m = standby_m.copy()
    elsewhere_m[index, 0] += 0.1
    with pytest.raises(hil.InstrumentError, match="from where its move begins"):
        hil.move(stages, limits, straight(elsewhere_m, index, [0.5, 0.0]))
    assert world.env.now == 0
    np.testing.assert_array_equal(world.layout_m, standby_m)


def test_position_error_is_drawn_anew_for_each_move(setup, rng):
    setup = setup.with_values({"actuator.position_error": "2 mm"})
    world, limits = emulator.World(world_model(setup), rng), setup.constraints()
    stages, plan = emulator.emulated_bench(world).stages, faslab.design(setup).plan
    errors_m = []
    for way in [plan, plan.reverse] * 15:
        hil.move(stages, limits, way)
        errors_m.append(world.layout_m - way.target_m)
    assert not np.any(np.array(errors_m)[:, :9])
    assert np.std(errors_m, axis=0)[9:].mean() == pytest.approx(0.002, rel=0.12)


def test_drifting_sources_are_scored_where_the_frame_ends(setup):
    drifting = {"scene.drift": "0.01 deg/s", "scene.snr_db": 30}
    [trial] = faslab.run(setup.with_values(drifting)).trials
    drifted_deg = fas.great_circle_deg(trial.truth.uv, setup.scene.scene().sources.uv)
    assert drifted_deg == pytest.approx(0.01 * trial.frame.times_s["total"], rel=0.01)
    assert trial.score.great_circle_deg.max() < drifted_deg.min() / 3


def test_a_frame_that_outlasts_the_coherence_time_says_so(setup, rng):
    model = world_model(setup)
    slower = replace(model, actuator=replace(model.actuator, profile=fas.MotionProfile(0.02, 1)))
    assert run_frame(setup, emulator.emulated_bench(emulator.World(slower, rng))).deadline_missed
    assert not run_frame(setup, emulator.emulated_bench(emulator.World(model, rng))).deadline_missed
