"""The frame controller: look with the seed, decide, move, look again, estimate, return."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

import fas
from fas.arrays import Complex, Real
from fas.kernels.compiling import load_kernels
from fas.scan.scanned_array import Drift
from fas.scan.tour import Tour
from hil.bench import Bench, Countdown
from hil.looks import look_of, sample_rate_of
from hil.motion.moves import move, stopping_on_fault
from hil.policies.pacing import Pacing, fitting
from hil.policies.policy import Budget, Decision, LayoutPolicy
from hil.timeline import Event, Phase, phase_times_s, tour_times_s

_REMEMBERED_OVERRUNS = 8


@dataclass(frozen=True)
class FrameSettings:
    """What each frame looks for, and how.

    `estimator` is called as `fas.estimate` is, and `surveyor` as `fas.survey`. Without `pacing`,
    the coherence time is only watched: the seed takes all its snapshots, and the policy is always
    asked. `range_m` and `echoes` are as `fas.estimate` has them, and are passed on to the estimator
    only if they are not its defaults.
    """

    sources: fas.SourceCount
    seed_snapshots: int
    refine_snapshots: int
    coherence_time_s: float = math.inf
    gate: fas.Gate = field(default_factory=fas.RegionGate)
    estimator: Callable[..., fas.Estimate] = fas.estimate
    pacing: Pacing | None = None
    range_m: fas.SourceRange = "auto"
    echoes: bool = True
    surveyor: Callable[..., fas.Survey] = field(default=fas.survey, kw_only=True)

    def survey(self, seed: fas.Look) -> fas.Survey:
        """What the seed's look says."""
        return self.surveyor(seed, self.sources, range_m=self.range_m, echoes=self.echoes)

    def estimate(self, *looks: fas.Look, seed_survey: fas.Survey | None = None) -> fas.Estimate:
        """What all the looks say."""
        stated = {"range_m": self.range_m, "echoes": self.echoes}
        stated = {
            key: value for key, value in stated.items() if value != getattr(FrameSettings, key)
        }
        return self.estimator(*looks, sources=self.sources, seed_survey=seed_survey, **stated)


@dataclass(frozen=True, eq=False)
class Frame:
    """The record of one frame.

    Attributes:
        estimate: The directions, from every look taken.
        survey: What the seed alone saw.
        looks: The seed's data, then the refinement state's if there was one.
        snapshots: The raw samples behind each look, (ports, T).
        plan: The move; it has no routes if the ports stayed put. A scan's is a `fas.Tour`.
        reason: Why they moved or did not.
        start_s: The bench's time when the frame began.
        timeline: Its events, timed from then.
        deadline_missed: Whether the last snapshot came after the coherence time.
        drift: In a scan, how the phase changed between the first reading and the revisit.
        sample_rate_hz: The rate of the snapshots, if a radio set it.
    """

    estimate: fas.Estimate
    survey: fas.Survey
    looks: tuple[fas.Look, ...]
    snapshots: tuple[Complex, ...]
    plan: fas.Plan
    reason: str
    start_s: float
    timeline: tuple[Event, ...]
    deadline_missed: bool
    drift: Drift | None = None
    sample_rate_hz: float | None = None

    @property
    def moved(self) -> bool:
        """Whether any port left standby; in a scan, whether any place beyond the seed was read."""
        return len(self.looks) > 1 if isinstance(self.plan, Tour) else bool(self.plan.routes)

    @property
    def independent_looks(self) -> tuple[fas.Look, ...]:
        """Those that the estimate rests on. A scan's last look holds the seed's readings too."""
        return self.looks[-1:] if isinstance(self.plan, Tour) else self.looks

    @property
    def times_s(self) -> dict[str, float]:
        """The time spent on seed, compute, travel, settling and refine, and their total."""
        return (tour_times_s if isinstance(self.plan, Tour) else phase_times_s)(self.timeline)


