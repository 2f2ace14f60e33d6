"""What the frame controller may ask of a bench, whether emulated or real. Every call blocks."""

from collections.abc import Generator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from fas import Plan
from fas.arrays import Complex, Real
from hil.timeline import Event


class Countdown(Protocol):
    """A span of the bench's time that is running out."""

    @property
    def expired(self) -> bool:
        """Whether more than the whole span has passed."""

    @property
    def remaining_s(self) -> float:
        """The time that is left of the span."""


class Clock(Protocol):
    """The bench's time."""

    def now_s(self) -> float:
        """Seconds from any fixed origin."""

    def sleep(self, duration_s: float) -> None:
        """Let time pass."""

    def countdown(self, duration_s: float) -> Countdown:
        """Start counting down from now."""

    def computing(self) -> AbstractContextManager[None]:
        """Enclose a computation, so that a virtual clock can charge for it."""


class Stages(Protocol):
    """The actuators of all the movable ports. Use `hil.move`, which checks a plan first."""

    @property
    def tolerance_m(self) -> float:
        """How far a reported position may be from the commanded one."""

    def positions_m(self) -> dict[int, Real]:
        """Each movable port's reported x, y in array coordinates, by its row in the layout."""

    def follow(self, plan: Plan, *, settle: bool = True) -> list[Event]:
        """Run all routes at once until every port has settled, or else has merely arrived.

        The events are each port's travel, and its settling if that was waited for.
        """

    def stop(self) -> None:
        """Halt every stage now. It must try them all, and must not raise."""


class LatchingStages(Stages, Protocol):
    """Stages whose `stop` holds, from any thread: `follow` raises `StoppedError` until a reset."""

    @property
    def is_stopped(self) -> bool:
        """Whether they were stopped, and have not been reset since."""

    def reset(self) -> dict[int, Real]:
        """Read the positions again and give them. If each is known, allow moves once more."""


@runtime_checkable
class SteppedStages(Stages, Protocol):
    """Stages that leave their caller free to listen while they move."""

    def following(self, plan: Plan) -> Generator[float, None, object]:
        """`follow`, a step at a time. Each step gives the seconds to let pass before the next.

        Coming back later than that slows the move, and does not endanger it.
        """


class Receiver(Protocol):
    """Coherent channels on the ports."""

    def acquire(self, ports: int, snapshots: int) -> Complex:
        """Baseband samples (ports, snapshots) from ports 1 to `ports`."""

    def duration_s(self, ports: int, snapshots: int) -> float:
        """How long that acquisition is expected to take."""


@dataclass(frozen=True)
class Bench:
    """Everything that a frame needs. Its first move may run `lateness_s` beyond the plan."""

    clock: Clock
    stages: Stages
    receiver: Receiver
    lateness_s: float = field(default=0.0, kw_only=True)
