"""The latest news of a bench."""

import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, TypeAlias

import fas
import hil
from faslab.results.tracking.updates import TrackUpdate
from faslab.setup.model import Setup
from hil.observer import Observer

Status: TypeAlias = Literal["running", "finished", "stopped"]

_MOST_FRAMES = 200
_MOST_UPDATES = 700
_MOST_MOVES = 8
_MOST_WARNINGS = 50


@dataclass
class Move:
    """A plan, and when on the wall clock it began and was over."""

    plan: fas.Plan
    began_s: float
    ended_s: float | None = None
    arrived: bool = False


class Board(Observer):
    """The bench's thread writes here, and another thread reads.

    So that the bench never waits, there is no lock, and writing only stores a reference in bounded
    memory. A reader copies each collection in one step before it goes through it.

    Args:
        title: What is being done.
        counted: What the progress counts, such as "frames".
        setup: The bench, unless the looks come from recordings.
    """

    def __init__(self, title: str, counted: str, setup: Setup | None) -> None:
        self.title = title
        self.counted = counted
        self.setup = setup
        self.is_served = False
        self.status: Status = "running"
        self.message = ""
        self.done_of_total = (0, 0)
        self.warnings = Counter[str]()
        self.moves = deque[Move](maxlen=_MOST_MOVES)
        self.estimates = deque[tuple[int, fas.Estimate]](maxlen=_MOST_FRAMES)
        self.updates = deque[TrackUpdate](maxlen=_MOST_UPDATES)
        self.frame: hil.Frame | None = None
        self.look: fas.Look | None = None

    @property
    def is_live(self) -> bool:
        """Whether the bench keeps to the wall clock. The emulator alone runs far ahead of it."""
        return self.setup is not None and self.setup.instruments.any_real

    @contextmanager
    def moving(self, plan: fas.Plan) -> Iterator[None]:
        """Time a move."""
        move = Move(plan, time.monotonic())
        self.moves.append(move)
        try:
            yield
            move.arrived = True
        finally:
            move.ended_s = time.monotonic()

    def looked(self, look: fas.Look) -> None:
        """Keep the latest look."""
        self.look = look

    def add_frame(self, index: int, frame: hil.Frame) -> None:
        """Take in a run's frame, counting from 0."""
        self.estimates.append((index + 1, frame.estimate))
        self.frame = frame
        self.look = frame.looks[-1]
        self.message = frame.reason
        self.warn(*frame.estimate.caveats)
        if frame.deadline_missed:
            self.warn("A frame outlasted the coherence time.")

    def add_update(self, update: TrackUpdate) -> None:
        """Take in a track's update."""
        self.updates.append(update)
        self.warn(*update.tracks.estimate.caveats)

    def progress(self, done: int, total: int) -> None:
        """Note how far the work is."""
        self.done_of_total = done, total

    def warn(self, *warnings: str) -> None:
        """Count warnings. If there are too many kinds, the oldest goes."""
        self.warnings.update(warnings)
        while len(self.warnings) > _MOST_WARNINGS:
            del self.warnings[next(iter(self.warnings))]
