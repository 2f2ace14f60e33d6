"""The tracking controller: look and update, over and over, and go on looking while ports move."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

import fas
from fas.arrays import Mask, Real
from fas.kernels.compiling import load_kernels
from fas.tracking.inputs import TimedLook, TrackSettings
from fas.tracking.tracker import Tracker
from fas.tracking.tracks import Tracks
from hil.bench import Bench
from hil.looks import look_of
from hil.motion.moves import move, moving, stopping_on_fault
from hil.tracking.relocation import Move, Relocation

_STEADY_S = 0.25  # for which the tracks must stay the same, to have rates, before a move is weighed
_REVIEW_S = 2.0
_LEAST_CHANNELS = 3


@dataclass(frozen=True, eq=False)
class Update:
    """The tracks after one look.

    Attributes:
        tracks: They are dated from the start of tracking.
        layout_m: Where the ports stand; for those that move, where they set off from.
        move: The move that is under way, whose ports were not listened to.
        start_s: The bench's time when tracking began.
    """

    tracks: Tracks
    layout_m: Real
    move: Move | None = None
    start_s: float = 0.0


class TrackController:
    """Tracks on any bench. The ports start at standby, and return there once the time is up.

    Args:
        bench: The instruments.
        manifold: The array's response.
        constraints: Where its ports rest and may go.
        settings: What the tracker may assume.
        snapshots: Those of each look.
        relocation: Chooses the moves. Without it the ports stay at standby.
        ports: How many to listen to, from port 1; by default all.
        takes_turns: Whether the receiver visits the ports one after another.
    """

    def __init__(
        self,
        bench: Bench,
        manifold: fas.Manifold,
        constraints: fas.Constraints,
        settings: TrackSettings,
        snapshots: int,
        relocation: Relocation | None = None,
        *,
        ports: int | None = None,
        takes_turns: bool = False,
    ) -> None:
        load_kernels()
        self._bench = bench
        self._manifold = manifold
        self._constraints = constraints
        self._settings = settings
        self._snapshots = snapshots
        self._relocation = relocation
        self._ports = ports or len(constraints.standby_m)
        self._takes_turns = takes_turns
        self._seed = manifold.at(constraints.seed_m)

    def updates(self, duration_s: float = math.inf) -> Generator[Update, None, None]:
        """An update for each look. A fault, Ctrl-C or `close` stops the stages where they are."""
        constraints, clock = self._constraints, self._bench.clock
        is_fixed = not (constraints.movable < constraints.seed_ports).any()
        tracker = Tracker(self._settings, self._seed if is_fixed else None)
        layout_m, home = constraints.standby_m, fas.Plan(constraints.standby_m)
        aperture = self._aperture(layout_m, np.ones(self._ports, dtype=bool))
        review = _Review(self._relocation)
        with stopping_on_fault(self._bench.stages):
            start_s = clock.now_s()
            while clock.now_s() < start_s + duration_s:
                tracks = tracker.update(self._look(aperture, np.ones(self._ports, bool), start_s))
                yield Update(tracks, layout_m, None, start_s)
                left_s = start_s + duration_s - clock.now_s()
                if not review.is_due(tracks, layout_m, left_s):
                    continue
                with clock.computing():
                    chosen = review.propose(tracks, layout_m, left_s)
                if chosen is not None:
                    with closing(self._looks_during(chosen.plan, start_s, duration_s)) as looks:
                        for look in looks:
                            yield Update(tracker.update(look), layout_m, chosen, start_s)
                    layout_m, home = chosen.plan.target_m, chosen.home
                    aperture = self._aperture(layout_m, np.ones(self._ports, dtype=bool))
            if home.routes:
                move(self._bench.stages, constraints, home)

    def _looks_during(
        self, plan: fas.Plan, start_s: float, duration_s: float
    ) -> Generator[TimedLook, None, None]:
        """Carry out a plan, and look through the other ports for as long as the stages can wait."""
        clock = self._bench.clock
        still = np.ones(self._ports, dtype=bool)
        still[[route.index for route in plan.routes]] = False
        can_listen = still.sum() >= _LEAST_CHANNELS
        can_listen = can_listen and not self._manifold.at(plan.start_m[still]).is_linear
        if can_listen:
            still = still[: np.flatnonzero(still)[-1] + 1]
        # The ports that move matter only if they scatter into the others.
        scatters = self._manifold.coupling is not None and (
            self._manifold.terminated_standby_m is not None or not still.all()
        )
        aperture = None
        begun_s = clock.now_s()
        with closing(moving(self._bench.stages, self._constraints, plan)) as steps:
            for wait_s in steps:
                due_s = clock.now_s() + wait_s
                while can_listen and (now_s := clock.now_s()) < min(due_s, start_s + duration_s):
                    if aperture is None or scatters:
                        aperture = self._aperture(plan.layout_m(now_s - begun_s), still)
                    yield self._look(aperture, still, start_s)
                clock.sleep(max(due_s - clock.now_s(), 0.0))

    def _aperture(self, layout_m: Real, heard: Mask) -> fas.Aperture:
        """The response of the first `len(heard)` ports, through those that are marked."""
        manifold = self._manifold
        if manifold.terminated_standby_m is not None:
            manifold = replace(manifold, terminated_standby_m=layout_m)
        aperture = manifold.at(layout_m[: len(heard)], self._seed.centre_m)
        return aperture if heard.all() else aperture.only(heard)

    def _look(self, aperture: fas.Aperture, heard: Mask, start_s: float) -> TimedLook:
        clock, receiver, ports = self._bench.clock, self._bench.receiver, len(heard)
        begun_s = clock.now_s()
        samples = receiver.acquire(ports, self._snapshots)
        taken_s = clock.now_s() - begun_s
        look = look_of(receiver, aperture, samples, heard)
        middle_s = begun_s + taken_s / 2 - start_s
        if self._takes_turns:
            delays_s = taken_s * ((np.flatnonzero(heard) + 0.5) / ports - 0.5)
            return TimedLook(look, middle_s, taken_s / ports, delays_s=delays_s)
        # The samples date from somewhere within the call, which on a real bench takes longer.
        listened_s = min(receiver.duration_s(ports, self._snapshots), taken_s)
        return TimedLook(look, middle_s, listened_s, (taken_s - listened_s) / math.sqrt(12))


class _Review:
    """Says when a move is worth weighing, since a design costs as much as dozens of updates.

    That is when other sources are heard than last time, or the layout has come to serve them worse.
    """

    def __init__(self, relocation: Relocation | None) -> None:
        self._relocation = relocation
        self._heard: frozenset[int] = frozenset()
        self._due_s = 0.0
        self._served: frozenset[int] = frozenset()
        self._best = math.inf

    def is_due(self, tracks: Tracks, layout_m: Real, left_s: float) -> bool:
        heard = frozenset(tracks.ids[row] for row in tracks.held)
        if heard != self._heard:
            self._heard = heard
            self._due_s = tracks.time_s + _STEADY_S
        if self._relocation is None or not heard or tracks.time_s < self._due_s or left_s <= 0:
            return False
        self._due_s = tracks.time_s + _REVIEW_S
        error = float(self._relocation.log_error(tracks, layout_m, left_s))
        self._best = min(self._best, error)
        if heard == self._served and error - self._best < 2 * self._relocation.min_gain:
            return False
        self._served = heard
        self._best = error
        return True

    def propose(self, tracks: Tracks, layout_m: Real, left_s: float) -> Move | None:
        assert self._relocation is not None
        chosen = self._relocation.propose(tracks, layout_m, left_s)
        if chosen is not None and not np.array_equal(
            layout_m, self._relocation.constraints.standby_m
        ):
            self._served = frozenset()  # the next few ports may pay too
        return chosen
