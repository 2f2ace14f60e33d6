"""As much of a track as a report can draw."""

from dataclasses import dataclass

from faslab.results.documents import Document, plan_document
from faslab.results.tracking.updates import TrackUpdate
from hil.tracking.relocation import Move

_MOST_UPDATES = 512


@dataclass
class TimedMove:
    """A move, between the first update made during it and the last."""

    move: Move
    start_s: float
    end_s: float

    def document(self) -> Document:
        """Its entry under `moves` in `faslab track --json`."""
        plan = plan_document(self.move.plan)
        return {
            "start_s": self.start_s,
            "end_s": self.end_s,
            "ports": list(self.move.ports),
            "predicted_gain": self.move.gain,
            "from_m": plan.pop("standby_m"),
            **plan,
        }


class History:
    """Evenly spaced updates, thinned by half whenever they are too many; and every move."""

    def __init__(self) -> None:
        self.moves: list[TimedMove] = []
        self._kept: list[TrackUpdate] = []
        self._last: TrackUpdate | None = None
        self._seen = 0
        self._stride = 1

    @property
    def updates(self) -> list[TrackUpdate]:
        """Those that are kept, ending with the latest."""
        if self._last is None or self._last is self._kept[-1]:
            return self._kept
        return [*self._kept, self._last]

    def add(self, update: TrackUpdate) -> None:
        """Take in the next update."""
        if update.move is not None:
            if not self.moves or self.moves[-1].move is not update.move:
                self.moves.append(TimedMove(update.move, update.time_s, update.time_s))
            self.moves[-1].end_s = update.time_s
        if self._seen % self._stride == 0:
            self._kept.append(update)
        if len(self._kept) > _MOST_UPDATES:
            self._kept = self._kept[::2]
            self._stride *= 2
        self._seen += 1
        self._last = update
