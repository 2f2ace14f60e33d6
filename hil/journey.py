"""One stage's way along one route: what it has been told, and what it has confirmed."""

import math

import numpy as np

from fas import Route
from fas.arrays import Real, lengths
from fas.geometry import distance_to_segment
from hil.clearance import corners_m
from hil.errors import InstrumentError
from hil.instruments import StageStatus
from hil.mounts import MountedStage, in_mm

_MOST_TARGETS_AHEAD = 6  # a GRBL planner holds 15, and answers nothing once it is full
_QUICKEST_POLL = 0.125  # of the usual period


class Journey:
    """Distances are along the route.

    Attributes:
        done_m: How far the stage has reported coming.
        left_s: When it was first sent off.
        seen_s: When it last reported; once `finished`, that is its arrival.
    """

    def __init__(self, route: Route, stage: MountedStage, start_s: float) -> None:
        self.route, self.stage, self.done_m = route, stage, 0.0
        self.left_s = self.seen_s = self._departure_s = start_s + route.delay_s
        self._corners_m = corners_m(route)
        self._leg = 0
        self._targets_m: list[float] = []  # since it last stood still
        self._set_off = (0.0, start_s)  # from where, and when
        self._advanced_s = start_s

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
        from_m, since_s = self._set_off
        arrival_s = since_s + float(self.route.profile.duration_s(self._targets_m[-1] - from_m))
        wait_s = np.clip(abs(arrival_s - self.seen_s), _QUICKEST_POLL * period_s, period_s)
        return self.seen_s + float(wait_s)

    def advance(self, limit_m: float, now_s: float) -> None:
        """Send it as far as it is cleared to go. It stands still at each corner."""
        if self.finished or now_s < self._departure_s:
            return
        if not self.under_way:
            self._leg = int(np.searchsorted(self._corners_m, self.done_m, side="right")) - 1
        target_m = min(limit_m, float(self._corners_m[self._leg + 1]))
        ahead_m = [sent_m for sent_m in self._targets_m if sent_m > self.done_m]
        if target_m <= max([self.done_m, *self._targets_m]) or len(ahead_m) >= _MOST_TARGETS_AHEAD:
            return
        if not self.under_way:
            self._set_off, self._advanced_s, self.seen_s = (self.done_m, now_s), now_s, now_s
            if self.done_m == 0:
                self.left_s = now_s
        self._targets_m.append(target_m)
        machine_m = self.stage.mount.to_machine_m(self._place_m(target_m))
        self.stage.driver.go(machine_m, self.route.profile)

    def observe(self, status: StageStatus, now_s: float, path_tolerance_m: float) -> None:
        """Take in a report. Only standing at the target counts as arriving: idleness does not."""
        position_m, target_m = status.position_m, self._place_m(self._targets_m[-1])
        self.seen_s, port = now_s, self.stage.port
        off_m = float(distance_to_segment(position_m, self._place_m(self._set_off[0]), target_m))
        if not (status.referenced and off_m <= path_tolerance_m + self.stage.tolerance_m):
            raise InstrumentError(
                f"The stage of port {port} reports {in_mm(position_m)}, {off_m * 1e3:.3g} mm off "
                f"its path to {in_mm(target_m)}. Check that nothing else commands it and that "
                "both its axes are free, then run `faslab home`."
            )
        short_m = float(lengths(target_m - position_m))
        if not status.moving and short_m <= self.stage.tolerance_m:
            self.done_m, self._targets_m = self._targets_m[-1], []
        elif (reached_m := self._targets_m[-1] - max(short_m, 1e-12)) > self.done_m:
            self.done_m, self._advanced_s = reached_m, now_s
        elif now_s - self._advanced_s > self.stage.patience_s:
            raise InstrumentError(
                f"The stage of port {port} has stalled at {in_mm(position_m)}, "
                f"{short_m * 1e3:.3g} mm short of its target. Clear the way or lower "
                "actuator.speed, then run `faslab home`."
            )

    def _place_m(self, along_m: float) -> Real:
        return np.array([np.interp(along_m, self._corners_m, x) for x in self.route.waypoints_m.T])
