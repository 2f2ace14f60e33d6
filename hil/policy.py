"""How the controller chooses where to move."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

import fas


@dataclass(frozen=True)
class Budget:
    """What is left of a frame once the seed has been acquired.

    Attributes:
        remaining_s: The time until the scene is no longer coherent.
        seed_snapshots: How many snapshots the seed took.
        refine_snapshots: How many the refinement state is meant to take.
    """

    remaining_s: float
    seed_snapshots: int
    refine_snapshots: int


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


@dataclass(frozen=True)
class Mechanics:
    """What the controller believes of its actuators.

    Attributes:
        profile: How they run a straight leg.
        settling_s: The wait after arrival.
        slack_s: How late one may run against another without breaking the spacing.
    """

    profile: fas.MotionProfile
    settling_s: float = 0.0
    slack_s: float = 0.0


@dataclass(frozen=True)
class OnlineDesign:
    """Solve for a layout in each frame, on a prior drawn from the seed's data."""

    manifold: fas.Manifold
    constraints: fas.Constraints
    mechanics: Mechanics
    settings: fas.DesignSettings = field(default_factory=fas.DesignSettings)
    prior_samples: int = 8

    def decide(self, survey: fas.Survey, budget: Budget) -> Decision:
        """The best layout that has a path. The same data always give the same layout."""
        prior = survey.prior(self.prior_samples, np.random.default_rng(0))
        plan = self.plan_for(prior, (budget.seed_snapshots, budget.refine_snapshots))
        reason = "" if plan.routes else "No reachable layout is better than standby."
        return Decision(plan, budget.refine_snapshots, reason)

    def plan_for(self, prior: fas.Sources, snapshots: tuple[int, int]) -> fas.Plan:
        """The move to the best layout for a prior, among those that have a path."""
        design = fas.design_layout(self.manifold, self.constraints, prior, snapshots, self.settings)
        for layout_m in (design.layout_m, *design.runners_up_m):
            with suppress(fas.InfeasibleError):
                return fas.plan_move(
                    self.constraints,
                    layout_m,
                    self.mechanics.profile,
                    slack_s=self.mechanics.slack_s,
                )
        return fas.Plan(self.constraints.standby_m)
