"""Sharing a frame's time between moving and looking, and judging whether a move pays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

import fas
from hil.policies.policy import Budget, Decision

_LOOKING_SHARE = 1 / 3  # information grows as travel² × snapshots, which peaks at this share
_ROUNDING = 1e-6  # of a snapshot
_PILOT_SHARE = 1 / 8  # of a frame's snapshots
_LOCATED = 0.2  # of the widest layout's lobe spacing


class Precision(NamedTuple):
    """A look of T snapshots errs with a variance of noise / T + floor, in (u, v), per source."""

    noise: float
    floor: float = 0.0

    @classmethod
    def of(cls, aperture: fas.Aperture, prior: fas.Sources, snapshots: int) -> Self:
        """From the CRB, and the hybrid CRB at about this many snapshots for the floor.

        The mean over the prior is geometric, so one sample of merged sources cannot decide it.
        """

        def variance(*, hybrid: bool) -> float:
            information = fas.fisher_information(aperture, prior, snapshots, hybrid=hybrid)
            traces = (1 / np.linalg.eigvalsh(information).clip(1e-6)).sum(axis=-1)
            return float(np.exp(np.log(traces).mean())) / prior.count

        known = variance(hybrid=False)
        uncertain = variance(hybrid=True) if len(aperture.error_modes) else known
        return cls(known * snapshots, max(uncertain - known, 0.0))

    def noisier(self, factor: float) -> "Precision":
        """The same look at a lower SNR."""
        return Precision(self.noise * factor, self.floor)

    def variance(self, snapshots: int) -> float:
        """The variance from this many snapshots."""
        return self.noise / snapshots + self.floor


class Option(NamedTuple):
    """A refinement state: the move to it, how long that travels, and what a look there is worth."""

    plan: fas.Plan
    travel_s: float
    precision: Precision


@dataclass(frozen=True)
class Pacing:
    """How a frame is fitted to its deadline.

    Attributes:
        settling_s: What every move takes besides travel: settling, and slack for running late.
        compute_s: The time set aside for a decision; None to go by the clock alone.
        margin_s: How long before the deadline to aim to finish.
        drift_deg_s: How fast the sources are believed to move.
        min_gain: The share of the RMS error that a move must be expected to save.
        max_snapshots: If given, the second look takes what the time allows, up to this many.
        choose_split: Whether the seed stops early once it has located the sources, and leaves
            its other snapshots to the second look.
    """

    settling_s: float = 0.0
    compute_s: float | None = None
    margin_s: float = 0.0
    drift_deg_s: float = 0.0
    min_gain: float = 0.05
    max_snapshots: int | None = None
    choose_split: bool = False

    def first_snapshots(self, seed_snapshots: int, refine_snapshots: int, ports: int) -> int:
        """How many snapshots the seed takes before it is first surveyed."""
        pilot = max(round(_PILOT_SHARE * (seed_snapshots + refine_snapshots)), 2 * ports)
        return min(pilot, seed_snapshots) if self.choose_split else seed_snapshots

    def needed_snapshots(self, survey: fas.Survey, span_m: float) -> float:
        """How many the seed needs to place each source well inside one lobe of a wide layout."""
        found = survey.resolved
        if not 0 < len(found.uv) == survey.count:
            return math.inf
        wanted = _LOCATED * survey.look.aperture.wavelength_m / span_m
        variance = float(np.linalg.eigvalsh(found.covariance_uv)[-1])
        return (survey.look.n_snapshots or 1) * variance / wanted**2

    def travel_s(self, budget: Budget) -> float:
        """The time that the ports may travel for."""
        free_s = budget.left_s - self.settling_s
        if self.max_snapshots is None:
            return free_s - budget.refine_snapshots * budget.snapshot_s
        return free_s - min(self.max_snapshots * budget.snapshot_s, _LOOKING_SHARE * abs(free_s))

    def without_time(self, parked: fas.Plan, budget: Budget) -> Decision:
        """Stay put without deciding anything, as no move could fit."""
        wanted = self.max_snapshots or budget.refine_snapshots
        needs = "and settling" if self.max_snapshots else "with settling and the second look"
        needed_s = budget.remaining_s - self.travel_s(budget)
        reason = (
            "The ports stay put, as no move fits the coherence time: "
            f"{_spoken(budget.remaining_s)} remain after the seed, and computing {needs} would "
            f"take {_spoken(needed_s)}."
        )
        return Decision(parked, fitting(wanted, budget.remaining_s, budget.snapshot_s), reason)

    def choose(self, seed: Precision, options: Sequence[Option], budget: Budget) -> Decision:
        """The option with the least expected error. The first must be to stay put."""
        left_s = budget.left_s
        (stay, *moves) = options
        stay_error, stay_snapshots = self._forecast(seed, stay.precision, 0.0, left_s, budget)
        best = stay
        error = math.inf
        snapshots = 0
        least = budget.refine_snapshots if self.max_snapshots is None else len(stay.plan.start_m)
        for move in moves:
            moving_s = move.travel_s + self.settling_s
            own_error, count = self._forecast(seed, move.precision, moving_s, left_s, budget)
            if count >= least and own_error < error:
                best = move
                error = own_error
                snapshots = count
        if best is stay:
            timed = f" and the {_spoken(self.travel_s(budget))} left" if left_s < math.inf else ""
            reason = f"The ports stay put, as no better layout lies within their reach{timed}."
            return Decision(stay.plan, stay_snapshots, reason)
        outlook = (
            f"move, within {_spoken(best.travel_s + self.settling_s)}, is expected to leave "
            f"{error / stay_error:.0%} of the error at standby"
        )
        if error > (1 - self.min_gain) * stay_error:
            reason = f"The ports stay put, as moving would not pay: the best {outlook}."
            return Decision(stay.plan, stay_snapshots, reason)
        return Decision(best.plan, snapshots, f"The {outlook}.")

    def _forecast(
        self, seed: Precision, second: Precision, moving_s: float, left_s: float, budget: Budget
    ) -> tuple[float, int]:
        """The RMS error when the frame ends, and the snapshots of the second look.

        The estimate is taken as the two looks' mean, weighted by information, so it lags the
        sources by the drift over the looks' weighted age.
        """
        rate = math.radians(self.drift_deg_s)
        period_s = budget.snapshot_s
        wanted = self.max_snapshots or budget.refine_snapshots
        if self.max_snapshots and rate * period_s > 0:
            # This count minimises noise / T + (rate · T · period / 2)².
            balanced = (2 * second.noise) ** (1 / 3) / (rate * period_s) ** (2 / 3)
            wanted = round(min(max(balanced, budget.refine_snapshots), wanted))
        count = fitting(wanted, left_s - moving_s, period_s)
        first = 1 / seed.variance(budget.seed_snapshots)
        later = 1 / second.variance(count) if count else 0.0
        seed_age_s = (budget.seed_snapshots / 2 + count) * period_s + budget.computed_s() + moving_s
        age_s = (first * seed_age_s + later * count * period_s / 2) / (first + later)
        return math.sqrt(1 / (first + later) + (rate * age_s) ** 2), count


def fitting(wanted: int, time_s: float, snapshot_s: float) -> int:
    """As many of the wanted snapshots as fit in a time."""
    if time_s >= wanted * snapshot_s:
        return wanted
    return int(time_s / snapshot_s + _ROUNDING) if time_s > 0 else 0


def _spoken(time_s: float) -> str:
    return f"{round(max(time_s, 0.0) * 1e3, 6):.3g} ms" if time_s < 0.999 else f"{time_s:.3g} s"
