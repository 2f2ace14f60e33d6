"""A stop holds: whenever it comes, on every kind of stage, until a reset."""

import threading
from contextlib import suppress
from functools import cache

import numpy as np
import pytest

import emulator
import fas
import hil
from emulator.virtual.faults import FaultRule
from fas.arrays import lengths
from hil.drivers.stages.brake import Brake
from tests.hil.virtual_time import LATENCY_S, PROFILE, Rig, small_array

KINDS = ["grbl", "grblhal", "zaber", "plug-in", "emulated", "emulated among real", "fluidnc"]
MOMENTS = 200
every_kind = pytest.mark.parametrize("kind", KINDS)


@cache
def zigzag():
    """Two ports on three legs each. The second sets off later."""
    standby_m = small_array(2)[0].standby_m
    legs_m = np.array([[0, 0], [0.05, 0], [0.06, 0.01], [0.09, 0.01]])
    routes = []
    for index, delay_s in ((4, 0.0), (5, 0.15)):
        outward = legs_m if standby_m[index, 0] > standby_m[index, 1] else legs_m[:, ::-1]
        routes.append(fas.Route(index, standby_m[index] + outward, PROFILE, delay_s))
    return fas.Plan(standby_m, tuple(routes))


def move(rig, plan=None):
    return hil.move(rig.stages, rig.constraints, plan or zigzag())


def overrun_m(kind, moment_s, lost_reply):
    """How far beyond its braking distance a stage goes, and the speed that it was stopped from."""
    with Rig(kind, 2) as rig:
        seen_m = []
        stop_s = rig.now_s() + moment_s
        if lost_reply is not None:  # the stop then finds a driver waiting for an answer
            rig.at(stop_s - lost_reply, lambda: rig.faults[0].arm(FaultRule("cut")))
        for time_s in (stop_s - 1e-5, stop_s):
            rig.at(time_s, lambda: seen_m.append(rig.world.layout_m))
        rig.at(stop_s, rig.stages.stop)
        with pytest.raises(hil.StoppedError):
            move(rig)
        rig.sleep(10.0)
        assert kind != "plug-in" or not any(stage.driver.overlaps for stage in rig.mounted)
        speeds_m_s = lengths(seen_m[1] - seen_m[0]) / 1e-5
        travelled_m = lengths(rig.world.layout_m - seen_m[1])
    if (
        kind == "plug-in"
    ):  # it is braked only once its call has returned, and may speed up till then
        speeds_m_s += PROFILE.acceleration_m_s2 * 2 * LATENCY_S
        travelled_m -= speeds_m_s * 2 * LATENCY_S
    braking_m = speeds_m_s**2 / (2 * PROFILE.acceleration_m_s2)
    return (travelled_m - braking_m).max(), speeds_m_s.max()


@pytest.mark.parametrize("kind", [*KINDS, "marlin"])
def test_no_stage_travels_beyond_its_braking_distance(kind):
    rng = np.random.default_rng([*KINDS, "marlin"].index(kind))
    can_lose = kind in ("grbl", "grblhal", "zaber", "fluidnc", "marlin")
    overruns_m, speeds_m_s = np.transpose(
        [
            overrun_m(kind, moment_s, rng.uniform(0, 0.3) if can_lose and n % 4 == 0 else None)
            for n, moment_s in enumerate(rng.uniform(1e-3, zigzag().duration_s, MOMENTS))
        ]
    )
    assert overruns_m.max() < 2e-5  # a Zaber's acceleration is rounded to a whole setting
    assert np.mean(speeds_m_s > 0.05) > 0.5


@every_kind
def test_every_move_is_refused_until_a_reset_which_reads_the_positions(kind):
    with Rig(kind, 2) as rig:
        rig.at(rig.now_s() + 0.3, rig.stages.stop)
        with pytest.raises(hil.StoppedError):
            move(rig)
        rig.stages.stop()
        layout_m = rig.world.layout_m
        home = fas.plan_move(rig.constraints, zigzag().start_m, PROFILE, start_m=layout_m)
        for attempt in (lambda: move(rig, home), lambda: rig.stages.follow(home)):
            with pytest.raises(hil.StoppedError, match=r"until `stages\.reset\(\)`"):
                attempt()
        rig.sleep(5.0)
        np.testing.assert_array_equal(rig.world.layout_m, layout_m)

        for index, position_m in rig.stages.reset().items():
            np.testing.assert_allclose(position_m, layout_m[index], atol=1e-5)
        move(rig, home)
        np.testing.assert_allclose(rig.world.layout_m, zigzag().start_m, atol=1e-5)
        assert lengths(layout_m - zigzag().start_m).max() > 0.01


