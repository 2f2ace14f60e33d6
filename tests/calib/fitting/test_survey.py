"""A user's mistakes with a tape measure, and a lab's room."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import calib
import faslab
from calib.models.uncertainty import CHANNEL
from tests.calib.benches import bias_against_truth, rmse_deg, small_setup
from tests.calib.fitting.test_fitting import edit_table

RELEASE = Path(__file__).parents[2] / "compatibility" / "release-0.1" / "files"


def reference_off(folder):
    edit_table(folder / "reference.csv", lambda row: row.update(u=np.radians(1.0)))


def probes_higher(folder):
    edit_table(
        folder / "probes.csv", lambda row: row.update(probe_z_mm=float(row["probe_z_mm"]) - 15)
    )


def probes_scattered(folder):
    def misplace(row):
        errors = np.random.default_rng(
            round(float(row["probe_z_mm"]) + abs(float(row["probe_y_mm"])))
        )
        for axis, error_mm in zip("xyz", errors.normal(0, 3, 3), strict=True):
            row[f"probe_{axis}_mm"] = float(row[f"probe_{axis}_mm"]) + error_mm

    edit_table(folder / "probes.csv", misplace)


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (reference_off, "from its stated direction"),
        (probes_higher, "the height of all the probes"),
        (probes_scattered, "mm from there"),
    ],
)
def test_a_mistake_is_named_and_corrected_within_the_error_bar(folder, mistake, named):
    mistake(folder)
    result = faslab.fit(folder, probe_uncertainty_m=0.002)
    assert named in " ".join(result.quality.corrections)
    error_deg, claimed_deg = bias_against_truth(result.calibration, small_setup())
    assert error_deg < 2 * claimed_deg < 0.1


def test_a_reference_in_one_layout_leaves_its_error_in_the_error_bar(folder):
    edit_table(folder / "reference.csv", lambda row: row["layout"] == "layout01")
    edit_table(folder / "reference.csv", lambda row: row.update(u=np.radians(0.3)))
    result = faslab.fit(folder)
    error_deg, claimed_deg = bias_against_truth(result.calibration, small_setup())
    assert 0.1 < error_deg < 2 * claimed_deg
    assert (result.quality.grade, result.quality.budget[0].cause) == ("poor", "reference_survey")
    assert result.quality.predicted_error_deg == pytest.approx(claimed_deg, rel=0.5)


@pytest.mark.parametrize("range_mm", ["", 1e6])
def test_a_folder_of_the_release_is_as_good_as_it_was_and_as_sure_as_its_survey(tmp_path, range_mm):
    """It has one look at the reference. Its phases are spread here, as unequal cables would."""
    folder = shutil.copytree(RELEASE / "calibration", tmp_path / "calibration")
    stored = calib.load_calibration(folder / "calibration.json")
    turns = np.exp(1j * np.array([0, 0, 0, 0, 3, 3]))

    def turn(row):
        response = complex(float(row["response_re"]), float(row["response_im"]))
        response *= turns[int(row["port"]) - 1]
        row.update(response_re=response.real, response_im=response.imag, range_mm=range_mm)

    edit_table(folder / "reference.csv", turn)
    result = faslab.fit(folder)
    [look] = result.fit.measurements.references
    fitted, released = (
        calibration.manifold().at(look.commanded_m).steering([look.point[:2]])[:, 0]
        for calibration in (result.calibration, stored)
    )
    ratios = fitted / (released * turns)
    assert np.abs(np.angle(ratios / ratios[0])).max() < 0.01
    assert "one layout only" in result.quality.warnings[-1]

    # The gains' doubt is that of 0.25° on each axis, and of 1/(20 m) if no range is given.
    offsets_m = look.commanded_m - result.fit.measurements.centre_m
    bends_m = np.sum(offsets_m**2, axis=1) / 2 / 20 * (not range_mm)
    paths_m = np.column_stack([np.radians(0.25) * offsets_m, bends_m])
    implied_rad = 2 * np.pi / stored.wavelength_m * np.linalg.norm(paths_m - paths_m.mean(axis=0))
    modes = np.concatenate([*result.calibration.uncertainty.modes.values()])
    survey = result.calibration.uncertainty.modes["reference_survey"]
    assert np.linalg.norm(survey[..., CHANNEL]) == pytest.approx(implied_rad, rel=0.05)
    assert np.linalg.norm(modes[..., CHANNEL]) < 1.2 * implied_rad


def test_a_lab_is_calibrated_with_its_reference_nearer_than_said(tmp_path):
    values = {
        "emulator.preset": "lab",
        "emulator.reference_range": "2.5 m",
        "calibration.span": 0.2,
    }
    setup = small_setup(values | {"calibration.probe_uncertainty": "2 mm"})
    result = faslab.calibrate(setup, tmp_path)
    assert [m.model[:14] for m in result.quality.models if m.chosen] == ["echoes removed"]
    assert result.calibration.coupling.null_reflection == pytest.approx(1, abs=0.01)
    assert "The reference stood 2.5 m away." in result.quality.corrections
    assert result.calibration.elements.offsets_m[:, 2].mean() == pytest.approx(-0.0214, abs=0.005)
    error_deg, claimed_deg = bias_against_truth(result.calibration, setup)
    assert error_deg < 2 * claimed_deg < 0.12


def test_the_full_wave_room(shared, cli, tmp_path):
    data, out = shared / "data" / "room", tmp_path / "cal.json"
    fitted = cli("fit", data / "calibration", "--frequency", "3.5 GHz", "--out", out, "--json").json
    assert fitted["quality"]["grade"] == "good"
    truth_uv = json.loads((data / "truth.json").read_text())["sources_uv"]
    for where, limit_deg in (("far", 0.04), ("near", 0.055)):
        recordings = data / f"{where}-seed.npz", data / f"{where}-refine.npz"
        command = "estimate", *recordings, "--sources", 2, "--calibration", out, "--json"
        frames = cli(*command).json["frames"]
        reported_deg = np.mean([s["std_deg"] for frame in frames for s in frame["sources"]])
        assert rmse_deg(frames, truth_uv) < min(limit_deg, 1.5 * reported_deg)
