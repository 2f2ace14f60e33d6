"""What happened when, within a frame."""

from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

Phase: TypeAlias = Literal["seed", "compute", "travel", "settling", "refine", "revisit", "return"]

_COUNTED = ("seed", "compute", "travel", "settling", "refine")


@dataclass(frozen=True)
class Event:
    """A span of time spent on one thing, by one port (counting from 1) or by the receiver."""

    phase: Phase
    start_s: float
    end_s: float
    port: int | None = None

    def since(self, origin_s: float) -> Self:
        """The same event, timed from another origin."""
        return replace(self, start_s=self.start_s - origin_s, end_s=self.end_s - origin_s)


def phase_times_s(timeline: tuple[Event, ...]) -> dict[str, float]:
    """How long each phase held the frame up, and their total. The return is after the frame.

    Ports travel and settle in parallel, so a phase runs until its last event ends.
    """
    times_s = {}
    reached_s = 0.0
    for phase in _COUNTED:
        end_s = max([reached_s, *(event.end_s for event in timeline if event.phase == phase)])
        times_s[phase] = end_s - reached_s
        reached_s = end_s
    return times_s | {"total": reached_s}


def tour_times_s(timeline: tuple[Event, ...]) -> dict[str, float]:
    """The same for a scan, whose phases take turns. The revisit counts as refinement."""
    times_s = dict.fromkeys(_COUNTED, 0.0)
    reached_s = 0.0
    for event in timeline:
        times_s["refine" if event.phase == "revisit" else event.phase] += event.end_s - reached_s
        reached_s = event.end_s
    return times_s | {"total": reached_s}
