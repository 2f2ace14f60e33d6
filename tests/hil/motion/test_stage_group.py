"""The supervisor, on virtual time, with stages that keep no promise about their timing."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fas
import hil
from fas.arrays import lengths
from fas.geometry import pair_distances
from hil.instruments import UNLIMITED_TRAVEL_M, StageStatus
from hil.motion.clearance import Clearance
from hil.motion.mounts import Mount, MountedStage
from hil.motion.stage_group import StageGroup, Supervision
from tests import paper

CROWDED = replace(paper.constraints(spacing=0.4), region_m=(0.3, 0.3))
MECHANICS = hil.Mechanics(paper.PROFILE, settling_s=0.05, slack_s=0.02)


class Crawler:
    """A stage that heads for its latest target at a steady speed of its own."""

    resolution_m, travel_m = 1e-6, UNLIMITED_TRAVEL_M

    def __init__(self, position_m, speed_m_s, events):
        self.position_m = self.target_m = position_m
        self.speed_m_s, self.events = speed_m_s, events

    def run(self, duration_s):
        way_m = self.target_m - self.position_m
        share = min(self.speed_m_s * duration_s / max(lengths(way_m), 1e-12), 1)
        self.position_m = self.target_m if share == 1 else self.position_m + share * way_m

    def status(self):
        return StageStatus(self.position_m, moving=False)  # always idle, so only position tells

    def go(self, target_m, profile):
        self.events.append("go")
        self.target_m = target_m

    def brake(self):
        self.events.append("brake")
        self.target_m = self.position_m

    def confirm_stopped(self):
        self.events.append("confirm")


class Floor:
    """A clock that moves the crawlers, and measures how close they come."""

    def __init__(self, speeds_m_s, start_m=CROWDED.standby_m):
        self.time_s, self.closest_m, self.events = 0.0, np.inf, []
        self.crawlers = [
            Crawler(position_m, speed_m_s, self.events)
            for position_m, speed_m_s in zip(start_m[9:], speeds_m_s, strict=True)
        ]
        stages = [MountedStage(10 + n, crawler) for n, crawler in enumerate(self.crawlers)]
        self.stages = StageGroup(stages, self, CROWDED, MECHANICS, Supervision())

    @property
    def layout_m(self):
        return np.vstack([CROWDED.seed_m, *(crawler.position_m for crawler in self.crawlers)])

    def now_s(self):
        return self.time_s

    def sleep(self, duration_s):
        for _ in range(steps := int(duration_s / 0.01) + 1):
            for crawler in self.crawlers:
                crawler.run(duration_s / steps)
            self.closest_m = min(self.closest_m, pair_distances(self.layout_m).min())
        self.time_s += duration_s


def random_plan(seed):
    """Targets dealt at random in a small region, so that the ways cross."""
    rng = np.random.default_rng(seed)
    while True:
        target_m = np.vstack([CROWDED.seed_m, rng.uniform(0, 0.3, (7, 2))])
        with suppress(fas.InfeasibleError):
            return fas.plan_move(CROWDED, target_m, paper.PROFILE, slack_s=0.02)


speeds = st.lists(st.sampled_from([0.05, 0.2, 1.0]), min_size=7, max_size=7)


@settings(max_examples=6)
@given(st.integers(0, 10**6), speeds)
def test_the_spacing_holds_at_any_speeds_there_and_back(seed, speeds_m_s):
    plan, floor = random_plan(seed), Floor(speeds_m_s)
    for way in (plan, plan.reverse):
        hil.move(floor.stages, CROWDED, way)
        np.testing.assert_allclose(floor.layout_m, way.target_m, atol=1e-5)
    assert floor.closest_m > CROWDED.min_spacing_m - 5e-5


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(0, 6))
def test_a_stalled_stage_is_never_run_into(seed, stalled):
    plan, floor = random_plan(seed), Floor(np.where(np.arange(7) == stalled, 0.0, 0.2))
    assume(9 + stalled in [route.index for route in plan.routes])
    with pytest.raises(hil.InstrumentError, match=f"port {10 + stalled} has stalled"):
        hil.move(floor.stages, CROWDED, plan)
    assert floor.closest_m > CROWDED.min_spacing_m - 5e-5
    assert floor.events[-14:] == ["brake"] * 7 + ["confirm"] * 7


def test_on_the_plans_own_delays_alone_those_stages_would_collide():
    plan = random_plan(0)
    slow = replace(plan.routes[0], profile=fas.MotionProfile(0.05, 1.0))
    late = fas.Plan(plan.start_m, (slow, *plan.routes[1:]))
    assert late.closest_approach_m < CROWDED.min_spacing_m / 2


def test_a_ring_that_needs_exact_timing_is_refused():
    square_m = 0.03 * np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    routes = tuple(fas.Route(n, square_m[n : n + 2], paper.PROFILE) for n in range(4))
    plan = fas.Plan(square_m[:4], routes)
    with pytest.raises(fas.InfeasibleError, match="exact step"):
        Clearance(plan, plan.closest_approach_m)


def test_a_stage_that_leaves_its_path_stops_them_all():
    floor = Floor([0.2] * 7)
    stray = floor.crawlers[random_plan(1).routes[0].index - 9]
    stray.go = lambda target_m, _: setattr(stray, "target_m", target_m + 0.05)
    with pytest.raises(hil.InstrumentError, match="off its path"):
        hil.move(floor.stages, CROWDED, random_plan(1))
    assert floor.events.count("brake") == 7


def test_a_stage_that_moves_on_after_it_has_arrived_is_caught():
    floor, plan = Floor([0.2] * 7), random_plan(1)
    first = min(plan.routes, key=lambda route: route.arrival_s)
    restless = floor.crawlers[first.index - 9]

    def status():
        report = Crawler.status(restless)
        if lengths(report.position_m - first.waypoints_m[-1]) < 1e-9:
            restless.target_m = report.position_m + 5e-4
        return report

    restless.status = status
    with pytest.raises(hil.InstrumentError, match=f"port {first.index + 1} has gone to"):
        hil.move(floor.stages, CROWDED, plan)


def test_nothing_is_sent_if_any_waypoint_is_beyond_a_stages_travel():
    floor, plan = Floor([0.2] * 7), random_plan(1)
    crawler = floor.crawlers[plan.routes[-1].index - 9]
    crawler.travel_m = crawler.position_m + np.array([[-1e-3], [1e-3]])
    with pytest.raises(hil.InstrumentError, match="beyond its travel"):
        hil.move(floor.stages, CROWDED, plan)
    assert "go" not in floor.events


def test_one_stage_failing_to_stop_does_not_spare_the_others(caplog):
    floor = Floor([0.2] * 7)
    floor.crawlers[0].brake = lambda: 1 / 0
    floor.stages.stop()
    assert floor.events.count("brake") == 6
    assert "port 10 was told to stop, but did not confirm" in caplog.text


def test_stages_left_in_mid_move_are_brought_to_standby():
    plan = random_plan(2)
    floor = Floor([0.2] * 7, plan.layout_m(plan.duration_s / 2))
    floor.stages.take_over()
    np.testing.assert_allclose(floor.layout_m, CROWDED.standby_m, atol=1e-5)
    assert floor.closest_m > CROWDED.min_spacing_m - 5e-5


def test_a_stage_that_reports_an_impossible_place_is_not_moved():
    floor = Floor([0.2] * 7, CROWDED.standby_m - np.array([1.0, 0.0]))
    with pytest.raises(hil.InstrumentError, match=r"outside its reach\. Check its origin"):
        floor.stages.take_over()
    assert "go" not in floor.events


def test_a_mount_turns_and_mirrors():
    mount = Mount(np.array([1.0, 2.0]), rotation_deg=90.0, mirrored=True)
    np.testing.assert_allclose(mount.to_array_m(np.array([0.3, 0.4])), [1.4, 2.3])
    np.testing.assert_allclose(mount.to_machine_m(np.array([1.4, 2.3])), [0.3, 0.4])
