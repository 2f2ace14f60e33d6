import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import faslab
from calib import load_calibration
from calib.folder.touchstone import read_touchstone
from calib.measuring.writing import write_touchstone
from hil.instruments import Sweep
from tests.calib.benches import errors_against_truth, rmse_deg, small_setup
from tests.paper import WAVELENGTH_M

SWEEP = Sweep(3.43e9, 3.57e9, 3)


def edit_table(path, edit):
    """Pass each row to `edit`, which changes it in place or returns False to drop it."""
    rows = list(csv.DictReader(path.read_text().splitlines()))
    kept = [row for row in rows if edit(row) is not False]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(kept)


def edit_network(folder, edit):
    s = read_touchstone(folder / "layout03.s7p").s
    edit(s)
    write_touchstone(folder, "layout03", SWEEP, s)


def another_layouts_file(folder):
    shutil.copy(folder / "layout04.s7p", folder / "layout03.s7p")


def a_file_cut_short(folder):
    path = folder / "layout03.s7p"
    path.write_text(path.read_text()[:3000])


def a_loose_connector(folder):
    def unplug(s):
        s[:, 1], s[:, :, 1] = 0, 0
        s[:, 1, 1] = 0.9j

    edit_network(folder, unplug)


def one_wrong_pair(folder):
    def spoil(s):
        s[:, [0, 5], [5, 0]] += 0.1

    edit_network(folder, spoil)


def a_mistyped_position(folder):
    def mistype(row):
        if (row["layout"], row["port"]) == ("layout03", "6"):
            row["x_mm"] = float(row["x_mm"]) + 20

    edit_table(folder / "layouts.csv", mistype)


def a_probe_reading_turned(folder):
    def turn(row):
        if (row["layout"], row["port"]) == ("layout03", "5") and float(row["probe_x_mm"]) < -200:
            row["s21_re"], row["s21_im"] = row["s21_im"], -float(row["s21_re"])

    edit_table(folder / "probes.csv", turn)


def a_mistyped_name(folder):
    path = folder / "probes.csv"
    path.write_text(path.read_text().replace("layout03", "layout03b"))


def the_probes_unplugged(folder):
    rng = np.random.default_rng(0)

    def unplug(row):
        if row["layout"] == "layout03":
            row["s21_re"], row["s21_im"] = rng.normal(0, 1e-4, 2)

    edit_table(folder / "probes.csv", unplug)


@pytest.mark.parametrize(
    "spoil",
    [
        another_layouts_file,
        a_file_cut_short,
        a_loose_connector,
        one_wrong_pair,
        a_mistyped_position,
        a_probe_reading_turned,
        a_mistyped_name,
        the_probes_unplugged,
    ],
)
def test_one_bad_measurement_is_flagged_and_does_no_harm(folder, spoil):
    spoil(folder)
    result = faslab.fit(folder)
    assert result.quality.flags
    assert all("layout03" in flag.measurement for flag in result.quality.flags)
    position_error, mixing_error = errors_against_truth(result.calibration, small_setup())
    assert position_error < 0.006
    assert mixing_error < 0.01


@pytest.mark.parametrize(
    ("port", "column", "slip_mm"), [(6, "x_mm", 30), (5, "y_mm", -9), (2, "x_mm", 9)]
)
def test_a_mistyped_place_is_named_among_few_layouts(folder, port, column, slip_mm):
    def mistype(row):
        if (row["layout"], row["port"]) == ("layout03", str(port)):
            row[column] = float(row[column]) + slip_mm

    for table in ("layouts.csv", "probes.csv", "reference.csv"):
        edit_table(
            folder / table, lambda row: row["layout"] not in ("layout04", "layout06", "layout08")
        )
    edit_table(folder / "layouts.csv", mistype)
    result = faslab.fit(folder)
    assert [flag.measurement for flag in result.quality.flags] == [f"layout03, port {port}"]
    assert errors_against_truth(result.calibration, small_setup())[0] < 0.012


def test_a_layouts_name_may_be_spelt_loosely(folder, calibrated):
    def respell(row):
        row["layout"] = row["layout"].replace(
            "layout0", "Layout " if row["port"] < "3" else "LAYOUT_"
        )

    edit_table(folder / "layouts.csv", respell)
    quality = faslab.fit(folder).quality
    assert (quality.grade, quality.position_error_m) == (
        "good",
        calibrated.quality.position_error_m,
    )


def test_probes_of_unknown_layouts_are_refused_by_name(folder):
    edit_table(folder / "probes.csv", lambda row: row.update(layout=f"old {row['layout']}"))
    with pytest.raises(faslab.InputError, match=r"layouts\.csv lacks: old layout01, old layout02"):
        faslab.fit(folder)


def test_the_gains_outlive_the_loss_of_their_layout(folder):
    (folder / "layout01.s7p").write_text("damaged")
    assert errors_against_truth(faslab.fit(folder).calibration, small_setup())[1] < 0.01


def test_the_three_plain_files_are_enough(folder):
    for name in ("manifest.json", "standby.csv", "reference.csv", "moves.csv", "settling.csv"):
        (folder / name).unlink()
    with pytest.raises(faslab.InputError, match="does not state its frequency"):
        faslab.fit(folder)
    result = faslab.fit(folder, frequency_hz=3.5e9)
    assert result.quality.grade == "good"
    assert (result.calibration.gains, result.calibration.actuator) == (None, None)


