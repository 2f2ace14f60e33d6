import json
import re
import subprocess
import sys

import numpy as np
import pytest

import faslab


def test_run_gives_the_documented_json_near_the_bound(cli, setup_file):
    document = cli("run", setup_file, "--trials", 40, "--json").json
    summary, frame = document["summary"], document["frames"][0]
    assert (summary["trials"], summary["moved_fraction"], summary["deadline_misses"]) == (40, 1, 0)
    assert summary["crb_deg"] < 0.028
    assert summary["rmse_deg"] == pytest.approx(summary["crb_deg"], rel=0.25)
    assert set(frame["sources"][0]) >= {"u", "v", "polar_deg", "azimuth_deg", "std_deg"}
    assert set(frame["times_s"]) == {"seed", "compute", "travel", "settling", "refine", "total"}
    assert np.shape(frame["standby_m"]) == np.shape(frame["layout_m"]) == (16, 2)
    assert frame["layout_m"][:9] == frame["standby_m"][:9]


def test_moving_still_meets_the_bound_when_the_seed_sees_one_peak(cli, setup_file):
    options = "--trials", 30, "--set", "scene.snr_db=0", "--json"
    summary = cli("run", setup_file, *options).json["summary"]
    assert summary["moved_fraction"] == 1
    assert summary["rmse_deg"] < 1.35 * summary["crb_deg"]


def test_the_seed_alone_decides_the_frames(cli, setup_file):
    def frames(*options):
        return cli("run", setup_file, "--trials", 4, "--json", *options).json["frames"]

    first = frames("--seed", 7)
    assert frames("--seed", 7, "--workers", 2) == first
    assert frames("--seed", 8) != first


def test_the_report_stands_alone_and_keeps_text_as_text(cli, setup_file, tmp_path):
    named = setup_file.rename(setup_file.with_name("a&b.toml"))
    assert cli("run", named, "--trials", 3, "--out", tmp_path / "out").status == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert len(re.findall("<svg|<img", page)) >= 4
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert "a&amp;b.toml" in page
    assert len(json.loads((tmp_path / "out" / "run.json").read_bytes())["frames"]) == 3


def test_the_report_of_a_frame_that_stayed_put_says_why(cli, setup_file, tmp_path):
    options = "--set", "scene.sources=[]", "--set", "frame.sources=auto", "--out", tmp_path
    [frame] = cli("run", setup_file, *options, "--json").json["frames"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not frame["moved"]
    assert frame["reason"] in page
    assert "No sources were found." in page


def test_design_says_that_it_is_an_oracle(cli, setup_file):
    document = cli("design", setup_file, "--json").json
    assert set(document) >= {"standby_m", "layout_m", "crb_deg", "solve_s"}
    assert document["crb_deg"] < 0.028
    assert "Oracle" in cli("design", setup_file).stdout


def test_init_writes_a_setup_and_overwrites_nothing(cli, tmp_path):
    path = tmp_path / "mine.toml"
    assert cli("init", path).status == 0
    assert faslab.load_setup(path).array.ports == 16
    path.write_text("precious")
    assert cli("init", path).status == 2
    assert path.read_text() == "precious"
    assert cli("init", tmp_path / ("long" * 100)).status == 2


@pytest.mark.parametrize(
    ("assignment", "named"),
    [
        ("actuator.speed=3 kg", r"actuator\.speed.*kg"),
        ("actuator.speed=200", r"actuator\.speed.*unit"),
        ("actuator.sped=1 m/s", "sped.*speed"),
        ("scene.snr_db=nan", r"scene\.snr_db"),
        ("scene.sources=[{u=0.9,v=0.9}]", "visible disc"),
        ("frame.sources=9", "at most 8 sources"),
        ("array.min_spacing=0.6 lambda", "minimum spacing"),
        ('array.seed_origin=["2 m","0 m"]', "region"),
        ('array.region=["1 lambda","1 lambda"]', "region"),
        ("nonsense", "nonsense"),
        ('array.region=["1 m"]', r"array\.region\[2\].*too short"),
        ("array.min_spacing=1e-300 m", "min_spacing.*below the limit"),
        ("frame.sources=Auto", r"frame\.sources.*did you mean 'auto'"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(cli, setup_file, assignment, named):
    outcome = cli("run", setup_file, "--set", assignment, "--json")
    assert (outcome.status, outcome.stdout) == (2, "")
    assert re.search(named, outcome.stderr)


def test_a_missing_setup_is_named(cli, tmp_path):
    outcome = cli("run", tmp_path / "absent.toml")
    assert outcome.status == 2
    assert "absent.toml" in outcome.stderr


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_imports_nothing_heavy(option):
    command = [sys.executable, "-X", "importtime", "-m", "faslab", option]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "faslab" in done.stdout
    assert "typer" in imported
    assert not imported & {"scipy", "matplotlib", "skrf", "pyvisa", "numpy"}
