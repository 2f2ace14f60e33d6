"""Single instruments emulated in this process, for a bench on which others may be real."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, cast

import numpy as np

from emulator.bench import EmulatedReceiver
from emulator.cabling import Cabling
from emulator.world import World
from fas import InputError, MotionProfile, Route
from fas.arrays import Complex, Real
from hil import Clock
from hil.instruments import UNLIMITED_TRAVEL_M, StageStatus, Standard, Sweep, Switch, Terminal

if TYPE_CHECKING:
    import skrf


class Pace:
    """Keeps a world's time with a bench's clock, which may be the world's own or the wall's."""

    def __init__(self, world: World, clock: Clock) -> None:
        self.world, self._clock = world, clock

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Bring the world up to now; afterwards, wait for as long as it has run ahead."""
        env = self.world.env
        if (now_s := self._clock.now_s()) > env.now:
            env.run(until=now_s)
        yield
        if (ahead_s := env.now - self._clock.now_s()) > 0:
            self._clock.sleep(ahead_s)


class _Emulated:
    def describe(self) -> dict[str, str]:
        """It says what it is."""
        return {"identity": "emulated"}

    def close(self) -> None:
        """There is no connection."""


class EmulatedVna(_Emulated):
    """An analyser that takes 1/bandwidth for each point and direction."""

    two_way = True

    def __init__(self, pace: Pace, cabling: Cabling, ports: int = 2) -> None:
        self._pace, self._cabling, self.ports = pace, cabling, ports

    def measure(self, sweep: Sweep, ports: int = 2) -> "skrf.Network":
        """Sweep from each port in turn."""
        return sweep.network(self._sweep(sweep, ports, directions=ports))

    def transmission(self, sweep: Sweep) -> Complex:
        """Sweep forwards."""
        return self._sweep(sweep, ports=2, directions=1)[:, 1, 0]

    def _sweep(self, sweep: Sweep, ports: int, directions: int) -> Complex:
        if not 2 <= ports <= min(self.ports, self._pace.world.channels):
            raise InputError(f"The VNA is not wired to measure {ports} ports.")
        env, duration_s = self._pace.world.env, directions * sweep.duration_s
        with self._pace.kept():
            process = self._cabling.sweep(sweep.frequencies_hz, duration_s, ports)
            return cast(Complex, env.run(env.process(process)))


class EmulatedSwitch(_Emulated):
    """Switches at once. Given a `real` switch, it goes wherever that one has gone."""

    def __init__(self, cabling: Cabling, real: Switch | None = None) -> None:
        self._cabling, self._real = cabling, real

    def describe(self) -> dict[str, str]:
        """What the real switch says, if there is one."""
        return super().describe() if self._real is None else self._real.describe()

    def connect(self, first: Terminal, second: Terminal) -> None:
        """Put `first` on VNA port 1 and `second` on port 2."""
        if first == second or not {first, second} <= set(self._cabling.terminals):
            raise InputError(f"The switch cannot join the VNA to {first} and {second}.")
        if self._real is not None:
            self._real.connect(first, second)
        self._cabling.joined = [first, second]


class EmulatedOperator(_Emulated):
    """Fits ideal standards, and places the reference source as well as the world allows."""

    def __init__(self, cabling: Cabling) -> None:
        self._cabling = cabling

    def fit_standard(self, terminal: Terminal, standard: Standard | None) -> None:
        """Put a standard in place of an antenna, or with None put the antenna back."""
        self._cabling.fit_standard(terminal, standard)

    def place_reference(self, uv: Real | None) -> None:
        """Let a lone source transmit from a direction, or with None restore the scene."""
        self._cabling.world.set_reference(uv)


class PacedReceiver(_Emulated, EmulatedReceiver):
    """A coherent channel on every port, whose acquisitions take the bench's time."""

    def __init__(self, pace: Pace) -> None:
        super().__init__(pace.world)
        self._pace = pace

    def acquire(self, ports: int, snapshots: int) -> Complex:
        """Samples of the scene as it is now."""
        with self._pace.kept():
            return super().acquire(ports, snapshots)


class EmulatedStage(_Emulated):
    """One actuator, whose machine coordinates are the array's. It stops at each target."""

    resolution_m = 1e-9
    travel_m = UNLIMITED_TRAVEL_M

    def __init__(self, pace: Pace, index: int) -> None:
        self._pace, self._index = pace, index
        self._actuator = pace.world.actuators[index]
        self._next_m: Real | None = None

    def status(self) -> StageStatus:
        """Where it is now."""
        with self._pace.kept():
            self._set_off()
            return StageStatus(self._actuator.reported_m, self._actuator.is_moving)

    def go(self, target_m: Real, profile: MotionProfile) -> None:
        """Head for a target, once it has reached the one before."""
        with self._pace.kept():
            self._next_m = target_m
            self._set_off()

    def home(self, profile: MotionProfile) -> None:
        """It always knows where it is."""

    def brake(self) -> None:
        """Stop dead."""
        with self._pace.kept():
            self._next_m = None
            self._actuator.halt()

    def confirm_stopped(self) -> None:
        """It has."""

    def _set_off(self) -> None:
        if self._next_m is not None and not self._actuator.is_moving:
            waypoints_m = np.stack([self._actuator.reported_m, self._next_m])
            profile = self._pace.world.model.actuator.profile
            self._actuator.start(Route(self._index, waypoints_m, profile))
            self._next_m = None
