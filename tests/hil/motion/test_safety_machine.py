"""Whatever befalls the stages, in whatever order, ports keep apart and an unhomed stage stays."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import fas
import hil
from emulator.virtual.faults import FaultRule
from fas.geometry import pair_distances
from tests.hil.virtual_time import PROFILE, Rig

STAGES = 3
SAMPLE_S = 0.02
LINK_FAULTS = {"lost reply": "cut", "garbled reply": "garbled", "time-out": "late"}

seeds = st.integers(0, 999)
mishaps = st.tuples(
    st.sampled_from(["power cut", "stop", *LINK_FAULTS]),
    st.integers(0, STAGES - 1),
    st.floats(0.05, 2.0),
)


class BenchMachine(RuleBasedStateMachine):
    """A user who plans from the last positions that they were told, and shrugs off every error."""

    def __init__(self, kind):
        super().__init__()
        self.rig = Rig(kind, STAGES)
        self.believed_m = self.rig.constraints.standby_m
        self.closest_m = np.inf
        self.unhomed_m = {}  # where each such port stood when it lost its homing, by its row
        self.homing = False
        self.stopped = False  # by the user, or by a fault
        self.rig.world.env.process(self._watch())

    def teardown(self):
        self.rig.close()

    @rule(seed=seeds, wait_s=st.sampled_from([3.0, 0.0]), during=st.lists(mishaps, max_size=2))
    def move(self, seed, wait_s, during):
        rig = self.rig
        if (plan := self._plan(seed, wait_s)) is None:
            return
        was_stopped, before_m = self.stopped, rig.world.layout_m
        for what, order, after_s in during:
            rig.at(rig.now_s() + after_s, lambda what=what, order=order: self._suffer(what, order))
        try:
            hil.move(rig.stages, rig.constraints, plan)
        except hil.InstrumentError:
            self.stopped = True
        except fas.InfeasibleError:
            self.stopped |= rig.stages.is_stopped
        else:
            self.believed_m = plan.target_m
            assert not was_stopped
        rig.sleep(3.5)
        if was_stopped:
            np.testing.assert_array_equal(rig.world.layout_m, before_m)

    @rule(seed=seeds, during=st.lists(mishaps, max_size=2))
    def recover_and_move(self, seed, during):
        """Without this shortcut, most runs would spend most of their steps stopped."""
        if self.stopped:
            self.reset()
        if self.stopped:
            self.start_again(home=True)
        self.move(seed, 3.0 * (seed % 2), during)

    @rule()
    def stop(self):
        self.stopped = True
        self.rig.stages.stop()

    @precondition(lambda self: self.stopped)
    @rule()
    def reset(self):
        with suppress(hil.InstrumentError):
            positions_m = self.rig.stages.reset()
            assert not self.unhomed_m
            self.stopped = False
            self.believed_m = self.believed_m.copy()
            self.believed_m[list(positions_m)] = list(positions_m.values())

    @precondition(lambda self: self.stopped)
    @rule(home=st.booleans())
    def start_again(self, home):
        with suppress(hil.InstrumentError):
            self.rig.connect()
            for stage in self.rig.mounted:
                stage.driver.home = self._homing(stage.driver.home, stage.port - 1)
            self.rig.stages.take_over(home_when_needed=home)
            self.believed_m = self.rig.constraints.standby_m
        self.stopped = self.rig.stages.is_stopped

    @invariant()
    def ports_keep_their_clearance(self):
        assert self.closest_m > self.rig.constraints.min_spacing_m - 5e-5

    @invariant()
    def no_unhomed_stage_has_moved(self):
        for index, stood_m in self.unhomed_m.items():
            np.testing.assert_array_equal(self.rig.world.layout_m[index], stood_m)

    def _plan(self, seed, wait_s):
        constraints, rng = self.rig.constraints, np.random.default_rng(seed)
        for _ in range(20):
            free_m = rng.uniform(0, constraints.region_m, (STAGES, 2))
            target_m = np.vstack([constraints.seed_m, free_m])
            with suppress(fas.InfeasibleError):
                plan = fas.plan_move(constraints, target_m, PROFILE, start_m=self.believed_m)
                routes = (replace(route, delay_s=route.delay_s + wait_s) for route in plan.routes)
                return replace(plan, routes=tuple(routes))
        return None

    def _suffer(self, what, order):
        rig = self.rig
        if what == "stop":
            self.stop()
        elif what == "power cut":
            rig.controllers[order].power_cycle()
            index = rig.tables[order].index
            self.unhomed_m.setdefault(index, rig.world.layout_m[index])
        else:
            line = 0 if rig.kind == "zaber" else order
            rig.faults[line].arm(FaultRule(LINK_FAULTS[what]))

    def _homing(self, home, index):
        """Homing is blind, so it is the one move that nothing can keep clear of the others."""

        def blindly(profile):
            self.no_unhomed_stage_has_moved()
            self.homing = True
            try:
                home(profile)
                self.unhomed_m.pop(index, None)
            finally:
                self.homing = False

        return blindly

    def _watch(self):
        world = self.rig.world
        while True:
            yield world.env.timeout(SAMPLE_S)
            if not self.homing and any(a.is_moving for a in world.actuators.values()):
                self.closest_m = min(self.closest_m, pair_distances(world.layout_m).min())


@pytest.mark.parametrize("kind", ["grbl", "grblhal", "zaber", "fluidnc", "marlin"])
def test_moves_stops_resets_and_faults_in_any_order(kind):
    run_state_machine_as_test(
        lambda: BenchMachine(kind), settings=settings(max_examples=12, stateful_step_count=10)
    )
