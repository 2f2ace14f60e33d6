"""The frame of a scan: read the seed, decide, tour the other places, and read home again."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import fas
from fas.arrays import Real
from fas.kernels.compiling import load_kernels
from fas.scan.scanned_array import Drift, ScannedArray, Stop
from hil.bench import Bench, Countdown
from hil.frames.controller import Frame, FrameSettings
from hil.looks import cleaned_samples
from hil.motion.moves import move, stopping_on_fault
from hil.motion.scanner import Scanner, Visit
from hil.policies.policy import Budget, LayoutPolicy
from hil.policies.timely_tour import TimelyTour
from hil.timeline import Event, Phase

_FINISHING = 1.5  # times what a decision has taken so far, on a running clock
_MOST_DRIFT_DEG = 45.0  # of a tour; more is unlikely to have been steady


@dataclass
class _Log:
    """What has happened so far in one frame."""

    layout_m: Real
    events: list[Event] = field(default_factory=list)
    stops: dict[int, Stop] = field(default_factory=dict)  # by their place's row, in time order
    legs: list[fas.Plan] = field(default_factory=list)


class ScanController:
    """Runs frames with one moving antenna, which starts at home and ends each frame there.

    The last reading repeats the first, which shows how far the phase has drifted meanwhile.
    """

    def __init__(
        self,
        bench: Bench,
        scanner: Scanner,
        array: ScannedArray,
        settings: FrameSettings,
        policy: LayoutPolicy,
    ) -> None:
        load_kernels()
        self._bench = bench
        self._scanner = scanner
        self._array = array
        self._settings = settings
        self._policy = policy
        self._overrun_s = bench.lateness_s  # of one leg, against its plan

    def run_frame(self) -> Frame:
        """One frame. On any fault or Ctrl-C the stage is stopped before it propagates."""
        with stopping_on_fault(self._bench.stages):
            return self._run_frame()

    def _run_frame(self) -> Frame:
        clock, scanner, settings = self._bench.clock, self._scanner, self._settings
        start_s, coherence = clock.now_s(), clock.countdown(settings.coherence_time_s)
        log = _Log(scanner.antennas.standby_m)
        for row, leg in scanner.seed_visits:
            log.stops[row] = self._visit(leg, "seed", log)
        with self._timed("compute", log), clock.computing():
            seed = self._array.seed_look(_by_port(log.stops))
            survey = settings.survey(seed.look)
            visits, reason = self._decide(survey, log.layout_m, coherence)
        for row, leg in visits:
            log.stops[row] = self._visit(leg, "refine", log)

        whole = seed
        if log.legs:
            revisit = self._visit(scanner.way_home(log.layout_m), "revisit", log)
            whole = self._array.look(_by_port(log.stops), revisit, survey.resolved.uv)
        deadline_missed = coherence.expired
        parts = (seed, whole) if visits else (whole,)
        estimate = settings.estimate(whole.look)
        if (drift := whole.drift) and abs(drift.phase_deg) > _MOST_DRIFT_DEG + 2 * drift.std_deg:
            estimate = replace(estimate, doubts=(*estimate.doubts, fas.Doubt.DRIFT))
        places_m = {row: stop.layout_m[-1] for row, stop in log.stops.items()}
        return Frame(
            estimate=estimate,
            survey=survey,
            looks=tuple(part.look for part in parts),
            snapshots=tuple(whole.snapshots[: len(part.snapshots)] for part in parts),
            plan=scanner.tour(places_m, log.legs),
            reason=f"{reason} {_spoken(whole.drift)}".strip(),
            start_s=start_s,
            timeline=tuple(event.since(start_s) for event in log.events),
            deadline_missed=deadline_missed,
            drift=whole.drift,
        )

    def _decide(
        self, survey: fas.Survey, here_m: Real, coherence: Countdown
    ) -> tuple[list[Visit], str]:
        """The visits to the other places, and why."""
        settings, scanner, clock = self._settings, self._scanner, self._bench.clock
        verdict = settings.gate.judge(survey)
        if not verdict.move or not len(scanner.places.movable):
            return [], verdict.reason
        begun_s, wall_begun_s = clock.now_s(), time.perf_counter()
        budget = Budget(coherence.remaining_s, settings.seed_snapshots, settings.refine_snapshots)
        layout_m = self._policy.decide(survey, budget).plan.target_m
        reading_s, revisit_s = (
            self._bench.receiver.duration_s(len(here_m), snapshots)
            for snapshots in (settings.refine_snapshots, settings.seed_snapshots)
        )

        def left_s() -> float:
            if (pacing := settings.pacing) is None:
                return math.inf
            # A virtual clock charges for a computation only once it is over.
            if pacing.compute_s is None:
                computed_s = _FINISHING * (time.perf_counter() - wall_begun_s)
            else:
                computed_s = pacing.compute_s + _FINISHING * (clock.now_s() - begun_s)
            return budget.remaining_s - computed_s - pacing.margin_s - (revisit_s - reading_s)

        stop_s = scanner.mechanics.settling_s + self._overrun_s + reading_s
        visits, remark = TimelyTour(scanner, here_m, stop_s, left_s).visits(layout_m)
        return visits, f"{verdict.reason} {remark}".strip()

    def _visit(self, leg: fas.Plan, phase: Phase, log: _Log) -> Stop:
        """Make a move, which may have no route, and take samples where it ends."""
        clock, settings = self._bench.clock, self._settings
        if leg.routes:
            due_s = clock.now_s() + leg.duration_s + self._scanner.mechanics.settling_s
            log.events += move(self._bench.stages, self._scanner.antennas, leg)
            self._overrun_s = max(self._overrun_s, clock.now_s() - due_s)
            log.legs.append(leg)
            log.layout_m = leg.target_m
        snapshots = settings.refine_snapshots if phase == "refine" else settings.seed_snapshots
        with self._timed(phase, log):
            samples = cleaned_samples(self._bench.receiver, len(log.layout_m), snapshots)
        return Stop(samples, log.layout_m, (log.events[-1].start_s + log.events[-1].end_s) / 2)

    @contextmanager
    def _timed(self, phase: Phase, log: _Log) -> Iterator[None]:
        start_s = self._bench.clock.now_s()
        yield
        log.events.append(Event(phase, start_s, self._bench.clock.now_s()))


def _by_port(stops: dict[int, Stop]) -> list[Stop]:
    return [stops[row] for row in sorted(stops)]


def _spoken(drift: Drift | None) -> str:
    if drift is None:
        return ""
    return f"The phase drifted by {drift.phase_deg:.1f}° ± {drift.std_deg:.1f}° during the tour."
