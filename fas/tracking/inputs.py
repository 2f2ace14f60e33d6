"""What a tracker is given."""

import math
from dataclasses import dataclass

from fas.arrays import Real
from fas.errors import InputError
from fas.estimation.assumptions import Assumptions, SourceRange
from fas.estimation.look import Look


@dataclass(frozen=True)
class TrackSettings:
    """What a tracker may assume.

    Attributes:
        range_m: As `fas.estimate` has it.
        echoes: Whether to seek paths that repeat a source's waveform, and follow them too.
        sources: How many are expected. They are counted from the data, and fewer raise a doubt.
        rate_deg_s: How fast a new source may be moving, as one standard deviation on each axis.
        coast_s: How long a track may go unheard before it is lost.
        forget_s: How long a lost track then keeps its id, in case its source comes back.
    """

    range_m: SourceRange = "auto"
    echoes: bool = True
    sources: int = 0
    rate_deg_s: float = 10.0
    coast_s: float = 3.0
    forget_s: float = 5.0

    def __post_init__(self) -> None:
        Assumptions(self.range_m, self.echoes)
        if not (0 < self.rate_deg_s < math.inf and self.coast_s >= 0 and self.forget_s >= 0):
            raise InputError("A tracker's rate must be positive, and its times cannot be negative.")


@dataclass(frozen=True, eq=False)
class TimedLook:
    """One frame of a look, and when it was taken.

    Attributes:
        look: The data. Every look of a track must be seen from the same centre.
        time_s: Its middle.
        duration_s: How long each channel listened, during which the sources moved.
        time_std_s: How uncertain `time_s` is.
        delays_s: When each channel listened, from `time_s`, if they took turns.
    """

    look: Look
    time_s: float
    duration_s: float = 0.0
    time_std_s: float = 0.0
    delays_s: Real | None = None

    def __post_init__(self) -> None:
        if len(self.look.frames) != 1:
            raise InputError("A tracker takes one frame at a time.")
        if not (math.isfinite(self.time_s) and 0 <= self.duration_s < math.inf):
            raise InputError("A look needs a finite time, and a duration that is not negative.")
