import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import fas
import faslab
from calib.calibration import Calibration
from calib.models.coupling import PairCoupling
from calib.store import save_calibration
from tests import recorded
from tests.recorded import FREQUENCY_HZ, POSITIONS_M, UV, found_uv


def all_uv(outcome):
    return np.array([[(s["u"], s["v"]) for s in f["sources"]] for f in outcome.json["frames"]])


@pytest.fixture
def save(tmp_path):
    def save(name="rec.npz", **changes):
        np.savez(tmp_path / name, **recorded.arrays(**changes))
        return tmp_path / name

    return save


def test_cas_a_and_cyg_a_from_a_lofar_station(cli, shared):
    path = shared / "data" / "measured" / "lofar_rs509.npz"
    outcome = cli("estimate", path, "--sources=3", "--json")
    truth_uv = np.load(path)["truth_uv"][:2]
    assert fas.great_circle_deg(all_uv(outcome)[0], truth_uv[:, None]).min(axis=1).max() < 1.5
    assert outcome.json["frames"][0]["dead_ports"] == [47]


@pytest.mark.parametrize(("name", "most_deg"), [("4x4", 9.5), ("4x4_snapshots", 6)])
def test_indoor_bluetooth_links(cli, shared, name, most_deg):
    path = shared / "data" / "measured" / f"bluetooth_{name}.npz"
    outcome = cli("estimate", path, "--sources=1", "--json")
    assert np.median(fas.great_circle_deg(found_uv(outcome), np.load(path)["truth_uv"])) <= most_deg
    assert outcome.json["warnings"] == []


def test_its_s_parameters_help_a_full_wave_array(shared):
    folder = shared / "data" / "fullwave"
    truth_uv = np.array(json.loads((folder / "truth.json").read_text())["sources_uv"])
    coupling = folder / "calibration" / "seed.s9p", folder / "refine.s16p"

    whole = [faslab.load_recording(folder / f"{state}.npz") for state in ("seed", "refine")]
    first_frames = [replace(r, covariance=r.covariance[:20]) for r in whole]

    def rmse_deg(**options):
        found = faslab.estimate(*first_frames, sources=2, **options)
        return fas.rmse_deg([estimate.uv for estimate in found], truth_uv)

    assert rmse_deg(coupling=coupling) < 0.7 * rmse_deg()


def test_the_summary_lists_each_source(cli, save):
    two = recorded.snapshots() + 0.5 * recorded.snapshots((-0.5, 0), seed=1)
    header, _, *rows = cli("estimate", save(snapshots=two)).stdout.splitlines()
    assert "Azimuth" in header
    found = [[float(cell) for cell in row.split()[1:3]] for row in rows]
    assert found == pytest.approx(np.array([UV, (-0.5, 0)]), abs=5e-3)


def test_frames_may_differ_in_their_number_of_sources(cli, save, rng):
    noise = rng.normal(size=(8, 200, 2)) @ (1, 1j)
    path = save(snapshots=np.stack([noise, recorded.snapshots(), noise]))
    frames = cli("estimate", path, "--compass=up", "--json").json["frames"]
    assert [len(frame["sources"]) for frame in frames] == [0, 1, 0]


def test_a_touchstone_file_removes_the_bias_of_coupling(cli, save, tmp_path):
    apart = np.linalg.norm(POSITIONS_M[:, None] - POSITIONS_M, axis=-1) / recorded.WAVELENGTH_M
    mutual = 12 * np.exp(-2j * np.pi * apart) / np.maximum(apart, 0.1)
    impedance, load = np.where(apart > 0, mutual, 70), 50 * np.eye(8)
    s = (impedance - load) @ np.linalg.inv(impedance + load)
    rows = "\n".join(" ".join(f"{x.real:.9f} {x.imag:.9f}" for x in row) for row in s)
    (tmp_path / "array.s8p").write_text(f"# GHz S RI R 50\n3.5 {rows}\n")
    at_loads = load @ np.linalg.solve(impedance + load, recorded.snapshots(length=5000))
    command = "estimate", save(snapshots=at_loads), "--sources=1", "--json"
    assert np.abs(found_uv(cli(*command)) - UV).max() > 5e-3
    assert np.abs(found_uv(cli(*command, "--coupling", tmp_path / "array.s8p")) - UV).max() < 5e-4


