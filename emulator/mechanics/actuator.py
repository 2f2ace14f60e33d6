"""One port's actuator, as a SimPy process."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace

import numpy as np
import simpy
from numpy.typing import ArrayLike

from emulator.mechanics.ringing import Resonance
from emulator.mechanics.stage_error import StageError
from fas import MotionProfile, Route
from fas.arrays import Real
from fas.paths.sites import Sites
from hil import Event


@dataclass(frozen=True)
class ActuatorModel:
    """How an actuator really moves.

    Attributes:
        profile: Its speed and acceleration along a straight leg.
        settling_s: The wait after arrival.
        sites: Where each port can rest; it ends at the one nearest to its command. Empty if
            anywhere.
        resonance: How a port rings on its mount; None if that is rigid.
    """

    profile: MotionProfile
    settling_s: float = 0.0
    sites: Sites = field(default_factory=dict)
    resonance: Resonance | None = None


class Actuator:
    """Carries one port. It reports where it was told to be; the truth is a little off."""

    def __init__(
        self,
        env: simpy.Environment,
        model: ActuatorModel,
        error: StageError,
        start_m: Real,
        rng: np.random.Generator,
    ) -> None:
        self._env = env
        self._model = model
        self._error = error
        self._rng = rng
        self._start_m = self._rest_m = self._carriage_m = start_m
        self._missed_m: Real = np.zeros(2)  # at the last stop: by chance, and for want of a site
        self._lost_m: Real = np.zeros(2)
        self._route: Route | None = None  # while under way
        self._started_s = 0.0  # the world's time from which the last route is timed
        self._shaken_by: Route | None = None  # the last route, on which it may still be ringing
        self._process: simpy.Process | None = None

    @property
    def is_moving(self) -> bool:
        """Whether it has a route still to finish."""
        return self._route is not None

    @property
    def reported_m(self) -> Real:
        """Where its controller believes it is."""
        return self._rest_m if self._route is None else self._route.position_m(self._route_s)

    @property
    def true_m(self) -> Real:
        """Where the port really is."""
        if self._error.stuck:
            return self._start_m + self._error.systematic_m(self._start_m)
        carriage_m = self._carriage_now_m() + self._lost_m
        still_m = carriage_m + self._error.systematic_m(carriage_m) + self._missed_m
        return still_m if self._model.resonance is None else still_m + self.sway_m(0.0)

    def sway_m(self, ahead_s: ArrayLike) -> Real:
        """The part of `true_m` that is ringing, (..., 2), at times (...) from now."""
        if self._model.resonance is None or self._shaken_by is None or self._error.stuck:
            return np.zeros((*np.shape(ahead_s), 2))
        return self._model.resonance.deflection_m(self._shaken_by, np.add(ahead_s, self._route_s))

    def start(self, route: Route, profile: MotionProfile | None = None) -> simpy.Process:
        """Set off along a route, at its own pace unless given another.

        The process ends once the port has settled, with its events as its value.
        """
        if (profile := profile or self._model.profile) != route.profile:
            route = replace(route, profile=profile)
        self._route = route
        self._shaken_by = route
        self._started_s = self._env.now
        self._process = self._env.process(self._travel(route))
        return self._process

    def halt(self) -> None:
        """Stop where it is."""
        if self.is_moving:
            self._shaken_by = None
        self._come_to_rest(self.reported_m)
        if self._process is not None and self._process.is_alive:
            self._process.interrupt()
        self._process = None

    def place(self, reported_m: Real) -> None:
        """Be at a position at once, as when following a real stage's reports."""
        self.halt()
        self._come_to_rest(reported_m)

    def set_lost_m(self, lost_m: Real) -> None:
        """Put the port this far from what is reported, as lost steps do until homing."""
        self._lost_m = lost_m

    @property
    def _route_s(self) -> float:
        return float(self._env.now - self._started_s)

    def _travel(self, route: Route) -> Generator[simpy.Event, None, list[Event]]:
        env = self._env
        port = route.index + 1
        leaving_s = self._started_s + route.delay_s
        arrival_s = self._started_s + route.arrival_s
        try:
            yield env.timeout(max(arrival_s - env.now, 0.0))
            target_m = route.waypoints_m[-1]
            self._come_to_rest(target_m)
            self._missed_m = self._error.random_m(self._rng)
            if sites := self._model.sites.get(route.index):
                self._missed_m += sites.nearest_m(target_m) - target_m
            yield env.timeout(self._model.settling_s)
        except simpy.Interrupt:
            return []
        return [
            Event("travel", leaving_s, arrival_s, port),
            Event("settling", arrival_s, env.now, port),
        ]

    def _come_to_rest(self, rest_m: Real) -> None:
        self._carriage_m = self._error.dragged_m(self._carriage_after_turns_m(), rest_m)
        self._rest_m = rest_m
        self._route = None

    def _carriage_now_m(self) -> Real:
        if self._route is None:
            return self._carriage_m
        return self._error.dragged_m(self._carriage_after_turns_m(), self.reported_m)

    def _carriage_after_turns_m(self) -> Real:
        """The carriage at the last waypoint passed; backlash remembers each turn."""
        carriage_m = self._carriage_m
        route = self._route
        if route is not None and len(route.waypoints_m) > 2:
            for waypoint_m in route.waypoints_m[1:-1][route.times_s[1:-1] <= self._route_s]:
                carriage_m = self._error.dragged_m(carriage_m, waypoint_m)
        return carriage_m
