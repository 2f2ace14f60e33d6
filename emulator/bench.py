"""The bench's interfaces on a world: each call runs SimPy until its process ends."""

import math
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import cast

import simpy

from emulator.world import World
from fas import Plan
from fas.arrays import Complex, Real
from hil import Bench, Event

_ROUNDING_S = 1e-9  # a frame that ends on its deadline has met it


def emulated_bench(world: World) -> Bench:
    """A bench on virtual time, which runs as fast as it can be computed."""
    return Bench(EmulatedClock(world), EmulatedStages(world), EmulatedReceiver(world))


class EmulatedCountdown:
    """A process that ends when its time is up."""

    def __init__(self, env: simpy.Environment, duration_s: float) -> None:
        self._env, self._end_s = env, env.now + duration_s
        self._process = env.process(_wait(env, duration_s + _ROUNDING_S))

    @property
    def expired(self) -> bool:
        """Whether the process has ended."""
        return not self._process.is_alive

    @property
    def remaining_s(self) -> float:
        """The time until it does."""
        return float(self._end_s - self._env.now)


class EmulatedClock:
    """The world's time."""

    def __init__(self, world: World) -> None:
        self._env, self._compute_time_s = world.env, world.model.compute_time_s

    def now_s(self) -> float:
        """Seconds since the world began."""
        return float(self._env.now)

    def sleep(self, duration_s: float) -> None:
        """Advance the world."""
        self._env.run(self._env.process(_wait(self._env, duration_s)))

    def countdown(self, duration_s: float) -> EmulatedCountdown:
        """Start a process that runs beside the others."""
        return EmulatedCountdown(self._env, duration_s)

    @contextmanager
    def computing(self) -> Iterator[None]:
        """Advance the world by the model's compute time, or else by the time really taken."""
        started_s = time.perf_counter()
        yield
        measured_s = time.perf_counter() - started_s
        self.sleep(measured_s if self._compute_time_s is None else self._compute_time_s)


class EmulatedStages:
    """The world's actuators, moving in parallel."""

    tolerance_m = 1e-6

    def __init__(self, world: World) -> None:
        self._env, self._actuators = world.env, world.actuators

    def positions_m(self) -> dict[int, Real]:
        """What each actuator reports, which leaves out its error."""
        return {index: actuator.reported_m for index, actuator in self._actuators.items()}

    def follow(self, plan: Plan, *, settle: bool = True) -> list[Event]:
        """Run a process for each route, until the last has settled or arrived."""
        processes = [self._actuators[route.index].start(route) for route in plan.routes]
        if not settle:
            return self._await_arrivals(plan)
        self._env.run(self._env.all_of(processes))
        return [event for process in processes for event in cast(list[Event], process.value)]

    def stop(self) -> None:
        """Halt every actuator where it is."""
        for actuator in self._actuators.values():
            actuator.halt()

    def _await_arrivals(self, plan: Plan) -> list[Event]:
        events = []
        left_s = {route.index: self._env.now + route.delay_s for route in plan.routes}
        while left_s:
            self._env.step()
            for index in [index for index in left_s if not self._actuators[index].is_moving]:
                events.append(Event("travel", left_s.pop(index), self._env.now, index + 1))
        return events


class EmulatedReceiver:
    """A coherent channel on every port, with white noise of unit power."""

    def __init__(self, world: World) -> None:
        self._world = world

    def acquire(self, ports: int, snapshots: int) -> Complex:
        """Run the world's acquisition process."""
        env = self._world.env
        return cast(Complex, env.run(env.process(self._world.acquisition(ports, snapshots))))

    def duration_s(self, ports: int, snapshots: int) -> float:
        """All channels sample at once, so only the snapshots count."""
        return snapshots * self._world.model.snapshot_period_s


def _wait(env: simpy.Environment, duration_s: float) -> Generator[simpy.Event, None, None]:
    yield env.timeout(duration_s) if math.isfinite(duration_s) else env.event()
