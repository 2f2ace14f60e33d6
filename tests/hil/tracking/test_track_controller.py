"""When the tracker moves ports, on the emulator."""

import math

import numpy as np
import pytest

import emulator
import faslab
from fas.tracking.worth import gain
from faslab.bench.assembly import world_model
from faslab.bench.tracking import controller

QUICK = {
    "design.starts": 6,
    "scene.drift": "1 deg/s",
    "actuator.speed": "1 m/s",
    "actuator.acceleration": "10 m/s^2",
    "frame.snapshot_period": "500 us",
    "track.snapshots": 100,
}


def tracking(duration_s, values=()):
    setup = faslab.example_setup(QUICK | dict(values))
    world = emulator.World(world_model(setup), np.random.default_rng(0))
    return world, controller(setup, emulator.emulated_bench(world)).updates(duration_s)


def moves_of(updates):
    return list(dict.fromkeys(update.move for update in updates if update.move))


def test_it_deploys_once_listens_meanwhile_and_goes_home():
    world, updates = tracking(4)
    updates = list(updates)
    [move] = moves_of(updates)
    assert min(move.ports) > 9
    assert np.diff([update.tracks.time_s for update in updates]).max() < 0.1
    np.testing.assert_array_equal(updates[-1].layout_m, move.plan.target_m)
    np.testing.assert_allclose(world.layout_m, world.model.standby_m, atol=1e-9)


def test_no_move_is_made_that_cannot_pay_in_the_time_left():
    _, updates = tracking(1.5, {"actuator.speed": "5 mm/s"})
    assert moves_of(updates) == []


@pytest.mark.parametrize("ports_at_once", [0, 1])
def test_a_new_scene_moves_a_few_ports_while_the_others_listen(ports_at_once):
    sources = [{"u": 0.3, "v": 0.1}, {"u": 0.3, "v": 0.11, "appears": "2 s"}]
    values = {"scene.sources": sources, "scene.drift": "0 deg/s", "frame.sources": "auto"}
    values |= {"track.ports_at_once": ports_at_once, "track.min_gain": 0.01}
    _, updates = tracking(math.inf, values)
    seen = [update for update, _ in zip(updates, range(60), strict=False)]
    _, *later = moves_of(seen)
    assert [len(move.ports) for move in later[:1]] == [1] * ports_at_once
    assert all(update.tracks.lobe_radius < 0.1 for update in seen if update.move in later)


def test_closing_stops_the_ports_where_they_are():
    world, updates = tracking(math.inf)
    for _ in range(5):
        next(update for update in updates if update.move)
    updates.close()
    stopped_m = world.layout_m
    world.env.run(until=world.env.now + 5)
    np.testing.assert_array_equal(world.layout_m, stopped_m)
    assert np.abs(stopped_m - world.model.standby_m).max() > 0.01


def test_a_moves_gain_is_net_of_the_looks_that_it_costs():
    now, during, after = np.log([1, 4, 0.25])
    assert gain(now, during, after, 0, 10) == pytest.approx(0.75)
    assert gain(now, during, after, 5, 10) == pytest.approx(0, abs=1e-12)
    assert gain(now, during, after, 20, 10) == pytest.approx(-3)
