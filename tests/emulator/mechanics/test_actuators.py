import numpy as np
import pytest
from scipy import signal

import emulator
import fas
import faslab
from emulator.mechanics.ringing import Resonance
from emulator.sample_covariance import long_look
from fas.arrays import lengths
from fas.design.objective import Objective
from fas.geometry import distance_to_segment
from faslab.bench.assembly import online_design, world_model

SNAPSHOTS = (150, 150)


def setup_of(**actuator):
    return faslab.example_setup({"actuator": actuator})


def moved_world(setup, offset_m):
    """The world once port 16 has been sent a little way, and where it was sent."""
    world = emulator.World(world_model(setup), np.random.default_rng(0))
    start_m = world.model.standby_m[15]
    route = fas.Route(15, np.stack([start_m, start_m + offset_m]), world.model.actuator.profile)
    emulator.emulated_bench(world).stages.follow(fas.Plan(world.model.standby_m, (route,)))
    return world, start_m + offset_m


def test_ringing_solves_the_oscillators_equation():
    route = fas.Route(0, np.array([(0, 0), (0.1, 0), (0.1, 0.01)]), fas.MotionProfile(0.2, 1.0))
    times_s, rate, damping = np.linspace(0, 1.5, 15001), 2 * np.pi * 6, 0.1
    carriage_m = route.position_m(times_s)
    # The port hangs on a spring and a damper from the carriage.
    mount = signal.lti([2 * damping * rate, rate**2], [1, 2 * damping * rate, rate**2])
    port_m = np.stack([signal.lsim(mount, axis, times_s)[1] for axis in carriage_m.T], axis=1)
    deflection_m = Resonance(6, damping).deflection_m(route, times_s)
    assert np.abs(deflection_m).max() > 1e-3
    np.testing.assert_allclose(deflection_m, port_m - carriage_m, atol=1e-7)


def test_acquiring_before_the_ringing_has_died_costs_accuracy():
    early, late = (
        faslab.run(setup_of(resonance="1.5 Hz", damping=0.2, settling_time=wait), 4).summary
        for wait in ("0 s", "4 s")
    )
    assert late.rmse_deg < 1.6 * late.crb_deg
    assert early.rmse_deg > 3 * late.rmse_deg


def test_a_stage_ends_on_a_step_and_trails_by_half_its_backlash():
    world, sent_m = moved_world(
        setup_of(step="1 mm", backlash="0.2 mm"), np.array([0.0104, -0.0057])
    )
    np.testing.assert_allclose(world.layout_m[15] - sent_m, [-0.0005, -0.0002], atol=1e-12)


def test_measured_timings_stand_in_for_stated_ones(tmp_path):
    small = {"calibration.layouts": 6, "calibration.paths": "none", "calibration.reference": "none"}
    small |= {"array.seed_side": 2, "array.free_ports": 3, "calibration.span": 0.04}
    bench = setup_of(speed="70 mm/s", acceleration="300 mm/s^2").with_values(small)
    timings = str(faslab.calibrate(bench, tmp_path).path)
    measured = setup_of(preset="belt", timings=timings).actuator
    assert (measured.speed_m_s, measured.acceleration_m_s2) == pytest.approx((0.07, 0.3), rel=0.02)
    with pytest.raises(faslab.InputError, match="measured speed"):
        setup_of(timings=timings, speed="1 m/s")


def test_position_error_has_the_stated_covariance(rng):
    setup = setup_of(position_error="2 mm", position_error_shape=[[1, 0.4], [0.4, 0.25]])
    draws_mm = [1e3 * setup.actuator.error().random_m(rng) for _ in range(4000)]
    np.testing.assert_allclose(np.cov(np.transpose(draws_mm)), [[4, 1.6], [1.6, 1]], rtol=0.08)


def test_pixels_lie_on_one_grid_and_switch_in_a_fixed_time():
    setup = setup_of(kind="pixel", step="0.4 lambda", switching_time="3 ms")
    frame = faslab.run(setup).trials[0].frame
    steps = frame.plan.target_m[[r.index for r in frame.plan.routes]] / setup.actuator.step_m
    assert len(steps) == 7
    np.testing.assert_allclose(steps, steps.round(), atol=1e-9)
    assert frame.times_s["travel"] + frame.times_s["settling"] == pytest.approx(0.003, abs=1e-8)


def test_the_discrete_design_beats_rounding_the_continuous_one():
    online = online_design(setup_of(kind="pixel", step="2.5 lambda"))
    prior = faslab.example_setup().scene.scene().sources
    problem = online.manifold, online.constraints, prior, SNAPSHOTS, online.settings
    rounded = online.mechanics.plan(online.constraints, fas.design_layout(*problem).layout_m)
    layouts_m = np.array([rounded.target_m, online.plan_for(prior, SNAPSHOTS).target_m])
    objective = Objective(*problem, np.random.default_rng(0))
    assert np.diff(objective.exact(layouts_m / online.manifold.wavelength_m).value) > 0.05


def test_liquid_metal_keeps_to_its_channels():
    end = {"port": 16, "end": ["400 mm", "400 mm"]}
    setup = setup_of(kind="liquid_metal", channel_length="200 mm", channels=[end])
    plan = faslab.run(setup).trials[0].frame.plan
    travel_m = lengths(plan.target_m - plan.start_m)
    assert [len(route.legs_m) for route in plan.routes] == [1] * 7
    assert travel_m[:15].max() <= 0.2 + 1e-9 < travel_m[15]
    assert distance_to_segment(plan.target_m[15], plan.start_m[15], np.array([0.4, 0.4])) < 1e-9
    np.testing.assert_allclose(travel_m / 0.005, (travel_m / 0.005).round(), atol=1e-6)


@pytest.mark.parametrize(
    ("actuator", "message"),
    [
        ({"kind": "liquid_metal", "channels": [{"port": 16, "end": ["0 m", "0 m"]}]}, "port 16"),
        ({"kind": "liquid_metal", "channels": [{"port": 1, "end": ["1 m", "1 m"]}]}, "that move"),
        ({"kind": "pixel", "step": "0 mm"}, "step"),
        ({"kind": "pixel", "preset": "belt"}, "leave out"),
        ({"position_error_shape": [[1, 2], [2, 1]]}, "covariance"),
        ({"timings": "absent.json"}, "Cannot read"),
    ],
)
def test_an_impossible_actuator_is_refused(actuator, message):
    with pytest.raises(faslab.InputError, match=message):
        faslab.run(setup_of(**actuator))


@pytest.mark.parametrize(("snapshots", "drift"), [(3, 0), (40, 0), (640, 300)])
def test_a_long_look_is_distributed_as_its_snapshots_would_be(rng, snapshots, drift):
    source = {"u": 0.2, "v": 0.1, "heading": "30 deg", "drift": f"{drift} deg/s"}
    model = world_model(faslab.example_setup({"scene.sources": [source], "scene.snr_db": 3}))
    drawn, sampled = [], []
    for _ in range(400):
        world = emulator.World(model, rng)
        drawn.append(long_look(world, 4, snapshots, rng))
        samples = emulator.emulated_bench(world).receiver.acquire(4, snapshots)
        sampled.append(samples @ samples.conj().T / snapshots)
    spread = np.std(sampled, axis=0)
    assert np.all(np.abs(np.mean(drawn, axis=0) - np.mean(sampled, axis=0)) < 0.25 * spread)
    np.testing.assert_allclose(np.std(drawn, axis=0), spread, rtol=0.2)
