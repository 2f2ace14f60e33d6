"""The frame controller: look with the seed, decide, move, look again, estimate, return."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import fas
from fas.arrays import Complex, Real
from hil.bench import Bench
from hil.moves import move, stopping_on_fault
from hil.policy import Budget, Decision, LayoutPolicy
from hil.timeline import Event, Phase, phase_times_s


@dataclass(frozen=True)
class FrameSettings:
    """What each frame looks for, and how. `estimator` is called as `fas.estimate` is."""

    sources: fas.SourceCount
    seed_snapshots: int
    refine_snapshots: int
    coherence_time_s: float = math.inf
    gate: fas.Gate = field(default_factory=fas.RegionGate)
    estimator: Callable[..., fas.Estimate] = fas.estimate


@dataclass(frozen=True, eq=False)
class Frame:
    """The record of one frame.

    Attributes:
        estimate: The directions, from every look taken.
        survey: What the seed alone saw.
        looks: The seed's data, then the refinement state's if there was one.
        snapshots: The raw samples behind each look, (ports, T).
        plan: The move; it has no routes if the ports stayed put.
        reason: Why they moved or did not.
        start_s: The bench's time when the frame began.
        timeline: Its events, timed from then.
        deadline_missed: Whether the last snapshot came after the coherence time.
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

    @property
    def moved(self) -> bool:
        """Whether any port left standby."""
        return bool(self.plan.routes)

    @property
    def times_s(self) -> dict[str, float]:
        """The time spent on seed, compute, travel, settling and refine, and their total."""
        return phase_times_s(self.timeline)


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
        self._bench, self._manifold, self._constraints = bench, manifold, constraints
        self._settings, self._policy = settings, policy
        self._seed = manifold.at(constraints.seed_m)

    def run_frame(self) -> Frame:
        """One frame. On any fault or Ctrl-C the stages are stopped before it propagates."""
        with stopping_on_fault(self._bench.stages):
            return self._run_frame()

    def _run_frame(self) -> Frame:
        clock, stages, settings = self._bench.clock, self._bench.stages, self._settings
        start_s, coherence = clock.now_s(), clock.countdown(settings.coherence_time_s)
        events: list[Event] = []

        with self._timed("seed", events):
            snapshots = [self._acquire(self._constraints.seed_m, settings.seed_snapshots)]
        with self._timed("compute", events), clock.computing():
            looks = [fas.Look.from_snapshots(self._seed, snapshots[0])]
            survey = fas.survey(looks[0], settings.sources)
            decision = self._decide(survey, coherence.remaining_s)
        plan = decision.plan
        if plan.routes:
            events += move(stages, self._constraints, plan)
        if decision.refine_snapshots:
            with self._timed("refine", events):
                snapshots.append(self._acquire(plan.target_m, decision.refine_snapshots))
            looks.append(fas.Look.from_snapshots(self._manifold.at(plan.target_m), snapshots[1]))
        deadline_missed = coherence.expired
        if plan.routes:
            with self._timed("return", events):
                move(stages, self._constraints, plan.reverse)

        return Frame(
            estimate=settings.estimator(*looks, sources=settings.sources, seed_survey=survey),
            survey=survey,
            looks=tuple(looks),
            snapshots=tuple(snapshots),
            plan=plan,
            reason=decision.reason,
            start_s=start_s,
            timeline=tuple(event.since(start_s) for event in events),
            deadline_missed=deadline_missed,
        )

    def _decide(self, survey: fas.Survey, remaining_s: float) -> Decision:
        settings = self._settings
        verdict = settings.gate.judge(survey)
        if not verdict.move:
            return Decision(fas.Plan(self._constraints.standby_m), 0, verdict.reason)
        budget = Budget(remaining_s, settings.seed_snapshots, settings.refine_snapshots)
        decision = self._policy.decide(survey, budget)
        return replace(decision, reason=f"{verdict.reason} {decision.reason}".strip())

    def _acquire(self, layout_m: Real, snapshots: int) -> Complex:
        return self._bench.receiver.acquire(len(layout_m), snapshots)

    @contextmanager
    def _timed(self, phase: Phase, events: list[Event]) -> Iterator[None]:
        start_s = self._bench.clock.now_s()
        yield
        events.append(Event(phase, start_s, self._bench.clock.now_s()))
