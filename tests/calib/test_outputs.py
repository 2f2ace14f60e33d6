"""No command that writes a calibration loses a file, or shares its output with another."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import tomli_w

import faslab
from calib import load_calibration
from fasio.outputs import claim_folder
from faslab.api.calibrate import claim_calibration
from tests.calib.benches import small_setup


@pytest.fixture(params=["fit", "calibrate", "verify"])
def writing(request, folder, calibrated, cli, tmp_path):
    """Runs a command whose output is the folder's calibration.json."""
    setup, out = tmp_path / "setup.toml", folder / "calibration.json"
    setup.write_text(tomli_w.dumps(small_setup().document), encoding="utf-8")
    arguments = {
        "fit": [folder],
        "calibrate": [setup, "--out", folder, "--resume"],
        "verify": [setup, "--calibration", calibrated.path, "--refresh", out],
    }
    return lambda *options: cli(request.param, *arguments[request.param], *options)


@pytest.mark.parametrize("name", ["calibration.json", "calibration.html"])
def test_a_users_file_is_left_alone(writing, folder, name):
    (folder / name).write_text("notes")
    outcome = writing()
    assert (outcome.status, "--force" in outcome.stderr) == (2, True)
    assert (folder / name).read_text() == "notes"


def test_force_replaces_it_and_keeps_a_copy(writing, folder):
    (folder / "calibration.json").write_text("notes")
    assert writing("--force").status == 0
    assert load_calibration(folder / "calibration.json").ports == 7
    assert [path.read_text() for path in folder.glob("calibration-*.json")] == ["notes"]


def test_a_second_writer_is_refused(writing, folder):
    with claim_calibration(folder / "calibration.json", force=False), ThreadPoolExecutor() as other:
        outcome = other.submit(writing).result()
    assert (outcome.status, "in use" in outcome.stderr) == (2, True)


def test_a_folder_has_one_calibration_at_a_time(tmp_path):
    with claim_folder(tmp_path), ThreadPoolExecutor() as other:
        error = other.submit(faslab.calibrate, small_setup(), tmp_path).exception()
    assert "in use" in str(error)


def test_the_earlier_calibration_is_kept_beside_a_new_one(folder):
    earlier = (folder / "calibration.json").read_bytes()
    faslab.fit(folder, probe_uncertainty_m=0.01)
    assert [path.read_bytes() for path in folder.glob("calibration-*.json")] == [earlier]
    assert (folder / "calibration.json").read_bytes() != earlier
