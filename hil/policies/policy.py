"""What a layout policy is given, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import fas


@dataclass(frozen=True)
class Budget:
    """What is left of a frame once the seed has been acquired.

    Attributes:
        remaining_s: The time until the scene is no longer coherent.
        seed_snapshots: How many snapshots the seed took.
        refine_snapshots: How many the refinement state is meant to take.
        snapshot_s: The time that each of those takes.
        computed_s: Tells how much of the remaining time the decision has used so far.
    """

    remaining_s: float
    seed_snapshots: int
    refine_snapshots: int
    snapshot_s: float = 0.0
    computed_s: Callable[[], float] = float

    @property
    def left_s(self) -> float:
        """The time for moving and looking, if the decision were made now."""
        return self.remaining_s - self.computed_s()


@dataclass(frozen=True)
class Decision:
    """What to do after the seed.

    Attributes:
        plan: The move from standby. One with no routes leaves the ports parked.
        refine_snapshots: How many snapshots to take then. With none, the seed alone answers.
        reason: A sentence for the user, if there is more to say than the gate did.
    """

    plan: fas.Plan
    refine_snapshots: int
    reason: str = ""


class LayoutPolicy(Protocol):
    """Maps what the seed saw to a move. It never sees the truth."""

    def decide(self, survey: fas.Survey, budget: Budget) -> Decision:
        """Choose the refinement state of one frame."""
