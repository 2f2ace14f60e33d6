"""Where a stage's machine coordinates lie in the array's."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fas.arrays import Real
from hil.instruments import Stage, StageStatus

ON_TRUST = (
    "cannot home, so its position is taken on trust. After a restart, which opening an Arduino's "
    "port causes, it counts from wherever it stands: see that this is its origin."
)

_REPORT_ROUNDING_M = 5e-6


@dataclass(frozen=True, eq=False)
class Mount:
    """array = origin + rotation · diag(1, ±1) · machine.

    Attributes:
        origin_m: Where the port is when the machine is at its zero, (2,).
        rotation_deg: The bearing of the machine's +X, from the array's +x towards +y.
        mirrored: Whether its +Y lies clockwise from its +X, as seen from the front of the array.
    """

    origin_m: Real = field(default_factory=lambda: np.zeros(2))
    rotation_deg: float = 0.0
    mirrored: bool = False

    @cached_property
    def axes(self) -> Real:
        """The machine's X and Y as rows, in array coordinates."""
        cos, sin = (f(math.radians(self.rotation_deg)) for f in (math.cos, math.sin))
        return np.array([(cos, sin), (sin, -cos) if self.mirrored else (-sin, cos)])

    def to_array_m(self, machine_m: Real) -> Real:
        """Positions (..., 2) as the array counts them."""
        return np.asarray(self.origin_m + machine_m @ self.axes)

    def to_machine_m(self, array_m: Real) -> Real:
        """Positions (..., 2) as the machine counts them."""
        return np.asarray((array_m - self.origin_m) @ self.axes.T)


@dataclass(frozen=True, eq=False)
class MountedStage:
    """A stage's driver, with the port that it carries and where it is mounted.

    Attributes:
        port: The port that it carries, counting from 1.
        driver: Its driver, which works in machine coordinates.
        mount: Where those lie.
        patience_s: How long, on the bench's clock, it may fail to advance before it has stalled.
    """

    port: int
    driver: Stage
    mount: Mount = field(default_factory=Mount)
    patience_s: float = 2.0

    @property
    def tolerance_m(self) -> float:
        """How far from a target it may report having stopped."""
        return self.driver.resolution_m + _REPORT_ROUNDING_M

    @property
    def position_is_on_trust(self) -> bool:
        """Whether no homing ties its zero to its frame, so that it cannot know its travel."""
        return bool(np.isinf(self.driver.travel_m).all())

    @property
    def brake_is_thread_safe(self) -> bool:
        """Whether its driver says that it may be braked in the middle of another call."""
        return bool(getattr(self.driver, "brake_is_thread_safe", False))

    def status(self) -> StageStatus:
        """Its position and state, in array coordinates."""
        status = self.driver.status()
        return status._replace(position_m=self.mount.to_array_m(status.position_m))

    def overtravel_m(self, places_m: Real) -> float:
        """How far beyond its travel the worst of some places (..., 2) lies."""
        machine_m = self.mount.to_machine_m(places_m)
        return float(np.abs(machine_m - machine_m.clip(*self.driver.travel_m)).max())


def in_mm(position_m: Real) -> str:
    """A position for a message."""
    return "({:.2f}, {:.2f}) mm".format(*np.round(1e3 * position_m, 2) + 0.0)
