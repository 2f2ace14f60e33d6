"""Faults to inject, and when each one strikes."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

LinkFault: TypeAlias = Literal["late", "cut", "garbled", "dropped"]
MotionFault: TypeAlias = Literal["reset", "limit", "stall", "lost_steps"]
StreamFault: TypeAlias = Literal["stall", "overflow", "lost_sync", "retuned"]
FaultKind: TypeAlias = Literal[LinkFault, MotionFault, StreamFault]

LINK_FAULTS = get_args(LinkFault)
MOTION_FAULTS = get_args(MotionFault)
STREAM_FAULTS = get_args(StreamFault)


@dataclass(frozen=True)
class FaultRule:
    """A fault strikes a link's reply, a radio's block, or a move halfway through.

    Attributes:
        kind: What goes wrong.
        on: Only replies to a command that holds this text count, whatever its case.
        after: How many replies or moves go well first.
        times: How many in a row it then strikes; None for all of them.
        delay_s: How late a late reply is, and how long a dropped link stays down, in wall time.
        distance_m: How far the port falls behind when steps are lost.
    """

    kind: FaultKind
    on: str = ""
    after: int = 0
    times: int | None = 1
    delay_s: float = 3.0
    distance_m: float = 0.02


class FaultInjector:
    """The faults of one instrument, each counting its own occasions."""

    def __init__(self, rules: Iterable[FaultRule] = ()) -> None:
        self.rules = tuple(rules)
        self._occasions = [0] * len(self.rules)

    def strike(self, kinds: Collection[str], command: str = "") -> FaultRule | None:
        """Count an occasion for the faults of these kinds, and give one that is due."""
        due = None
        for number, fault in enumerate(self.rules):
            if fault.kind in kinds and fault.on.casefold() in command.casefold():
                struck = self._occasions[number] - fault.after
                self._occasions[number] += 1
                if struck >= 0 and (fault.times is None or struck < fault.times):
                    due = due or fault
        return due
