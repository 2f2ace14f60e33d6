"""The policy that solves for a layout in each frame."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

import fas
from fas.arrays import Real, lengths
from fas.design.discrete import exchange, snap
from fas.design.objective import Objective
from fas.paths.sites import Channel
from hil.motion.mechanics import Mechanics
from hil.policies.policy import Budget, Decision
from hil.policies.reuse import Designs, fingerprint, key_of, rounded

_FINE_PITCH = 0.02  # wavelengths; rounding to finer sites than this loses nothing
_LATTICE_ROUNDS = 2
_CHANNEL_ROUNDS = 5


@dataclass(frozen=True)
class OnlineDesign:
    """Solve for a layout in each frame, on a prior drawn from the seed's data, ignoring time.

    The seed's directions are first rounded to `prior_rounding` lobes of the widest layout, so that
    frames of a steady scene share their designs. With zero, each frame has its own. Policies that
    have the same `shared` results solve each problem only once among them.
    """

    manifold: fas.Manifold
    constraints: fas.Constraints
    mechanics: Mechanics
    settings: fas.DesignSettings = field(default_factory=fas.DesignSettings)
    prior_samples: int = 8
    prior_rounding: float = 0.25
    shared: Designs[Any] | None = field(default=None, kw_only=True, repr=False)

    def decide(self, survey: fas.Survey, budget: Budget) -> Decision:
        """The best layout that has a path."""
        snapshots = budget.seed_snapshots, budget.refine_snapshots
        prior = self.prior(survey)
        plan = self._plans.get((key_of(prior), snapshots), lambda: self.plan_for(prior, snapshots))
        reason = "" if plan.routes else "No reachable layout is better than standby."
        return Decision(plan, budget.refine_snapshots, reason)

    def prior(self, survey: fas.Survey) -> fas.Sources:
        """The directions to design for. The same data always give the same ones."""
        terms = survey, self.constraints.span_m, self.prior_rounding, self.prior_samples
        draw = partial(_prior, *terms)
        return draw() if self.shared is None else self.shared.get(terms, draw)

    def plan_for(self, prior: fas.Sources, snapshots: tuple[int, int]) -> fas.Plan:
        """The move to the best layout for a prior, among those that have a path."""
        for layout_m in self.layouts_m(prior, snapshots):
            with suppress(fas.InfeasibleError):
                return self.plan(self.constraints, layout_m)
        return fas.Plan(self.constraints.standby_m)

    def plan(self, constraints: fas.Constraints, layout_m: Real) -> fas.Plan:
        """`Mechanics.plan`."""
        solve = partial(self.mechanics.plan, constraints, layout_m)
        if self.shared is None:
            return solve()
        return self.shared.get(fingerprint((self.mechanics, constraints, layout_m)), solve)

    def layouts_m(self, prior: fas.Sources, snapshots: tuple[int, int]) -> list[Real]:
        """Good layouts for a prior, best first. The best is a local optimum on coarse sites."""
        solve = partial(self._solved_m, prior, snapshots)
        if self.shared is None:
            return solve()
        manifold, mechanics = replace(self.manifold, uncertainty=None), self.mechanics
        if self.settings.criterion == "nominal":
            manifold = replace(manifold, position_covariance_m2=None)
        problem = manifold, self.constraints, self.settings, mechanics.motion, mechanics.sites
        return self.shared.get(fingerprint((prior, snapshots, problem)), solve)

    def _solved_m(self, prior: fas.Sources, snapshots: tuple[int, int]) -> list[Real]:
        constraints, sites = self.constraints, self.mechanics.sites
        problem = self.manifold, constraints, prior, snapshots, self.settings
        pitch_m = max((own.pitch_m for own in sites.values()), default=0.0)

        def on_sites_m(start_m: Real, strides_m: list[float]) -> Real:
            objective = Objective(*problem, np.random.default_rng(0))
            return exchange(objective, sites, snap(constraints, sites, start_m), strides_m)

        if self.mechanics.motion == "channel":
            ends_m = self._channel_ends_m()
            first_m = max(lengths(ends_m - constraints.standby_m).max() / 3, pitch_m, 1e-9)
            strides_m = np.geomspace(first_m, max(first_m / 16, pitch_m), _CHANNEL_ROUNDS)
            return [on_sites_m(ends_m, strides_m.tolist())]
        design = fas.design_layout(*problem)
        if pitch_m < _FINE_PITCH * self.manifold.wavelength_m:
            return [design.layout_m, *design.runners_up_m]
        return [on_sites_m(design.layout_m, [pitch_m] * _LATTICE_ROUNDS), *design.runners_up_m]

    @cached_property
    def _plans(self) -> Designs[fas.Plan]:
        return Designs()

    def _channel_ends_m(self) -> Real:
        """Each port as far along its channel as the travel limits let it go."""
        ends_m = self.constraints.standby_m.copy()
        for index, own in self.mechanics.sites.items():
            if isinstance(own, Channel):
                ends_m[index] = own.end_m
        return self.constraints.confine(ends_m)


def _prior(survey: fas.Survey, span_m: float, rounding: float, samples: int) -> fas.Sources:
    return rounded(survey, span_m, rounding).prior(samples, np.random.default_rng(0))
