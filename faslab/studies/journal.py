"""A study's trials on disk, written as they finish, so that it can carry on after a kill."""

import json
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self, TypeAlias

from fas import InputError
from fasio.files import make_folder, read_text, write_text
from fasio.outputs import require_replaceable
from faslab.results.file_kinds import CHECKPOINT, TRIALS
from faslab.results.records import Record

FORMAT_VERSION = 1

Entry: TypeAlias = tuple[str, int, Record]
"""A case's key, the trial's index, and its record."""

_HEADER = ",".join(("case", "trial", *Record._fields)) + "\n"


class Journal:
    """`trials.csv`, which only grows, and `checkpoint.json`, which says whose trials they are.

    An earlier study's files stay until the first trials come, so a refused command costs nothing.
    """

    def __init__(self, folder: Path, subject: dict[str, Any]) -> None:
        self._trials, self._checkpoint = folder / "trials.csv", folder / "checkpoint.json"
        self._subject = json.loads(json.dumps(subject, default=str))
        self._is_ours = False  # whether the trials on disk belong to this study
        self._is_writing = False

    @classmethod
    def open(
        cls, folder: Path, subject: dict[str, Any], *, resume: bool, force: bool = False
    ) -> Self:
        """Begin a journal, or carry on with one that has the same `subject`.

        Files of its names that faslab did not write are replaced only with `force`.
        """
        make_folder(folder)
        journal = cls(folder, subject)
        require_replaceable(journal._checkpoint, CHECKPOINT, force=force)
        require_replaceable(journal._trials, TRIALS, force=force)
        begun = CHECKPOINT.matches(journal._checkpoint) and TRIALS.matches(journal._trials)
        if begun and resume:
            journal._require_same_subject()
            journal._drop_torn_end()
            journal._is_ours = True
        elif begun and not journal._stored().get("finished") and any(journal._saved()):
            raise InputError(
                f"{folder} holds an unfinished study. Add --resume to carry on with it, or use "
                "another folder."
            )
        elif not (begun or force) and journal._trials.exists() and any(journal._saved()):
            raise InputError(
                f"{journal._trials} belongs to no study. Use another folder, or add --force."
            )
        return journal

    def mark(self, *, finished: bool) -> None:
        """Note whether the results have been written."""
        state = {"format_version": FORMAT_VERSION, "finished": finished}
        stored = state | self._subject | {"faslab": version("faslab")}
        write_text(self._checkpoint, json.dumps(stored, indent=1))

    def append(self, entries: Iterable[Entry]) -> None:
        """Add trials. Seventeen digits bring every number back exactly."""
        if not self._is_writing:
            if not self._is_ours:
                write_text(self._trials, _HEADER)
            self.mark(finished=False)
            self._is_ours = self._is_writing = True
        lines = (
            ",".join([key, str(index), *(f"{value:.17g}" for value in record)]) + "\n"
            for key, index, record in entries
        )
        try:
            with self._trials.open("ab") as file:
                file.write("".join(lines).encode())
        except OSError as error:
            raise InputError(
                f"Cannot write {self._trials}: {error.strerror}. Mend that, then use --resume."
            ) from None

    def entries(self) -> Iterator[Entry]:
        """The trials so far, one at a time."""
        return self._saved() if self._is_ours else iter(())

    def _saved(self) -> Iterator[Entry]:
        """A damaged line is passed over, to be run again."""
        with self._trials.open("rb") as file:
            for line in file:
                try:
                    key, index, *values = line.decode().split(",")
                    yield key, int(index), Record(*map(float, values))
                except (ValueError, TypeError):
                    continue

    def _drop_torn_end(self) -> None:
        """A line that a kill cut short may still read as numbers, but the wrong ones."""
        with self._trials.open("r+b") as file:
            file.truncate(sum(len(line) for line in file if line.endswith(b"\n")))

    def _stored(self) -> dict[str, Any]:
        try:
            stored = dict(json.loads(read_text(self._checkpoint)))
            newer = stored["format_version"] > FORMAT_VERSION
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(
                f"{self._checkpoint} is not a study's checkpoint. Use another folder."
            ) from None
        if newer:
            raise InputError(f"{self._checkpoint} is from a newer faslab. Upgrade to open it.")
        return stored

    def _require_same_subject(self) -> None:
        stored = self._stored()
        for name, value in self._subject.items():
            if stored.get(name) != value:
                raise InputError(
                    f"Cannot resume: the study in {self._checkpoint.parent} was begun with "
                    f"another {name}. Repeat its command, or use another folder."
                )
