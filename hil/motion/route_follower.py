"""Leading one stage along one route: the targets sent to it, and the progress that it reports."""

import math

import numpy as np

from fas import Route
from fas.arrays import Real, lengths
from fas.geometry import distance_to_segment
from hil.errors import InstrumentError
from hil.instruments import StageStatus
from hil.motion.clearance import corners_m
from hil.motion.mounts import MountedStage, in_mm

_MOST_TARGETS_AHEAD = 6  # a GRBL planner holds 15, and answers nothing once it is full
_QUICKEST_POLL = 0.125  # of the usual period


class RouteFollower:
    """One stage's progress in one move. Targets and distances are measured along the route.

    Attributes:
        done_m: How far the stage has reported coming.
        left_s: When it was first sent off.
        seen_s: When it last reported; once `finished`, that is its arrival.
    """

    def __init__(
        self, route: Route, stage: MountedStage, start_s: float, path_tolerance_m: float
    ) -> None:
        self.stage = stage
        self.done_m = 0.0
        self.left_s = self.seen_s = self._departure_s = start_s + route.delay_s
        self._route = route
        self._path_tolerance_m = path_tolerance_m
        self._corners_m = corners_m(route)
        self._targets_m: list[float] = []  # since it last stood still
        self._stood_m = 0.0  # where that was
        self._set_off_s = self._advanced_s = start_s

    @property
    def finished(self) -> bool:
        """Whether it has been seen standing at the end."""
        return bool(self.done_m >= self._corners_m[-1])

    @property
    def under_way(self) -> bool:
        """Whether it has a target that it has not been seen standing at."""
        return bool(self._targets_m)

    def due_s(self, now_s: float, period_s: float) -> float:
        """When it next needs attention: each period, and sooner round its expected arrival."""
        if not self.under_way:
            return self._departure_s if now_s < self._departure_s else math.inf
        travel_s = float(self._route.profile.duration_s(self._targets_m[-1] - self._stood_m))
        from_arrival_s = abs(self._set_off_s + travel_s - self.seen_s)
        return self.seen_s + float(np.clip(from_arrival_s, _QUICKEST_POLL * period_s, period_s))

    def next_target_m(self, limit_m: float, now_s: float) -> float | None:
        """A further target within its clearance, if there is one. It stops at each corner."""
        if self.finished or now_s < self._departure_s:
            return None
        corner = np.searchsorted(self._corners_m, self._stood_m, side="right")
        target_m = min(limit_m, float(self._corners_m[corner]))
        is_further = target_m > max([self.done_m, *self._targets_m])
        queued = sum(sent_m > self.done_m for sent_m in self._targets_m)
        return target_m if is_further and queued < _MOST_TARGETS_AHEAD else None

    def send(self, target_m: float, now_s: float) -> None:
        """Command the stage to a target."""
        if not self.under_way:
            self._set_off_s = self._advanced_s = self.seen_s = now_s
            if self.done_m == 0:
                self.left_s = now_s
        self._targets_m.append(target_m)
        machine_m = self.stage.mount.to_machine_m(self._place_m(target_m))
        self.stage.driver.go(machine_m, self._route.profile)

    def require_on_path(self, status: StageStatus) -> None:
        """Raise InstrumentError unless it is homed, and between its last stand and its target."""
        position_m = status.position_m
        target_m = self._place_m(max([self._stood_m, *self._targets_m]))
        off_m = float(distance_to_segment(position_m, self._place_m(self._stood_m), target_m))
        if not status.referenced:
            raise InstrumentError(
                f"The stage of port {self.stage.port} has lost its homing. Check its supply, "
                "clear the way, then run `faslab home`."
            )
        if not off_m <= self._path_tolerance_m + self.stage.tolerance_m:
            raise InstrumentError(
                f"The stage of port {self.stage.port} reports {in_mm(position_m)}, "
                f"{off_m * 1e3:.3g} mm off its path to {in_mm(target_m)}. Check that nothing else "
                "commands it and that both its axes are free, then run `faslab home`."
            )

    def observe(self, status: StageStatus, now_s: float) -> None:
        """Take in a report. Only standing at the target counts as arriving: idleness does not."""
        self.require_on_path(status)
        self.seen_s = now_s
        target_m = self._targets_m[-1]
        short_m = float(lengths(self._place_m(target_m) - status.position_m))
        if not status.moving and short_m <= self.stage.tolerance_m:
            self.done_m = self._stood_m = target_m
            self._targets_m = []
        elif (reached_m := target_m - max(short_m, 1e-12)) > self.done_m:
            self.done_m = reached_m
            self._advanced_s = now_s
        elif now_s - self._advanced_s > self.stage.patience_s:
            raise InstrumentError(
                f"The stage of port {self.stage.port} has stalled at {in_mm(status.position_m)}, "
                f"{short_m * 1e3:.3g} mm short of its target. Clear the way or lower "
                "actuator.speed, then run `faslab home`."
            )

    def _place_m(self, along_m: float) -> Real:
        return np.array([np.interp(along_m, self._corners_m, x) for x in self._route.waypoints_m.T])