@every_kind
def test_a_move_that_sleeps_through_a_stop_and_a_reset_still_ends(kind):
    with Rig(kind, 2) as rig:
        rig.at(rig.now_s() + 0.12, lambda: (rig.stages.stop(), rig.stages.reset()))
        with pytest.raises(hil.StoppedError):
            move(rig)
        assert not rig.stages.is_stopped
        assert lengths(rig.world.layout_m - zigzag().start_m).max() < 0.02


@pytest.mark.parametrize("kind", ["grbl", "grblhal", "zaber", "fluidnc", "marlin"])
def test_a_later_stop_halts_a_stage_that_was_set_going_again(kind):
    with Rig(kind, 2) as rig:
        rig.stages.stop()
        stage, start_m = rig.mounted[0], rig.world.layout_m[4]
        stage.driver.go(stage.mount.to_machine_m(start_m + 0.1), PROFILE)
        rig.sleep(0.1)
        rig.stages.stop()
        rig.sleep(5.0)
        assert 0.004 < lengths(rig.world.layout_m[4] - start_m) < 0.02


@pytest.mark.parametrize("kind", ["grbl", "grblhal", "zaber", "fluidnc"])
def test_a_stop_ends_homing_and_the_reset_is_then_refused(kind):
    with Rig(kind, 2) as rig:
        rig.controllers[0].power_cycle()
        rig.sleep(2.0)
        rig.connect()
        rig.at(rig.now_s() + 0.4, rig.stages.stop)
        with pytest.raises(hil.StoppedError):
            rig.stages.take_over(home=[5, 6])
        rig.sleep(5.0)
        assert 0.01 < lengths(rig.world.layout_m - zigzag().start_m)[4] < 0.12
        with pytest.raises(hil.InstrumentError, match="port 5 is not homed"):
            rig.stages.reset()
        assert rig.stages.is_stopped


def test_a_stop_during_a_reset_still_holds():
    with Rig("zaber", 2) as rig:
        rig.stages.stop()
        rig.at(rig.now_s() + 2.5 * LATENCY_S, rig.stages.stop)
        with suppress(hil.StoppedError):
            rig.stages.reset()
        assert rig.stages.is_stopped


def test_a_move_never_follows_the_order_to_stop():
    sent = []
    brake = Brake(lambda: sent.append("stop"))
    with brake.sending_move():
        brake.apply()  # from another thread, just ahead of the write
        sent.append("move")
    with pytest.raises(hil.StoppedError), brake.sending_move():
        sent.append("move")
    assert sent == ["stop", "move", "stop"]


def test_a_plug_in_that_hangs_in_another_thread_is_braked_all_the_same():
    hanging, braked = threading.Event(), threading.Event()
    with Rig("plug-in", 2) as rig:
        driver = rig.mounted[0].driver
        status = driver.status
        driver.brake = braked.set
        stopper = threading.Thread(target=lambda: (hanging.wait(60), rig.stages.stop()))
        released = []
        driver.status = lambda: (hanging.set(), released.append(braked.wait(60)), status())[-1]
        stopper.start()
        with pytest.raises(hil.StoppedError):
            move(rig)
        stopper.join()
    assert released == [True]


def test_another_thread_stops_the_emulator_on_virtual_time():
    constraints, _, model = small_array(2)
    world = emulator.World(model, np.random.default_rng(0))
    stages = emulator.emulated_bench(world).stages

    def press_stop():
        yield world.env.timeout(0.3)
        thread = threading.Thread(target=stages.stop)
        thread.start()
        thread.join()

    world.env.process(press_stop())
    with pytest.raises(hil.StoppedError):
        hil.move(stages, constraints, zigzag())
    world.env.run(until=10.0)
    np.testing.assert_allclose(world.layout_m, zigzag().layout_m(0.3), atol=1e-9)


def test_a_users_own_stages_need_no_latch():
    class Own:
        tolerance_m, stops = 1e-6, 0

        def positions_m(self):
            return {4: zigzag().start_m[4]}

        def follow(self, plan, *, settle=True):
            return [1 / self.stops]

        def stop(self):
            self.stops += 1

    stages, constraints = Own(), small_array(2)[0]
    with pytest.raises(ZeroDivisionError):
        hil.move(stages, constraints, zigzag())
    assert hil.move(stages, constraints, zigzag()) == [1.0]
