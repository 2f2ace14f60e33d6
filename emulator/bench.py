"""The bench's interfaces on a world: each call runs SimPy until its process ends."""

import math
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import cast

import simpy

from emulator.world import World
from fas import Plan
from fas.arrays import Complex, Real
from hil import Bench, Clock, Event
from hil.motion.stop_latch import StopLatch

_ROUNDING_S = 1e-9  # a frame that ends on its deadline has met it
_STOP_POLL_S = 0.01


def emulated_bench(world: World) -> Bench:
    """A bench on virtual time, which runs as fast as it can be computed."""
    return Bench(EmulatedClock(world), EmulatedStages(world), EmulatedReceiver(world))


class EmulatedCountdown:
    """A process that ends when its time is up."""

    def __init__(self, env: simpy.Environment, duration_s: float) -> None:
        self._env = env
        self._end_s = env.now + duration_s
        self._process = env.process(_wait(env, duration_s + _ROUNDING_S))

    @property
    def expired(self) -> bool:
        """Whether the process has ended."""
        return not self._process.is_alive

    @property
    def remaining_s(self) -> float:
        """The time until the process ends."""
        return float(self._end_s - self._env.now)


class EmulatedClock:
    """The world's time."""

    def __init__(self, world: World) -> None:
        self._env = world.env
        self._compute_time_s = world.model.compute_time_s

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
    """The world's actuators, moving in parallel. A stop holds, as it does on a real bench.

    Args:
        world: Whose actuators they are.
        wall_clock: The bench's time, if moves are to keep to it and not run ahead.
    """

    tolerance_m = 1e-6

    def __init__(self, world: World, wall_clock: Clock | None = None) -> None:
        self._env = world.env
        self._actuators = world.actuators
        self._wall_clock = wall_clock
        self._latch = StopLatch()
        self._moving_thread: threading.Thread | None = None

    @property
    def is_stopped(self) -> bool:
        """Whether they were stopped, and have not been reset since."""
        return self._latch.is_set

    def positions_m(self) -> dict[int, Real]:
        """What each actuator reports, which leaves out its error."""
        return {index: actuator.reported_m for index, actuator in self._actuators.items()}

    def follow(self, plan: Plan, *, settle: bool = True) -> list[Event]:
        """Run a process for each route, until the last has settled or arrived."""
        with self._moving() as check:
            processes = [self._actuators[route.index].start(route) for route in plan.routes]
            if not settle:
                return self._await_arrivals(plan, check)
            settled = self._env.all_of(processes)
            while not settled.processed:
                self._step(check)
            return [event for process in processes for event in cast(list[Event], process.value)]

    def following(self, plan: Plan) -> Generator[float, None, None]:
        """Start the same processes, and leave it to the caller to let the time pass."""
        with self._moving() as check:
            processes = [self._actuators[route.index].start(route) for route in plan.routes]
            while any(process.is_alive for process in processes):
                yield _STOP_POLL_S
                self._catch_up()
                check()

    def stop(self) -> None:
        """Halt every actuator where it is, and refuse moves until `reset`."""
        self._latch.set()
        # SimPy is not thread-safe, so a move in another thread does the halting at its next step.
        if self._moving_thread in (None, threading.current_thread()):
            self._halt()

    def reset(self) -> dict[int, Real]:
        """Give the positions, and allow moves once more."""
        with self._latch.resetting():
            return self.positions_m()

    @contextmanager
    def _moving(self) -> Iterator[Callable[[], None]]:
        """Enclose a move, and give the check that ends it at a stop."""
        check = self._latch.permit_move()
        self._moving_thread = threading.current_thread()
        try:
            self._catch_up()
            yield check
        except BaseException:
            self._halt()
            raise
        finally:
            self._moving_thread = None

    def _catch_up(self) -> None:
        if self._wall_clock and (now_s := self._wall_clock.now_s()) > self._env.now:
            self._env.run(until=now_s)

    def _halt(self) -> None:
        for actuator in self._actuators.values():
            actuator.halt()

    def _await_arrivals(self, plan: Plan, check: Callable[[], None]) -> list[Event]:
        events = []
        left_s = {route.index: self._env.now + route.delay_s for route in plan.routes}
        while left_s:
            self._step(check)
            for index in [index for index in left_s if not self._actuators[index].is_moving]:
                events.append(Event("travel", left_s.pop(index), self._env.now, index + 1))
        return events

    def _step(self, check: Callable[[], None]) -> None:
        if self._wall_clock is not None:
            if self._env.peek() > self._env.now + _STOP_POLL_S:
                self._env.timeout(_STOP_POLL_S)
            self._wall_clock.sleep(self._env.peek() - self._wall_clock.now_s())
        self._env.step()
        check()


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
