"""What a driver must offer, for each kind of instrument. Every call blocks.

A fault raises `InstrumentError`, with a sentence that names the instrument and the remedy.
"""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from fas import InputError, MotionProfile
from fas.arrays import Complex, Real
from hil.bench import Bench, LatchingStages, Receiver

if TYPE_CHECKING:
    import skrf


class Instrument(Protocol):
    """Anything on the bench."""

    def describe(self) -> dict[str, str]:
        """Its `identity` and the settings that matter, for people to read. Nothing moves."""

    def close(self) -> None:
        """Let go of the connection."""


@dataclass(frozen=True)
class Sweep:
    """Evenly spaced frequencies. With `start_hz` equal to `stop_hz`, the points follow in time."""

    start_hz: float
    stop_hz: float
    points: int
    if_bandwidth_hz: float = 1e3
    power_dbm: float = 0.0

    def __post_init__(self) -> None:
        if not (0 < self.start_hz <= self.stop_hz and self.points > 0 and self.if_bandwidth_hz > 0):
            raise InputError("A sweep needs rising frequencies, a point and an IF bandwidth.")

    @property
    def frequencies_hz(self) -> Real:
        """The frequency of each point."""
        return np.linspace(self.start_hz, self.stop_hz, self.points)

    @property
    def duration_s(self) -> float:
        """The least time that it takes in one direction."""
        return self.points / self.if_bandwidth_hz

    def network(self, scattering: Complex) -> "skrf.Network":
        """What it measured, (points, n, n), as a scikit-rf network."""
        import skrf  # slow to import

        with warnings.catch_warnings():  # scikit-rf dislikes the repeats of a zero-span sweep
            warnings.simplefilter("ignore", skrf.frequency.InvalidFrequencyWarning)
            frequency = skrf.Frequency.from_f(self.frequencies_hz, unit="Hz")
            return skrf.Network(frequency=frequency, s=scattering)


class Vna(Instrument, Protocol):
    """A network analyser. Each call takes a sweep of its own."""

    @property
    def ports(self) -> int:
        """Its test ports. More than two are wired straight to the array, then to the probes."""

    @property
    def two_way(self) -> bool:
        """Whether it can drive port 2. If not, reverse the path to get S12 and S22."""

    def measure(self, sweep: Sweep, ports: int = 2) -> "skrf.Network":
        """The network on its first `ports` ports. Parameters that it cannot measure are NaN."""

    def transmission(self, sweep: Sweep) -> Complex:
        """Measure only S21, (points,)."""


class Terminal(NamedTuple):
    """An antenna that the switch can reach. Each kind counts from 1."""

    kind: Literal["port", "probe", "transmitter"]
    number: int = 1

    @classmethod
    def port(cls, number: int) -> Self:
        """A port of the array."""
        return cls("port", number)

    @classmethod
    def probe(cls, number: int) -> Self:
        """A calibration probe."""
        return cls("probe", number)

    def __str__(self) -> str:
        return "transmitter" if self.kind == "transmitter" else f"{self.kind} {self.number}"


TRANSMITTER = Terminal("transmitter")
"""The antenna whose direction a switched receiver finds."""


def terminals(ports: int, probes: int) -> list[Terminal]:
    """Every antenna of a bench, in the order that a plain switch matrix has them."""
    return [
        *(Terminal.port(number) for number in range(1, ports + 1)),
        *(Terminal.probe(number) for number in range(1, probes + 1)),
        TRANSMITTER,
    ]


class Radio(Instrument, Receiver, Protocol):
    """A `Receiver` with a connection of its own, which can be described and closed."""


class Switch(Instrument, Protocol):
    """Joins the VNA's two ports to two antennas, and terminates all the others."""

    def connect(self, first: Terminal, second: Terminal) -> None:
        """Put `first` on VNA port 1 and `second` on port 2, and confirm it."""


Standard: TypeAlias = Literal["short", "open", "load"]


class Operator(Instrument, Protocol):
    """Whoever does what no instrument can: a person, or the emulator."""

    def fit_standard(self, terminal: Terminal, standard: Standard | None) -> None:
        """Put a standard in place of one antenna, or with None put the antenna back."""

    def place_reference(self, uv: Real | None) -> None:
        """Let a lone source transmit from (u, v) or (u, v, 1/range), or with None remove it."""


class StageStatus(NamedTuple):
    """What a stage says of itself. Unless it is `referenced`, the position means nothing."""

    position_m: Real
    moving: bool
    referenced: bool = True


UNLIMITED_TRAVEL_M = np.array([[-np.inf, -np.inf], [np.inf, np.inf]])


class Stage(Instrument, Protocol):
    """One port's XY stage, in its own machine coordinates.

    Its calls come one at a time, with one exception: a stop does not wait long for another
    thread's call before it calls `brake`. If the driver has `brake_is_thread_safe = True`, the
    stop does not wait at all.
    """

    @property
    def resolution_m(self) -> float:
        """The step of its coarser axis."""

    @property
    def travel_m(self) -> Real:
        """The lower and upper corners of where it can go, (2, 2)."""

    def status(self) -> StageStatus:
        """Read its position and state. Any alarm since it was last homed or stopped is raised."""

    def go(self, target_m: Real, profile: MotionProfile) -> None:
        """Set off on a straight line, and return at once.

        While it moves, it may be given a further target on the same line.
        """

    def home(self, profile: MotionProfile) -> None:
        """Find the home switches, and return once it stands there."""

    def brake(self) -> None:
        """Order it to stop, without waiting for any answer."""

    def confirm_stopped(self) -> None:
        """After `brake`, wait until it stands and has forgotten its targets."""


@dataclass(frozen=True)
class RfBench(Bench):
    """A bench that can also measure S-parameters.

    Attributes:
        stages: They stay stopped until they are reset.
        vna: The analyser.
        switch: The matrix between it and the antennas.
        operator: Who fits the standards.
        instruments: What `describe` gave for each instrument, by its name.
    """

    stages: LatchingStages
    vna: Vna
    switch: Switch
    operator: Operator
    instruments: dict[str, dict[str, str]]
