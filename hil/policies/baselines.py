"""Gates and layout policies that do not adapt, for the controller to be compared with."""

import zlib
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

import fas
from fas.baselines.layouts import random_layout
from hil.motion.mechanics import Mechanics
from hil.policies.policy import Budget, Decision

_MOST_DRAWS = 20


@dataclass(frozen=True)
class ClosedGate:
    """Never move: the first look is the whole frame."""

    def judge(self, survey: fas.Survey) -> fas.Verdict:
        """Refuse to move, whatever the seed saw."""
        return fas.Verdict(False, "This array takes one look and does not move.")


@dataclass(frozen=True)
class FixedMove:
    """Make the same move in every frame, whatever the seed saw and however long it takes."""

    plan: fas.Plan

    def decide(self, survey: fas.Survey, budget: Budget) -> Decision:
        """The move that was planned beforehand."""
        return Decision(self.plan, budget.refine_snapshots, "The layout was designed beforehand.")


@dataclass(frozen=True)
class RandomMove:
    """Keep the seed and scatter the movable ports, however long that takes."""

    constraints: fas.Constraints
    mechanics: Mechanics

    def decide(self, survey: fas.Survey, budget: Budget) -> Decision:
        """A random layout that has a path.

        The draw is seeded by a checksum of the seed's noisy data, which says nothing of the
        directions, differs from frame to frame, and is the same on any number of workers.
        """
        rng = np.random.default_rng(zlib.crc32(survey.look.covariance.tobytes()))
        for _ in range(_MOST_DRAWS):
            with suppress(fas.InfeasibleError):
                plan = self.mechanics.plan(self.constraints, random_layout(self.constraints, rng))
                return Decision(plan, budget.refine_snapshots, "The layout was drawn at random.")
        standby = fas.Plan(self.constraints.standby_m)
        return Decision(standby, budget.refine_snapshots, "No random layout had a path.")
