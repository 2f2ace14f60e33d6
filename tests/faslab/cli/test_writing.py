"""Every command that writes, with a user's file in its way and with a second writer."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import faslab
from fasio.outputs import FileKind, claim_file, claim_folder
from tests.served import served_bench

MINE = "frequency,s21\n3.5e9,0.25\n"
STUDY = "setup.toml --out out --trials 1 --workers 1"
SWEEP = f"study sweep {STUDY} --vary scene.snr_db=15"
STUDY_FILES = ["results.csv", "study.json", "report.html", "trials.csv", "checkpoint.json"]
# Each command, and the files that it writes in the folder `out`.
FOLDER_WRITERS = {
    "run setup.toml --out out": ["run.json", "report.html"],
    "demo --out out": ["report.html"],
    SWEEP: STUDY_FILES,
    f"study latency {STUDY}": STUDY_FILES,
    f"study robustness {STUDY}": STUDY_FILES,
}
# Each command that writes the file `out`.
FILE_WRITERS = [
    "init out",
    "codebook setup.toml --sectors 1 --bearings 0 --moves 1 --out out",
    "serve setup.toml --write out",
]


@pytest.fixture(autouse=True)
def _beside_the_setup(setup_file, monkeypatch):
    monkeypatch.chdir(setup_file.parent)
    monkeypatch.setattr(faslab.ServedBench, "run", lambda served: None)  # or it would never end


def put(path, text=MINE):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "path"),
    [(command, f"out/{name}") for command, names in FOLDER_WRITERS.items() for name in names]
    + [(command, "out") for command in FILE_WRITERS],
)
def test_a_users_file_is_named_and_nothing_is_written(cli, command, path):
    put(path)
    before = contents()
    outcome = cli(*command.split())
    assert outcome.status == 2
    assert f"{Path(path)} already exists" in outcome.stderr
    assert "--force" in outcome.stderr
    assert contents() == before


@pytest.mark.parametrize("command", ["run setup.toml --out out", SWEEP, *FILE_WRITERS])
def test_force_replaces_them_and_a_rerun_then_needs_none(cli, command):
    paths = [Path("out", name) for name in FOLDER_WRITERS.get(command, [""])]
    for path in paths:
        put(path)
    assert cli(*command.split(), "--force").status == 0
    assert MINE not in [path.read_text(encoding="utf-8") for path in paths]
    assert cli(*command.split()).status == (2 if command.startswith("init") else 0)
    assert not list(Path().rglob(".*"))


@pytest.mark.parametrize("command", [*FOLDER_WRITERS, *FILE_WRITERS])
def test_a_second_writer_is_told_of_the_first(cli, command):
    out, kind = Path("out"), FileKind("anything", Path.exists)
    with claim_folder(out) if command in FOLDER_WRITERS else claim_file(out, kind):
        before = contents()
        with ThreadPoolExecutor(1) as second:
            outcome = second.submit(cli, *command.split(), "--force").result()
        assert contents() == before
    assert outcome.status == 2
    assert f"out is in use by process {os.getpid()} " in outcome.stderr


def test_a_running_command_owns_its_folder_until_it_is_killed(cli):
    first = "-m faslab run setup.toml --out out --trials 100000 --save-frames npz"
    put("out/frames/frame-0001-seed.npz")
    with subprocess.Popen([sys.executable, *first.split()], stderr=subprocess.PIPE) as process:
        try:
            assert b"numbered from 2" in process.stderr.readline()
            outcome = cli(*SWEEP.split())
        finally:
            process.kill()
    assert outcome.status == 2
    assert f"process {process.pid} " in outcome.stderr
    assert "--trials 100000" in outcome.stderr
    assert cli("run", "setup.toml", "--out", "out").status == 0
    assert Path("out/frames/frame-0001-seed.npz").read_text() == MINE


@pytest.mark.parametrize("suffix", ["png", "pdf"])
def test_a_figure_that_the_user_drew_is_kept_and_so_are_the_trials(cli, suffix):
    path = Path(f"out/figures/rmse_of_the_sweep.{suffix}")
    put(path)
    Figure().savefig(path)
    drawn = path.read_bytes()
    assert f"{path} already exists" in cli(*SWEEP.split()).stderr
    assert path.read_bytes() == drawn
    assert len(Path("out/trials.csv").read_text().splitlines()) == 2


def test_a_users_file_is_not_taken_for_the_log_of_exchanges(cli):
    put("out/exchanges.jsonl")
    with served_bench() as served:
        served.save("bench.toml")
        outcome = cli("run", "bench.toml", "--out", "out")
    assert "exchanges.jsonl already exists" in outcome.stderr
    assert Path("out/exchanges.jsonl").read_text() == MINE


def test_python_calls_refuse_as_the_commands_do():
    setup = faslab.example_setup()
    book = faslab.build_codebook(setup, sectors=1, bearings=0, moves=1)
    for save, target in ((faslab.run(setup).save, "out"), (book.save, "out/run.json")):
        put("out/run.json")
        with pytest.raises(faslab.InputError, match="already exists"):
            save(target)
        assert Path("out/run.json").read_text() == MINE
        save(target, force=True)
        assert Path("out/run.json").read_text() != MINE


def test_a_recording_is_not_saved_over_the_snapshots_that_it_came_from(cli):
    cli("run", "setup.toml", "--out", "out", "--save-frames", "npz")
    frame = "out/frames/frame-0001-seed.npz"
    recording = faslab.load_recording(frame)
    with pytest.raises(faslab.InputError, match="already exists"):
        recording.save(frame)
    recording.save(frame, force=True)
    recording.save(frame)


def test_a_log_is_not_added_to_a_users_file(cli):
    put("notes.csv")
    with served_bench() as served:
        served.save("bench.toml")
        outcome = cli("run", "bench.toml", "--set", "instruments.log=notes.csv")
    assert "notes.csv is not a log" in outcome.stderr
    assert Path("notes.csv").read_text() == MINE
