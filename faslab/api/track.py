"""Following moving sources: `faslab.track`, and the record that it leaves."""

import math
import tempfile
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import IO

import pydantic_core
from threadpoolctl import threadpool_limits

from fas import InputError
from fas.arguments import checked
from fas.presenting import Presentable
from fasio.files import replacing
from fasio.outputs import claim_folder, keep_earlier
from faslab.bench.tracking import open_tracking, require_trackable
from faslab.results.documents import Document, to_json
from faslab.results.file_kinds import REPORT, TRACK, TRACK_LOG
from faslab.results.tracking.history import History
from faslab.results.tracking.summary import Tally, TrackSummary
from faslab.results.tracking.updates import TrackUpdate, update_documents
from faslab.setup.loading import SetupLike, as_setup
from faslab.setup.model import Setup

_LOG = "updates.jsonl"
TRACK_FILES = {"track.json": TRACK, _LOG: TRACK_LOG, "report.html": REPORT}

_WRITTEN_EVERY_S = 0.5


@checked
def track(
    setup: SetupLike,
    duration_s: float = math.inf,
    *,
    calibration: str | PathLike[str] | None = None,
    seed: int = 0,
) -> Generator[TrackUpdate, None, None]:
    """Track for so much of the bench's time, on the setup's instruments if it has any.

    Each update is given as soon as its look is done, and none is kept. When the time is up the
    ports return to standby. A fault, Ctrl-C or closing the iterator stops them where they are.
    """
    setup = as_setup(setup, calibration)
    if not duration_s > 0:
        raise InputError(f"The duration must be positive, not {duration_s:g} s.")
    if seed < 0:
        raise InputError(f"The seed cannot be negative, as {seed} is.")
    require_trackable(setup)
    return _updates(setup, duration_s, seed)


def _updates(setup: Setup, duration_s: float, seed: int) -> Generator[TrackUpdate, None, None]:
    with (
        threadpool_limits(1),
        open_tracking(setup, seed) as (controller, scene),
        closing(controller.updates(duration_s)) as updates,
    ):
        for update in updates:
            yield TrackUpdate.of(update, scene)


class TrackRecord(Presentable):
    """A track so far. Its updates are on disk, so its memory does not grow. See `record_track`.

    Attributes:
        history: Its moves, and a few hundred of its updates.
        warnings: Each doubt and dead channel, with the number of updates that it touches.
        complete: Whether `follow` ran to its end.
    """

    def __init__(self, log: IO[bytes], seed: int | None) -> None:
        self.history = History()
        self.warnings = Counter[str]()
        self.complete = False
        self._log = log
        self._seed = seed
        self._tally = Tally()
        self._unwritten: list[TrackUpdate] = []
        log.write(to_json({"updates_of": "a track", "seed": seed}).encode() + b"\n")

    @property
    def summary(self) -> TrackSummary:
        """The figures so far."""
        return self._tally.summary()

    def follow(
        self,
        updates: Generator[TrackUpdate, None, None],
        *observers: Callable[[TrackUpdate], object],
    ) -> None:
        """Take in updates to their end, and show each to the observers once it is recorded.

        The next look waits for the observers. If one of them fails, the stages stop.
        """
        with closing(updates):
            for update in updates:
                self.add(update)
                for observe in observers:
                    observe(update)
        self.complete = True

    def add(self, update: TrackUpdate) -> None:
        """Take in the next update."""
        self.warnings.update(update.tracks.estimate.caveats)
        self._unwritten.append(update)
        self._tally.add(update)
        self.history.add(update)
        if update.time_s - self._unwritten[0].time_s >= _WRITTEN_EVERY_S:
            self._flush()

    def json_parts(self, more: Document | None = None) -> Iterator[str]:
        """What `faslab track --json` prints, piece by piece, with any `more` keys."""
        self._flush()
        head = {
            "complete": self.complete,
            "seed": self._seed,
            "summary": asdict(self.summary),
            "moves": [move.document() for move in self.history.moves],
        }
        yield to_json(head | (more or {})).removesuffix("}") + ',"updates":['
        self._log.seek(0)
        self._log.readline()
        for number, line in enumerate(self._log):
            yield ("," if number else "") + line.decode().rstrip()
        yield "]}"

    def _flush(self) -> None:
        lines = b"".join(
            pydantic_core.to_json(document, ensure_ascii=True, inf_nan_mode="null") + b"\n"
            for document in update_documents(self._unwritten)
        )
        self._unwritten = []
        try:
            self._log.seek(0, 2)
            self._log.write(lines)
            self._log.flush()
        except OSError as error:
            raise InputError(f"Cannot write the track's updates: {error.strerror}.") from None


@checked
@contextmanager
def record_track(
    folder: str | PathLike[str] | None = None,
    *,
    setup: SetupLike | None = None,
    seed: int | None = None,
    force: bool = False,
) -> Iterator[TrackRecord]:
    """A record for updates. However the block ends, a folder gets `track.json` and `report.html`.

    Until then the updates are added to its `updates.jsonl`, which outlives a crash. An earlier
    track there is kept under its date. Files that faslab did not write are replaced only with
    `force`. The setup and the seed are only written down.
    """
    if folder is None:
        with tempfile.TemporaryFile() as scratch:
            yield TrackRecord(scratch, seed)
        return
    folder = Path(folder)
    setup = None if setup is None else as_setup(setup)
    with claim_folder(folder, TRACK_FILES, force=force), ExitStack() as files:
        keep_earlier(folder / _LOG)
        with replacing(folder / _LOG) as empty:
            empty.touch()
        record = TrackRecord(files.enter_context((folder / _LOG).open("r+b")), seed)
        try:
            yield record
        finally:
            if record.summary.updates:
                _save(record, folder, setup, force)
            files.close()
            (folder / _LOG).unlink()


def _save(record: TrackRecord, folder: Path, setup: Setup | None, force: bool) -> None:
    from faslab.reports.tracking import track_report  # matplotlib is slow to import

    keep_earlier(folder / "track.json", folder / "report.html")
    with replacing(folder / "track.json") as scratch, scratch.open("w", encoding="utf-8") as file:
        file.writelines(record.json_parts({"setup": setup.document} if setup else None))
    report = track_report(record.summary, record.history, complete=record.complete)
    report.save(folder, force=force)
