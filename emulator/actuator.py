"""One port's actuator, as a SimPy process."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
import simpy

from fas import MotionProfile, Route
from fas.arrays import Real
from hil import Event


@dataclass(frozen=True)
class ActuatorModel:
    """How an actuator really behaves.

    Attributes:
        profile: Its speed and acceleration along a straight leg.
        settling_s: The wait after arrival.
        position_error_m: The standard deviation, on each axis, of the error after each move.
    """

    profile: MotionProfile
    settling_s: float = 0.0
    position_error_m: float = 0.0


class Actuator:
    """Carries one port. It reports where it was told to be; the truth is a little off."""

    def __init__(
        self, env: simpy.Environment, model: ActuatorModel, start_m: Real, rng: np.random.Generator
    ) -> None:
        self._env, self._model, self._rng = env, model, rng
        self._rest_m = start_m
        self._error_m: Real = np.zeros(2)
        self._route: Route | None = None  # while under way, timed by the world's clock
        self._process: simpy.Process | None = None

    @property
    def is_moving(self) -> bool:
        """Whether it has a route still to finish."""
        return self._route is not None

    @property
    def reported_m(self) -> Real:
        """Where its controller believes it is."""
        return self._rest_m if self._route is None else self._route.position_m(self._env.now)

    @property
    def true_m(self) -> Real:
        """Where the port really is."""
        return self.reported_m + self._error_m

    def start(self, route: Route) -> simpy.Process:
        """Set off along a route. The process ends once settled, with its events as its value."""
        self._route = replace(
            route, profile=self._model.profile, delay_s=self._env.now + route.delay_s
        )
        self._process = self._env.process(self._travel(self._route))
        return self._process

    def halt(self) -> None:
        """Stop where it is."""
        self._rest_m, self._route = self.reported_m, None
        if self._process is not None and self._process.is_alive:
            self._process.interrupt()

    def _travel(self, route: Route) -> Generator[simpy.Event, None, list[Event]]:
        env, port = self._env, route.index + 1
        try:
            yield env.timeout(route.arrival_s - env.now)
            self._rest_m, self._route = route.waypoints_m[-1], None
            self._error_m = self._model.position_error_m * self._rng.standard_normal(2)
            yield env.timeout(self._model.settling_s)
        except simpy.Interrupt:
            return []
        return [
            Event("travel", route.delay_s, route.arrival_s, port),
            Event("settling", route.arrival_s, env.now, port),
        ]
