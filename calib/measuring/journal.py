"""Readings on disk as they are taken, so that a run can carry on after a kill."""

import json
import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fas import InputError
from fas.arrays import Complex


class Journal:
    """A file that only grows, with one line of JSON for each reading.

    A line that a kill cut short is passed over, and its reading is taken again. Every
    other line outlives a kill, and with `synced` a power cut too.
    """

    def __init__(self, path: Path, *, synced: bool = True) -> None:
        self.path, self._synced, self._readings = path, synced, dict[str, Complex]()
        content = b""
        with suppress(FileNotFoundError):
            content = path.read_bytes()
        self._torn = not content.endswith(b"\n") and bool(content)
        for line in content.splitlines():
            with suppress(ValueError, TypeError, KeyError):
                entry = json.loads(line)
                real, imaginary = (np.array(entry[part], dtype=float) for part in ("re", "im"))
                self._readings[entry["name"]] = real + 1j * imaginary

    def __contains__(self, name: str) -> bool:
        return name in self._readings

    def __getitem__(self, name: str) -> Complex:
        return self._readings[name]

    def add(self, name: str, reading: ArrayLike) -> None:
        """Return only once the reading is in the file. NaN, for not measured, is stored as null."""
        values = np.asarray(reading, dtype=complex)
        entry: dict[str, object] = {
            "name": name,
            "at": datetime.now(UTC).isoformat(timespec="milliseconds"),
        }
        for key, part in (("re", values.real), ("im", values.imag)):
            entry[key] = np.where(np.isfinite(values), part, np.array(None)).tolist()
        try:
            self.path.parent.mkdir(exist_ok=True)
            with self.path.open("ab") as file:
                file.write(b"\n" * self._torn + json.dumps(entry).encode() + b"\n")
                file.flush()
                if self._synced:
                    os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}: {error.strerror}. Mend that, then use --resume."
            ) from None
        self._readings[name], self._torn = values, False
