"""Separate stages, moving together on whatever timing they really have."""

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fas import Constraints, InfeasibleError, Plan, plan_move
from fas.arrays import Real, lengths
from fas.geometry import pair_distances
from hil.bench import Clock
from hil.clearance import Clearance
from hil.errors import InstrumentError
from hil.instruments import StageStatus
from hil.interrupts import uninterrupted
from hil.journey import Journey
from hil.mounts import MountedStage, in_mm
from hil.moves import move, stopping_on_fault
from hil.policy import Mechanics
from hil.timeline import Event

_logger = logging.getLogger(__name__)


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
    """The `Stages` of a bench with real ones. See `hil.clearance` for what keeps them apart.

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
        self._clock, self._constraints, self._mechanics = clock, constraints, mechanics
        self._supervision, self._on_report = supervision, on_report
        self._spacing_m, self._stopped = constraints.min_spacing_m, False

    @property
    def tolerance_m(self) -> float:
        """That of the coarsest stage."""
        return max((stage.tolerance_m for stage in self._stages.values()), default=0.0)

    def positions_m(self) -> dict[int, Real]:
        """Where each stage stands. One that moves, or does not know, is a fault."""
        positions_m = {}
        for index, stage in self._stages.items():
            status = self._status(stage)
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
        self._require_within_travel(plan)
        clearance, clock = Clearance(plan, self._spacing_m), self._clock
        start_s, period_s = clock.now_s(), self._supervision.poll_period_s
        journeys = [Journey(route, self._stages[route.index], start_s) for route in plan.routes]
        self._stopped = False
        while not all(journey.finished for journey in journeys):
            now_s = clock.now_s()
            limits_m = clearance.limits_m(np.array([journey.done_m for journey in journeys]))
            for journey, limit_m in zip(journeys, limits_m, strict=True):
                journey.advance(limit_m, now_s)
            due_s = [journey.due_s(now_s, period_s) for journey in journeys]
            clock.sleep(max(min(due_s) - clock.now_s(), 0.0))
            for journey, own_due_s in zip(journeys, due_s, strict=True):
                if journey.under_way and own_due_s <= max(clock.now_s(), min(due_s)):
                    status = self._status(journey.stage)
                    journey.observe(status, clock.now_s(), self._supervision.path_tolerance_m)
        events = [Event("travel", j.left_s, j.seen_s, j.stage.port) for j in journeys]
        return events + self._settle(plan, events) if settle and events else events

    def stop(self) -> None:
        """Order every stage to stop, and only then wait for each. Failures are logged."""
        if self._stopped:
            return
        with uninterrupted():
            failures = {}
            for step in ("brake", "confirm_stopped"):
                for stage in self._stages.values():
                    try:
                        getattr(stage.driver, step)()
                    except Exception as error:  # nothing may keep the others from stopping
                        failures[stage.port] = error
            self._stopped = True
        for port, failure in failures.items():
            _logger.warning(
                "Warning: the stage of port %d was told to stop, but did not confirm it. Unless "
                "it is homing, it can only run on to its last target, which is clear of the other "
                "ports. Switch it off if it still moves. %s",
                port,
                failure,
            )

    def take_over(self, *, home: Collection[int] = (), home_when_needed: bool = False) -> None:
        """Stop anything left running, home the ports asked for one by one, and go to standby."""
        with stopping_on_fault(self):
            if any(self._status(stage).moving for stage in self._stages.values()):
                self.stop()
            self._stopped = False
            homed = []
            for stage in self._stages.values():
                if stage.port in home or (home_when_needed and not stage.status().referenced):
                    stage.driver.home(self._mechanics.profile)
                    homed.append(stage.port - 1)
            self._park(self._layout_m(anywhere=homed))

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
        spacing_m, slack_m = self._constraints.min_spacing_m, self._supervision.path_tolerance_m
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

    def _settle(self, plan: Plan, travel: list[Event]) -> list[Event]:
        """Wait out the settling time, and see that every stage is still where it should be."""
        settling_s, clock = self._mechanics.settling_s, self._clock
        clock.sleep(max(max(event.end_s for event in travel) + settling_s - clock.now_s(), 0.0))
        for index, position_m in self.positions_m().items():
            if not lengths(position_m - plan.target_m[index]) <= self.tolerance_m:
                raise InstrumentError(
                    f"The stage of port {index + 1} has gone to {in_mm(position_m)}, not "
                    f"{in_mm(plan.target_m[index])}. Check that no other program commands it."
                )
        return [Event("settling", e.end_s, e.end_s + settling_s, e.port) for e in travel]

    def _status(self, stage: MountedStage) -> StageStatus:
        status = stage.status()
        if status.referenced:
            self._on_report(stage.port - 1, status.position_m)
        return status
