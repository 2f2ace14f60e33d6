"""Whole commands, against release 0.1 with the same interpreter and libraries."""

import json
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from statistics import geometric_mean

from benchmarks.common import Race, Timed
from fas.kernels.compiling import load_kernels

_RELEASE = "d1616ab"
_CLONE = Path(__file__).parents[2]
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_WITH_KERNELS = "calib.fitting.fit", "fas.design.solve", "fas.estimation.estimator"
_COMMANDS = {
    "200 closed-loop frames": (["run", "--trials=200"], 2),
    "The default latency study": (["study", "latency", "--out=latency"], 3),
    "The default robustness study": (["study", "robustness", "--out=robustness"], 3),
}


def races() -> Iterator[Race]:
    """Each command runs once, on the setup that the release's `faslab init` writes."""
    with tempfile.TemporaryDirectory() as name:
        old, new = Path(name, "old"), Path(name, "new")
        archive, setup = Path(name, "release.zip"), str(Path(name, "setup.toml"))
        subprocess.run(["git", "archive", "-o", archive, _RELEASE], cwd=_CLONE, check=True)
        with zipfile.ZipFile(archive) as files:
            files.extractall(old)
        new.mkdir()
        _faslab(old, old, "init", setup)
        for module in _WITH_KERNELS:
            import_module(module)
        load_kernels()
        for work, (words, target) in _COMMANDS.items():
            ours, theirs = (
                _timed(source, folder, *words, setup, "--workers=1")
                for source, folder in ((_CLONE, new), (old, old))
            )
            yield Race(work, ours, "release 0.1", theirs, target)
            if words[0] == "run":
                first = _timed(_CLONE, new, *words, setup, "--workers=1", cache=Path(name, "cache"))
                yield Race("The same, as the first command ever", first, "release 0.1", theirs)


def _timed(source: Path, folder: Path, *words: str, cache: Path | None = None) -> Timed:
    """A study's error is the geometric mean of its rows' RMSEs."""
    before = os.times()
    document = json.loads(_faslab(source, folder, *words, cache=cache))
    after = os.times()
    time_s = sum(after[2:4]) - sum(before[2:4])  # the children's user and system time
    rows = document.get("rows") or [document["summary"]]
    return Timed(time_s, f"{geometric_mean(row['rmse_deg'] for row in rows):.4f}°")


def _faslab(source: Path, folder: Path, *words: str, cache: Path | None = None) -> bytes:
    environment = os.environ | _ONE_THREAD | {"PYTHONPATH": str(source)}
    if cache:
        environment["NUMBA_CACHE_DIR"] = str(cache)
    command = [sys.executable, "-m", "faslab", *words, "--json"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    return done.stdout
