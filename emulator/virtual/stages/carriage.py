"""The moving part of a virtual stage, in machine coordinates. Its target may change at speed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import simpy
from numpy.typing import ArrayLike

from emulator.mechanics.actuator import Actuator
from emulator.virtual.faults import MOTION_FAULTS, FaultInjector, FaultRule
from emulator.virtual.scpi import Process
from fas import MotionProfile, Route
from fas.arrays import Real, lengths
from hil.motion.mounts import Mount

_SAME_HEADING = math.cos(math.radians(3))
_INSTANT_S = 1e-6


@dataclass(frozen=True, eq=False)
class _Superposed(Route):
    """The sum of strokes, from time zero on. They may have begun before that."""

    strokes: tuple[Route, ...] = ()

    @property
    def arrival_s(self) -> float:
        return max(stroke.arrival_s for stroke in self.strokes)

    def position_m(self, time_s: ArrayLike) -> Real:
        gone_m = sum(s.position_m(time_s) - s.position_m(0.0) for s in self.strokes)
        return np.asarray(self.waypoints_m[0] + gone_m)


class Carriage:
    """Its motion is the sum of its drives' straight strokes: one for a path, or one for each axis.

    Attributes:
        on_fault: The controller's response to a reset, a limit or a stall.
    """

    def __init__(
        self,
        env: simpy.Environment,
        actuator: Actuator,
        index: int,
        mount: Mount,
        faults: FaultInjector,
    ) -> None:
        self.env = env
        self.faults = faults
        self._actuator = actuator
        self._index = index
        self._mount = mount
        self._strokes: dict[int, Route] = {}
        self._lost_m: Real = np.zeros(2)
        self.on_fault: Callable[[str], None] = lambda kind: None

    @property
    def position_m(self) -> Real:
        """Where its steps have taken it, from the true machine zero."""
        return self._mount.to_machine_m(self._actuator.reported_m)

    def remaining_s(self, drive: int = 0) -> float:
        """How long a drive has still to run."""
        stroke = self._strokes.get(drive)
        left_s = 0.0 if stroke is None else stroke.arrival_s - self.env.now
        return left_s if left_s > _INSTANT_S else 0.0

    def velocity_m_s(self, drive: int = 0) -> Real:
        """A drive's velocity, (2,)."""
        if not self.remaining_s(drive):
            return np.zeros(2)
        before_m, now_m = self._strokes[drive].position_m([self.env.now - _INSTANT_S, self.env.now])
        return np.asarray((now_m - before_m) / _INSTANT_S @ self._mount.axes.T)

    def continues(self, way_m: Real, drive: int = 0) -> bool:
        """Whether a way leads straight on from a drive's stroke."""
        if not self.remaining_s(drive):
            return False
        heading_m = self._strokes[drive].waypoints_m[1] @ self._mount.axes.T
        return bool(way_m @ heading_m > _SAME_HEADING * lengths(way_m) * lengths(heading_m))

    def drive(self, way_m: Real, profile: MotionProfile, drive: int = 0) -> None:
        """Go this far from here, keeping the drive's speed if it is already heading that way."""
        was_still = not any(map(self.remaining_s, self._strokes))
        self._stroke(way_m, profile, drive)
        if was_still and self.remaining_s(drive) and (fault := self.faults.strike(MOTION_FAULTS)):
            self.env.process(self._suffer(fault))

    def brake(self, drive: int = 0) -> None:
        """Slow to a stop along the way."""
        if self.remaining_s(drive):
            velocity_m_s = self.velocity_m_s(drive)
            profile = self._strokes[drive].profile
            way_m = velocity_m_s * lengths(velocity_m_s) / (2 * profile.acceleration_m_s2)
            self._stroke(way_m, profile, drive)

    def halt(self) -> None:
        """Stop at once, without braking."""
        if self._strokes:
            self._strokes = {}
            self._actuator.halt()

    def find_home(self) -> None:
        """The switches undo any lost steps."""
        self._lost_m = np.zeros(2)
        self._actuator.set_lost_m(self._lost_m)

    def _stroke(self, way_m: Real, profile: MotionProfile, drive: int) -> None:
        # A stroke that begins at speed is the rest of one that began earlier, and further back.
        length_m = float(lengths(way_m))
        acceleration = profile.acceleration_m_s2
        speed_m_s = float(lengths(self.velocity_m_s(drive))) * self.continues(way_m, drive)
        speed_m_s = min(speed_m_s, profile.speed_m_s, math.sqrt(2 * acceleration * length_m))
        stretch = 1 + speed_m_s**2 / (2 * acceleration * length_m) if length_m else 0.0
        ends_m = np.stack([np.zeros(2), stretch * way_m @ self._mount.axes])
        now_s = self.env.now
        self._strokes[drive] = Route(self._index, ends_m, profile, now_s - speed_m_s / acceleration)

        self._actuator.halt()
        strokes = tuple(replace(s, delay_s=s.delay_s - now_s) for s in self._strokes.values())
        here_m = self._actuator.reported_m
        end_m = here_m + sum(s.waypoints_m[1] - s.position_m(0.0) for s in strokes)
        self._actuator.start(
            _Superposed(self._index, np.stack([here_m, end_m]), profile, strokes=strokes)
        )

    def _suffer(self, fault: FaultRule) -> Process:
        start_m = self._actuator.reported_m
        yield self.env.timeout(_INSTANT_S)  # the other axis starts in the same instant
        yield self.env.timeout(max(map(self.remaining_s, self._strokes), default=0.0) / 2)
        gone_m = self._actuator.reported_m - start_m
        if fault.kind != "lost_steps":
            self.on_fault(fault.kind)
        elif lengths(gone_m) > 0:
            self._lost_m = self._lost_m - fault.distance_m * gone_m / lengths(gone_m)
            self._actuator.set_lost_m(self._lost_m)
