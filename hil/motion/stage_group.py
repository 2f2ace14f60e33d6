"""Moving several stages at once, safely at whatever speeds they really have."""

from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from fas import Constraints, InfeasibleError, Plan, plan_move
from fas.arrays import Real, lengths
from fas.geometry import pair_distances
from hil.bench import Clock
from hil.errors import InstrumentError
from hil.instruments import StageStatus
from hil.motion.clearance import Clearance
from hil.motion.interlock import Interlock
from hil.motion.mechanics import Mechanics
from hil.motion.mounts import MountedStage, in_mm
from hil.motion.moves import move, stopping_on_fault
from hil.motion.route_follower import RouteFollower
from hil.timeline import Event


@dataclass(frozen=True)
class Supervision:
    """How closely moving stages are watched.

    Attributes:
        poll_period_s: The time between one stage's reports.
        path_tolerance_m: How far from its path a report may lie.
    """

    poll_period_s: float = 0.2
    path_tolerance_m: float = 1e-3


class StageGroup:
    """The stages of a bench that has real ones. `hil.motion.clearance` keeps them apart.

    `on_report` is told of each position that a stage reports, with its row in the layout.
    """

    def __init__(
        self,
        stages: Sequence[MountedStage],
        clock: Clock,
        constraints: Constraints,
        mechanics: Mechanics,
        supervision: Supervision,
        on_report: Callable[[int, Real], None] = lambda index, position_m: None,
    ) -> None:
        self._stages = {stage.port - 1: stage for stage in stages}
        self._clock = clock
        self._constraints = constraints
        self._mechanics = mechanics
        self._supervision = supervision
        self._on_report = on_report
        self._spacing_m = constraints.min_spacing_m
        self._interlock = Interlock(stages)
        self._latch = self._interlock.latch
        self._moves_under_way = 0

    @property
    def tolerance_m(self) -> float:
        """How far from a target the coarsest stage may report having stopped."""
        return max((stage.tolerance_m for stage in self._stages.values()), default=0.0)

    @property
    def is_stopped(self) -> bool:
        """Whether they were stopped, and have not been reset since."""
        return self._latch.is_set

    def positions_m(self) -> dict[int, Real]:
        """Where each stage stands. One that moves, or does not know, is a fault."""
        check = self._latch.watch()
        positions_m = {}
        for index, stage in self._stages.items():
            status = self._status(stage, check)
            if status.moving:
                raise InstrumentError(
                    f"The stage of port {stage.port} is moving, though it was not told to. "
                    "Check that no other program commands it."
                )
            if not status.referenced:
                raise InstrumentError(
                    f"The stage of port {stage.port} is not homed, or is locked by an alarm. Clear "
                    "the way and run `faslab home`, or set instruments.home_when_needed."
                )
            positions_m[index] = status.position_m
        return positions_m

    def follow(self, plan: Plan, *, settle: bool = True) -> list[Event]:
        """Run all routes at once. No port leaves before its time, nor before its way is clear."""
        with closing(self.following(plan, settle=settle)) as steps:
            while True:
                try:
                    wait_s = next(steps)
                except StopIteration as end:
                    return list(end.value)
                self._clock.sleep(wait_s)

    def following(self, plan: Plan, *, settle: bool = True) -> Generator[float, None, list[Event]]:
        """`follow`, giving each wait to the caller. No stage passes the end of its clear way."""
        with self._moving() as check:
            with self._interlock.exclusive(check):
                self._require_within_travel(plan)
            events = yield from self._travel(plan, check)
            if settle and events:
                events += yield from self._settle(plan, events, check)
        return events

    def stop(self) -> None:
        """Halt every stage, and refuse moves until `reset`. Any thread may call it, at any time."""
        self._interlock.stop()

    def reset(self) -> dict[int, Real]:
        """Read the positions again and give them. If each is known, allow moves once more."""
        with self._latch.resetting():
            if self.is_stopped:
                with self._interlock.exclusive(self._latch.watch()):
                    self._interlock.halt()  # a stage that missed the stop still has its targets
            return self.positions_m()

    def take_over(self, *, home: Collection[int] = (), home_when_needed: bool = False) -> None:
        """Halt anything left running, home the ports asked for one by one, and go to standby."""
        with stopping_on_fault(self), self._moving() as check:
            if any(self._status(stage, check).moving for stage in self._stages.values()):
                with self._interlock.exclusive(check):
                    self._interlock.halt()
            homed = []
            for index, stage in self._stages.items():
                needs_homing = home_when_needed and not self._status(stage, check).referenced
                if stage.port in home or needs_homing:
                    with self._interlock.exclusive(check):
                        stage.driver.home(self._mechanics.profile)
                    homed.append(index)
            self._park(self._layout_m(anywhere=homed))

    def close(self) -> None:
        """Stop any move that another thread is making, and leave the drivers alone from then on."""
        if self._moves_under_way:
            self.stop()
        self._interlock.close()

    @contextmanager
    def _moving(self) -> Iterator[Callable[[], None]]:
        """Enclose a move, and give the check that ends it at a stop."""
        self._moves_under_way += 1
        try:
            yield self._latch.permit_move()
        finally:
            self._moves_under_way -= 1

    def _travel(self, plan: Plan, check: Callable[[], None]) -> Generator[float, None, list[Event]]:
        clock = self._clock
        clearance = Clearance(plan, self._spacing_m)
        start_s = clock.now_s()
        tolerance_m = self._supervision.path_tolerance_m
        followers = [
            RouteFollower(route, self._stages[route.index], start_s, tolerance_m)
            for route in plan.routes
        ]
        while not all(follower.finished for follower in followers):
            now_s = clock.now_s()
            limits_m = clearance.limits_m(np.array([follower.done_m for follower in followers]))
            for follower, limit_m in zip(followers, limits_m, strict=True):
                if (target_m := follower.next_target_m(limit_m, now_s)) is not None:
                    self._send(follower, target_m, check)
            due_s = [f.due_s(now_s, self._supervision.poll_period_s) for f in followers]
            yield max(min(due_s) - clock.now_s(), 0.0)
            for follower, own_due_s in zip(followers, due_s, strict=True):
                if follower.under_way and own_due_s <= max(clock.now_s(), min(due_s)):
                    follower.observe(self._status(follower.stage, check), clock.now_s())
        return [Event("travel", f.left_s, f.seen_s, f.stage.port) for f in followers]

    def _send(self, follower: RouteFollower, target_m: float, check: Callable[[], None]) -> None:
        # It may have restarted since its last report, and some controllers then move unhomed.
        follower.require_on_path(self._status(follower.stage, check))
        with self._interlock.exclusive(check):
            follower.send(target_m, self._clock.now_s())

    def _layout_m(self, anywhere: Collection[int]) -> Real:
        """The ports' places, which must be within reach but for those that may be `anywhere`."""
        layout_m = self._constraints.standby_m.copy()
        for index, position_m in self.positions_m().items():
            beyond_m = lengths(position_m - position_m.clip(*self._constraints.port_reach_m[index]))
            if index not in anywhere and beyond_m > self._supervision.path_tolerance_m:
                raise InstrumentError(
                    f"The stage of port {index + 1} reports {in_mm(position_m)}, outside its "
                    "reach. Check its origin in the setup, then run `faslab home`."
                )
            if lengths(position_m - layout_m[index]) > self._stages[index].tolerance_m:
                layout_m[index] = position_m
        return layout_m

    def _park(self, layout_m: Real) -> None:
        # A stop in mid-move can leave two ports a little inside the spacing.
        spacing_m = self._constraints.min_spacing_m
        slack_m = self._supervision.path_tolerance_m
        closest_m = float(pair_distances(layout_m).min())
        self._spacing_m = float(np.clip(closest_m, max(spacing_m - slack_m, slack_m), spacing_m))
        eased = replace(self._constraints, min_spacing_m=self._spacing_m)
        try:
            plan = plan_move(
                eased,
                eased.standby_m,
                self._mechanics.profile,
                start_m=layout_m,
                slack_s=self._mechanics.slack_s,
            )
            if plan.routes:
                move(self, eased, plan)
        except InfeasibleError as error:
            raise InstrumentError(
                f"The stages cannot go to standby from where they report being. {error} Check "
                "their origins in the setup, or part them by hand and run `faslab home`."
            ) from None
        finally:
            self._spacing_m = spacing_m

    def _require_within_travel(self, plan: Plan) -> None:
        for route in plan.routes:
            stage = self._stages[route.index]
            if (beyond_m := stage.overtravel_m(route.waypoints_m[1:])) > stage.tolerance_m / 2:
                raise InstrumentError(
                    f"The move would take the stage of port {stage.port} {beyond_m * 1e3:.4g} mm "
                    "beyond its travel, so it was not sent. Check its origin, or narrow its reach."
                )

    def _settle(
        self, plan: Plan, travel: list[Event], check: Callable[[], None]
    ) -> Generator[float, None, list[Event]]:
        """Wait out the settling time, and see that every stage is still where it should be."""
        settling_s = self._mechanics.settling_s
        settled_s = max(event.end_s for event in travel) + settling_s
        yield max(settled_s - self._clock.now_s(), 0.0)
        check()
        for index, position_m in self.positions_m().items():
            if not lengths(position_m - plan.target_m[index]) <= self.tolerance_m:
                raise InstrumentError(
                    f"The stage of port {index + 1} has gone to {in_mm(position_m)}, not "
                    f"{in_mm(plan.target_m[index])}. Check that no other program commands it."
                )
        return [Event("settling", e.end_s, e.end_s + settling_s, e.port) for e in travel]

    def _status(self, stage: MountedStage, check: Callable[[], None]) -> StageStatus:
        with self._interlock.exclusive(check):
            status = stage.status()
            if status.referenced:
                self._on_report(stage.port - 1, status.position_m)
        return status