class FrameController:
    """Runs frames on any bench. The ports start at standby, and each frame leaves them there."""

    def __init__(
        self,
        bench: Bench,
        manifold: fas.Manifold,
        constraints: fas.Constraints,
        settings: FrameSettings,
        policy: LayoutPolicy,
    ) -> None:
        load_kernels()
        self._bench, self._manifold, self._constraints = bench, manifold, constraints
        self._settings, self._policy = settings, policy
        self._seed = _seed_aperture(manifold, constraints)
        self._parked = fas.Plan(constraints.standby_m)
        self._overruns_s = deque[float](maxlen=_REMEMBERED_OVERRUNS)  # of moves, against plans

    def run_frame(self) -> Frame:
        """One frame. On any fault or Ctrl-C the stages are stopped before it propagates."""
        with stopping_on_fault(self._bench.stages):
            return self._run_frame()

    def _run_frame(self) -> Frame:
        clock, stages, settings = self._bench.clock, self._bench.stages, self._settings
        start_s, coherence = clock.now_s(), clock.countdown(settings.coherence_time_s)
        events: list[Event] = []

        samples, survey, decision = self._survey_and_decide(coherence, events)
        looks = [survey.look if survey else self._look(self._seed, samples)]
        snapshots, plan = [samples], decision.plan
        self._move(plan, events)
        if decision.refine_snapshots:
            with self._timed("refine", events):
                snapshots.append(self._acquire(plan.target_m, decision.refine_snapshots))
        deadline_missed = coherence.expired
        if decision.refine_snapshots:
            aperture = self._manifold.at(plan.target_m, self._seed.centre_m)
            looks.append(self._look(aperture, snapshots[1]))
        if plan.routes:
            with self._timed("return", events):
                move(stages, self._constraints, plan.reverse)

        survey = survey or settings.survey(looks[0])
        return Frame(
            estimate=settings.estimate(*looks, seed_survey=survey),
            survey=survey,
            looks=tuple(looks),
            snapshots=tuple(snapshots),
            plan=plan,
            reason=decision.reason,
            start_s=start_s,
            timeline=tuple(event.since(start_s) for event in events),
            deadline_missed=deadline_missed,
            sample_rate_hz=sample_rate_of(self._bench.receiver),
        )

    def _survey_and_decide(
        self, coherence: Countdown, events: list[Event]
    ) -> tuple[Complex, fas.Survey | None, Decision]:
        """The seed's samples, and what follows. If no move can fit, nothing is computed yet."""
        settings, pacing, seed_m = self._settings, self._settings.pacing, self._constraints.seed_m
        samples, more = np.empty((len(seed_m), 0), complex), self._first_snapshots(coherence)
        while True:
            is_pilot = not samples.size
            with self._timed("seed", events):
                samples = np.hstack([samples, self._acquire(seed_m, more)])
            budget = self._budget(coherence, samples.shape[1])
            if pacing and pacing.travel_s(budget) <= 0:
                return samples, None, pacing.without_time(self._parked, budget)
            with self._timed("compute", events), self._bench.clock.computing():
                survey = settings.survey(self._look(self._seed, samples))
                more = self._further_snapshots(survey, budget) if is_pilot else 0
                if not more:
                    return samples, survey, self._decide(survey, budget)

    def _first_snapshots(self, coherence: Countdown) -> int:
        settings, ports = self._settings, self._constraints.seed_ports
        if (pacing := settings.pacing) is None:
            return settings.seed_snapshots
        wanted = pacing.first_snapshots(settings.seed_snapshots, settings.refine_snapshots, ports)
        return max(fitting(wanted, *self._looking_time_s(coherence, ports)), 1)

    def _further_snapshots(self, survey: fas.Survey, budget: Budget) -> int:
        """How many more the seed should take, of those that it has not used."""
        pacing, unused = (
            self._settings.pacing,
            self._settings.seed_snapshots - budget.seed_snapshots,
        )
        if pacing is None or not pacing.choose_split:
            return 0
        needed = pacing.needed_snapshots(survey, self._constraints.span_m) - budget.seed_snapshots
        affordable = pacing.travel_s(budget) > 2 * budget.computed_s()  # it means deciding again
        return math.ceil(min(needed, unused)) if needed > 0 and affordable else 0

    def _budget(self, coherence: Countdown, seed_snapshots: int) -> Budget:
        settings, clock = self._settings, self._bench.clock
        remaining_s, snapshot_s = self._looking_time_s(coherence, len(self._constraints.standby_m))
        allowed_s = settings.pacing.compute_s if settings.pacing else 0.0
        begun_s, wall_begun_s = clock.now_s(), time.perf_counter()

        def computed_s() -> float:
            # A virtual clock charges for a computation only once it is over.
            if allowed_s is None:
                return time.perf_counter() - wall_begun_s
            return allowed_s + clock.now_s() - begun_s

        refine_snapshots = settings.refine_snapshots + settings.seed_snapshots - seed_snapshots
        return Budget(remaining_s, seed_snapshots, refine_snapshots, snapshot_s, computed_s)

    def _looking_time_s(self, coherence: Countdown, ports: int) -> tuple[float, float]:
        """The time that can be planned with, and what each snapshot of these ports takes of it."""
        one_s, two_s = (self._bench.receiver.duration_s(ports, count) for count in (1, 2))
        pacing, trigger_s = self._settings.pacing, 2 * one_s - two_s
        late_s = max([self._bench.lateness_s, *self._overruns_s])
        reserve_s = pacing.margin_s + late_s if pacing else 0.0
        return coherence.remaining_s - trigger_s - reserve_s, two_s - one_s

    def _decide(self, survey: fas.Survey, budget: Budget) -> Decision:
        verdict = self._settings.gate.judge(survey)
        if not verdict.move:
            return Decision(self._parked, 0, verdict.reason)
        decision = self._policy.decide(survey, budget)
        return replace(decision, reason=f"{verdict.reason} {decision.reason}".strip())

    def _move(self, plan: fas.Plan, events: list[Event]) -> None:
        """Carry out a plan. Real stages run late, and the next frames allow for as much."""
        clock, pacing = self._bench.clock, self._settings.pacing
        due_s = clock.now_s() + plan.duration_s + (pacing.settling_s if pacing else 0.0)
        if plan.routes:
            events += move(self._bench.stages, self._constraints, plan)
        self._overruns_s.append(max(clock.now_s() - due_s, 0.0))

    def _acquire(self, layout_m: Real, snapshots: int) -> Complex:
        return self._bench.receiver.acquire(len(layout_m), snapshots)

    def _look(self, aperture: fas.Aperture, samples: Complex) -> fas.Look:
        return look_of(self._bench.receiver, aperture, samples)

    @contextmanager
    def _timed(self, phase: Phase, events: list[Event]) -> Iterator[None]:
        start_s = self._bench.clock.now_s()
        yield
        events.append(Event(phase, start_s, self._bench.clock.now_s()))


@lru_cache(maxsize=4)
def _seed_aperture(manifold: fas.Manifold, constraints: fas.Constraints) -> fas.Aperture:
    """One object for all the controllers of a run, so that they share its search grid."""
    return manifold.at(constraints.seed_m)
