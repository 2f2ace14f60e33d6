"""Everything that release 0.1 stored opens whole, and counts as faslab's own."""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import calib
import faslab
from hil.drivers.links import exchange_log as log
from tests.compatibility.commands import COMMANDS
from tests.compatibility.interface import json_keys

TRUTH_UV = [0.4, 0.3]


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "release-0.1" / "files", tmp_path / "copy")
    monkeypatch.chdir(tmp_path / "copy")


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def read_rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def direction(frame):
    [source] = frame["sources"]
    return [source["u"], source["v"]]


@pytest.mark.parametrize(("name", "ports"), [("setup.toml", 6), ("example.toml", 16)])
def test_a_setup(name, ports):
    setup = faslab.load_setup(name)
    assert setup.document == tomllib.loads(Path(name).read_text(encoding="utf-8"))
    assert (setup.array.ports, setup.array.frequency_hz) == (ports, 3.5e9)


@pytest.mark.parametrize("pattern", ["run/frames/*-{}.npz", "sigmf/frames/*-{}.sigmf-meta"])
def test_recordings_give_the_direction_that_the_run_stored(cli, pattern):
    looks = [next(Path().glob(pattern.format(state))) for state in ("seed", "refine")]
    [frame] = cli("estimate", *looks, "--sources", 1, "--json").json["frames"]
    [stored] = read_json("run/run.json")["frames"]
    assert direction(frame) == pytest.approx(direction(stored), abs=2e-3)


def test_a_runs_json_holds_a_setup_that_runs_again():
    stored = read_json("run/run.json")
    again = faslab.run(faslab.Setup.from_document(stored.pop("setup")), seed=stored.pop("seed"))
    assert json_keys(stored) - json_keys(again.document()) == {"format_version"}


def test_a_calibration_still_corrects_its_bench(cli):
    def error(*options):
        [frame] = cli("run", "setup.toml", *options, "--json").json["frames"]
        return np.linalg.norm(np.subtract(direction(frame), TRUTH_UV))

    assert error("--calibration", "calibration/calibration.json") < error() / 3


def test_a_calibration_folder_fits_as_it_did():
    stored = calib.load_calibration("calibration/calibration.json")
    fitted = faslab.fit("calibration").calibration
    layout_m = faslab.design(faslab.load_setup("setup.toml")).layout_m
    before, now = (c.manifold().at(layout_m).steering([TRUTH_UV])[:, 0] for c in (stored, fitted))
    np.testing.assert_allclose(now / now[0], before / before[0], atol=0.05)
    assert fitted.actuator.speed_m_s == pytest.approx(stored.actuator.speed_m_s, rel=0.01)


def test_a_calibration_resumes_without_taking_a_reading_again(cli):
    def readings():
        return {path: path.read_bytes() for path in Path("calibration/readings").iterdir()}

    before = readings()
    outcome = cli(*COMMANDS["calibrate"].split(), "--resume")
    assert outcome.status == 0, outcome.stderr
    assert before.items() <= readings().items()


def test_a_codebook_gives_one_of_its_moves():
    setup = faslab.load_setup("setup.toml", {"frame.codebook": "codebook.json"})
    [trial] = faslab.run(setup).trials
    [page] = read_json("codebook.json")["pages"]
    ends_m = [path["waypoints_m"][-1] for option in page["options"] for path in option["paths"]]
    assert trial.frame.moved
    assert all(route.waypoints_m[-1].tolist() in ends_m for route in trial.frame.plan.routes)


def test_a_study_resumes_with_the_trials_that_it_has(cli):
    before = read_rows("sweep/trials.csv")
    rows = cli(*COMMANDS["sweep"].split(), "--trials", 3, "--resume", "--json").json["rows"]
    after = read_rows("sweep/trials.csv")
    assert [row["trials"] for row in rows] == [3, 3]
    assert len(after) == len(before) + 2
    assert all(old.items() <= new.items() for old, new in zip(before, after, strict=False))


def test_a_log_of_exchanges_is_added_to_in_the_same_form():
    path = Path("bench/exchanges.jsonl")
    before = path.read_text().splitlines()
    with log.logging_to(path):
        log.record("vna", "sent", b"*IDN?")
    *kept, added = path.read_text().splitlines()
    assert kept == before
    assert json_keys(list(map(json.loads, before))) <= set(json.loads(added))


@pytest.mark.parametrize("name", ["run", "codebook", "sweep"])
def test_a_script_reruns_into_its_old_output(cli, name):
    outcome = cli(*COMMANDS[name].split())
    assert outcome.status == 0, outcome.stderr