def test_without_probes_the_coupling_shows_part_of_the_position_error(folder):
    (folder / "probes.csv").unlink()
    result = faslab.fit(folder)
    assert "no probes.csv" in " ".join(result.quality.warnings)
    assert not result.quality.flags
    unmoved = replace(result.calibration, stages=None)
    after, before = (errors_against_truth(c, small_setup()) for c in (result.calibration, unmoved))
    assert after[0] < min(before[0], 4 * result.quality.position_error_m / WAVELENGTH_M)
    assert after[1] < before[1] / 2
    assert result.save_report().read_text(encoding="utf-8").count("<img") == 4


def test_without_probes_or_coupling_the_positions_stay_as_commanded(tmp_path):
    values = {"calibration.probes": [], "calibration.paths": "none", "calibration.layouts": 5}
    setup = small_setup(values | {"emulator.coupling": 0, "emulator.switch_paths": 0})
    assert faslab.calibrate(setup, tmp_path).calibration.stages is None


def test_a_probe_in_the_wrong_place_is_outvoted(folder):
    def mistype(row):
        if float(row["probe_x_mm"]) > 750:
            row["probe_x_mm"] = "650"

    edit_table(folder / "probes.csv", mistype)
    result = faslab.fit(folder)
    [flag] = result.quality.flags
    assert "the probe at (650, " in flag.measurement
    assert errors_against_truth(result.calibration, small_setup())[0] < 0.008


def test_one_layout_and_a_seed_state_tell_the_free_ports(folder):
    for table in ("layouts.csv", "probes.csv"):
        edit_table(folder / table, lambda row: row["layout"] in ("seed", "layout01"))
    result = faslab.fit(folder)
    assert list(result.calibration.reference_m) == [0, 1, 2, 3]
    assert "Too few layouts" in " ".join(result.quality.warnings)


@pytest.mark.parametrize(
    ("table", "header", "mistaken", "complaint"),
    [
        ("layouts.csv", "_mm", "_m", "spans .* wavelengths.*units"),
        ("probes.csv", "frequency_hz", "frequency_khz", "nowhere near the carrier"),
    ],
)
def test_a_wrong_unit_is_refused(folder, table, header, mistaken, complaint):
    (folder / table).write_text((folder / table).read_text().replace(header, mistaken))
    with pytest.raises(faslab.InputError, match=complaint):
        faslab.fit(folder)


def test_one_probe_is_refused_with_advice(folder):
    edit_table(folder / "probes.csv", lambda row: float(row["probe_z_mm"]) > 800)
    with pytest.raises(faslab.InputError, match=r"cannot identify positions.*not in line"):
        faslab.fit(folder)


def test_probe_phases_of_the_wrong_sign_are_refused(folder):
    edit_table(folder / "probes.csv", lambda row: row.update(s21_im=-float(row["s21_im"])))
    with pytest.raises(faslab.InputError, match="phase falls with distance"):
        faslab.fit(folder)


def test_a_frequency_outside_the_sweeps_is_refused(folder):
    with pytest.raises(faslab.InputError, match="outside the sweep"):
        faslab.fit(folder, frequency_hz=2.4e9)


def test_a_folder_from_a_newer_faslab_is_refused(folder):
    (folder / "manifest.json").write_text('{"format_version": 3}')
    with pytest.raises(faslab.InputError, match="newer faslab"):
        faslab.fit(folder, frequency_hz=3.5e9)


def test_a_folder_of_mixed_up_files_is_poor_and_says_so_when_used(folder, calibrated):
    (folder / "probes.csv").unlink()
    files, rng = sorted(folder.glob("layout0*.s7p")), np.random.default_rng(0)
    for path in files:
        order = rng.permutation(7)
        write_touchstone(folder, path.stem, SWEEP, read_touchstone(path).s[:, order][:, :, order])
    assert "graded poor" in load_calibration(faslab.fit(folder).path).caution
    assert calibrated.calibration.caution is None


def full_wave_rmse_deg(cli, data, calibration):
    recordings, option = (data / "seed.npz", data / "refine.npz"), ("--calibration", calibration)
    frames = cli("estimate", *recordings, "--sources", 2, *option, "--json").json["frames"]
    return rmse_deg(frames, json.loads((data / "truth.json").read_text())["sources_uv"])


def test_the_full_wave_array_reaches_its_bound(shared, cli, tmp_path):
    data, out = shared / "data" / "fullwave", tmp_path / "cal.json"
    fitted = cli("fit", data / "calibration", "--frequency", "3.5 GHz", "--out", out, "--json").json
    assert fitted["quality"]["grade"] == "good"
    assert fitted["quality"]["held_out_coupling_error"] < 0.005
    assert (tmp_path / "cal.html").read_text(encoding="utf-8").count("<img") == 4
    assert full_wave_rmse_deg(cli, data, out) < 0.03


def test_the_full_wave_array_without_its_probes(shared, cli, tmp_path):
    data, unprobed = shared / "data" / "fullwave", shutil.ignore_patterns("probes.csv")
    folder = shutil.copytree(data / "calibration", tmp_path / "folder", ignore=unprobed)
    result = faslab.fit(folder, tmp_path / "cal.json", 3.5e9)
    assert full_wave_rmse_deg(cli, data, result.path) < 0.07  # the true coupling alone: about 0.1