@pytest.mark.parametrize(("step_hz", "is_coarse"), [(5e6, False), (300e6, True)])
def test_a_sweep_that_steps_over_a_resonance_is_suspected(cli, save, tmp_path, step_hz, is_coarse):
    frequencies_hz = FREQUENCY_HZ + step_hz * (np.arange(4) - 1.5)
    detuning = 1j * (frequencies_hz - FREQUENCY_HZ) / 100e6
    lines = [
        f"{f} " + " ".join(f"{x.real:.9f} {x.imag:.9f}" for x in (reflection * np.eye(8)).flat)
        for f, reflection in zip(frequencies_hz, detuning / (1 + detuning), strict=True)
    ]
    (tmp_path / "array.s8p").write_text("\n".join(["# Hz S RI R 50", *lines, ""]))
    outcome = cli("estimate", save(), "--sources=1", "--coupling", tmp_path / "array.s8p", "--json")
    assert ["far apart" in warning for warning in outcome.json["warnings"]] == [True] * is_coarse


def test_uncertain_positions_make_the_deviations_honest(cli, save, rng):
    layout_m = np.concatenate([POSITIONS_M[:5], 6 * POSITIONS_M[5:]])
    reached_m = layout_m + rng.normal(0, 4e-3, (40, 8, 2)) * (np.arange(8) >= 5)[:, None]
    seed = [recorded.snapshots(positions_m=layout_m[:5], seed=f) for f in range(40)]
    refine = [recorded.snapshots(UV, reached_m[f], seed=40 + f) for f in range(40)]
    files = (
        save("seed.npz", positions_m=layout_m[:5], snapshots=seed),
        save("refine.npz", positions_m=layout_m, snapshots=refine),
    )
    told = cli("estimate", *files, "--sources=1", "--position-std=4 mm", "--json")
    errors_deg = fas.great_circle_deg(found_uv(told), UV)
    plain_deg = fas.great_circle_deg(found_uv(cli("estimate", *files, "--sources=1", "--json")), UV)
    stated_deg = told.json["frames"][0]["sources"][0]["great_circle_std_deg"]
    assert np.sqrt(np.mean(errors_deg**2)) == pytest.approx(stated_deg, rel=0.3)
    assert errors_deg.mean() < plain_deg.mean() / 2
    assert "seed recording first" in cli("estimate", *files[::-1], "--position-std=4mm").stderr


def test_a_calibration_corrects_the_channels_gains(cli, save, tmp_path, rng):
    gains = np.exp(1j * rng.uniform(-np.pi, np.pi, 8))
    uncoupled = PairCoupling(recorded.WAVELENGTH_M, np.zeros((1, 1), complex), np.eye(8) + 0j, 0.01)
    calibration = Calibration(FREQUENCY_HZ, 8, dict(enumerate(POSITIONS_M)), uncoupled, gains=gains)
    save_calibration(calibration, tmp_path / "calibration.json")
    command = "estimate", save(snapshots=gains[:, None] * recorded.snapshots()), "--sources=1"
    assert abs(found_uv(cli(*command, "--json")) - UV).max() > 0.05
    command += ("--calibration", tmp_path / "calibration.json", "--json")
    assert found_uv(cli(*command))[0] == pytest.approx(UV, abs=2e-3)
    assert "is for 3.5 GHz" in cli(*command, "--frequency=3 GHz").stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--sources=8"], "from 1 to 7 sources"),
        (["--sources=0"], "from 1 to 7 sources"),
        (["--sources=1000"], "limit of 64"),
        (["--sources=two"], "whole number or auto"),
        (["--frequency=3.5"], "--frequency"),
        (["--frequency=-1 GHz"], "positive"),
        (["--position-std=4"], "--position-std"),
        (["--position-std=4 m"], "from 0 to one wavelength"),
        (["--heading=3 deg"], "needs --compass"),
        (["--axes=FNT"], "does not fit"),
        (["--coupling=a.s8p", "--coupling=b.s8p"], "one coupling file for each recording"),
        (["--positions=gone.csv"], "Cannot read gone.csv"),
        (["gone.npz"], "Cannot read gone.npz"),
    ],
)
def test_bad_options_are_named(cli, save, options, cause):
    outcome = cli("estimate", save(), *options)
    assert outcome.status == 2
    assert cause in outcome.stderr


def test_two_recordings_must_pair_up(cli, save):
    twice = np.stack([recorded.snapshots()] * 2)
    assert "must pair up" in cli("estimate", save(), save("b.npz", snapshots=twice)).stderr
    assert "their frequency" in cli("estimate", save(), save("b.npz", frequency_hz=3e9)).stderr


def test_estimating_imports_nothing_that_it_does_not_need(save):
    command = [sys.executable, "-X", "importtime", "-m", "faslab", "estimate", save()]
    imports = subprocess.run(
        command, check=True, capture_output=True, text=True, errors="replace"
    ).stderr
    for heavy in ("faslab.setup", "scipy.optimize", "skrf", "sigmf", "h5py", "simpy", "matplotlib"):
        assert f" {heavy}" not in imports
