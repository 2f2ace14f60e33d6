"""The default policy: the best layout that the ports can reach in time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import fas
from fas.arrays import Real, lengths
from hil.policies.online import OnlineDesign
from hil.policies.pacing import Option, Pacing, Precision
from hil.policies.policy import Budget, Decision
from hil.policies.reuse import Designs, key_of

_SHORTENINGS = 8
_EXTRA_CUT = 0.004  # of a late port's travel; it doubles at each attempt
_BLOCKED_CUT = 0.1  # of every port's travel, when there is no path
_ATTEMPTS_AHEAD = 2  # how many attempts' computing to allow for, on a running clock
_NEARLY_WHOLE = 0.85  # of a layout's travel; if less is left, the next best is tried too
_FINISHING = 0.25  # of the time that a decision has taken, kept on a running clock for the rest
_JUST_INSIDE = 1 - 1e-6


@dataclass(frozen=True)
class DeadlineDesign:
    """Solve for a layout in each frame, within the distance that the time allows.

    Detours and waits show only once the paths are planned, so ports that would then arrive late
    are stopped short.
    """

    online: OnlineDesign
    pacing: Pacing

    def decide(self, survey: fas.Survey, budget: Budget) -> Decision:
        """The move that pays best and ends in time, or none."""
        online = self.online
        prior = online.prior(survey)
        snapshots = budget.seed_snapshots, budget.refine_snapshots
        begun_s = budget.computed_s()

        def travel_s() -> float:
            return self.pacing.travel_s(budget) - _FINISHING * (budget.computed_s() - begun_s)

        def design() -> tuple[Precision, list[Option]]:
            plans = fas.Plan(online.constraints.standby_m), *self.moves(prior, snapshots, travel_s)
            seed = Precision.of(survey.look.aperture, prior, snapshots[0])
            return seed, [self.option(plan, prior, snapshots[1]) for plan in plans]

        terms = snapshots, travel_s(), survey.look.aperture
        seed, options = self._designs.get((key_of(prior), terms), design)
        # The forecast needs the power that was heard, which the prior has rounded.
        heard = survey.resolved.snr.trace().real
        factor = float(prior.snr.trace().real / heard) if heard else 1.0
        options = [own._replace(precision=own.precision.noisier(factor)) for own in options]
        return self.pacing.choose(seed.noisier(factor), options, budget)

    def option(self, plan: fas.Plan, prior: fas.Sources, snapshots: int) -> Option:
        """What a move is worth."""
        aperture = self.online.manifold.at(plan.target_m)
        return Option(plan, plan.duration_s, Precision.of(aperture, prior, snapshots))

    def moves(
        self, prior: fas.Sources, snapshots: tuple[int, int], travel_s: Callable[[], float]
    ) -> Iterator[fas.Plan]:
        """Good moves that take no longer than `travel_s()`, which may shrink as they are sought."""
        constraints = self._reachable(travel_s())
        for layout_m in replace(self.online, constraints=constraints).layouts_m(prior, snapshots):
            plan = self._shortened(constraints, layout_m, travel_s)
            if plan.routes:
                yield plan
            made_m, meant_m = (lengths(m - plan.start_m).sum() for m in (plan.target_m, layout_m))
            if made_m >= _NEARLY_WHOLE * meant_m:
                return  # the layouts that follow are worse

    @cached_property
    def _designs(self) -> Designs[tuple[Precision, list[Option]]]:
        return Designs()

    def _reachable(self, travel_s: float) -> fas.Constraints:
        """The constraints, with the travel that a straight run allows if that is a limit."""
        constraints = self.online.constraints
        profile = self.online.mechanics.profile
        offsets_m = np.abs(constraints.port_reach_m - constraints.standby_m[:, None]).max(axis=1)
        farthest_m = min(float(lengths(offsets_m).max()), constraints.max_port_travel_m)
        if travel_s >= profile.duration_s(farthest_m):
            return constraints
        limit_m = _JUST_INSIDE * float(profile.length_m(travel_s))
        return replace(constraints, max_port_travel_m=limit_m)

    def _shortened(
        self, constraints: fas.Constraints, layout_m: Real, travel_s: Callable[[], float]
    ) -> fas.Plan:
        """A move towards a layout that ends in time."""
        standby_m = constraints.standby_m
        for attempt in range(_SHORTENINGS):
            before_s = travel_s()
            try:
                plan = self.online.plan(constraints, layout_m)
            except fas.InfeasibleError:
                kept = np.full(len(standby_m), 1 - _BLOCKED_CUT)
            else:
                if plan.duration_s <= (allowed_s := travel_s()) or not plan.routes:
                    return plan
                layout_m = plan.target_m
                aimed_s = allowed_s - _ATTEMPTS_AHEAD * (before_s - allowed_s)
                kept = _timely_shares(plan, aimed_s, 1 - _EXTRA_CUT * 2**attempt)
            layout_m = standby_m + kept[:, None] * (layout_m - standby_m)
            layout_m = constraints.repair(layout_m, constraints.min_spacing_m)
        return fas.Plan(standby_m)


def _timely_shares(plan: fas.Plan, allowed_s: float, extra: float) -> Real:
    """The share of its way that each port can go, if it loses the time by which it is late."""
    shares = np.ones(len(plan.start_m))
    for route in plan.routes:
        if (late_s := route.arrival_s - allowed_s) > 0:
            way_m = lengths(route.waypoints_m[-1] - route.waypoints_m[0])
            timely_m = route.profile.length_m(route.profile.duration_s(way_m) - late_s)
            shares[route.index] = extra * timely_m / way_m
    return shares
