"""One reading at each place, as a table or as Touchstone files."""

import numpy as np
import pytest

import fas
import faslab
from tests.captured import FREQUENCY_HZ, OTHER_UV, UV, WAVELENGTH_M, estimated, noise, steering
from tests.recorded import found_uv

PLACES_MM = 140 * np.indices((6, 5)).reshape(2, -1).T - 280
PLACES = PLACES_MM / 1e3 / WAVELENGTH_M
READINGS = 0.01 * (steering(PLACES)[:, 0] + 0.03 * noise(np.random.default_rng(0), 30))
DECIBELS, DEGREES = 20 * np.log10(np.abs(READINGS)), np.angle(READINGS, deg=True)
TUNED = ("--frequency", "868 MHz")


def table(header, *columns, separator=","):
    rows = zip(*PLACES_MM.T, *columns, strict=True)
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows), ""])


TABLES = {
    "parts": table("x_mm,y_mm,re,im", READINGS.real, READINGS.imag),
    "polar": table("X (mm),Y (mm),S21 Mag (dB),S21 Phase (deg)", DECIBELS, DEGREES),
    "radians": table("x_mm,y_mm,mag,phase_rad", np.abs(READINGS), np.angle(READINGS)),
    "complex": table("x_mm,y_mm,s21", READINGS),
    "decimal commas": table("x_mm;y_mm;I;Q", READINGS.real, READINGS.imag, separator=";").replace(
        ".", ","
    ),
}


def is_right(outcome):
    [frame] = outcome.json["frames"]
    assert (len(frame["sources"]), frame["doubts"], frame["dead_ports"]) == (1, [], [])
    return found_uv(outcome)[0] == pytest.approx(UV, abs=0.003)


@pytest.mark.parametrize("form", TABLES)
def test_a_table_of_places_and_readings(form, cli, tmp_path):
    (tmp_path / "scan.csv").write_text(TABLES[form])
    assert is_right(cli("estimate", tmp_path / "scan.csv", *TUNED, "--json"))


def write_sweep(path, reading):
    rows = [(FREQUENCY_HZ + 1e6 * step, reading if step == 0 else 0.01j) for step in (-2, -1, 0, 1)]
    lines = (f"{hz} 0.1 0 {s21.real} {s21.imag} 0 0 0 0\n" for hz, s21 in rows)
    path.write_text("# Hz S RI R 50\n" + "".join(lines))


@pytest.mark.parametrize("placed_by", ["name", "order", "list"])
def test_a_touchstone_file_for_each_place(placed_by, cli, tmp_path):
    (folder := tmp_path / "scan").mkdir()
    names = [f"place{number}.s2p" for number in range(30)]
    if placed_by == "name":
        names = [f"x{x}_y{y}mm.s2p" for x, y in PLACES_MM]
    for name, reading in zip(names, READINGS, strict=True):
        write_sweep(folder / name, reading)
    (tmp_path / "places.csv").write_text(table("x_mm,y_mm"))
    (folder / "list.csv").write_text(table("x_mm,y_mm,file", names))
    words = {
        "name": [folder],
        "order": [folder, "--positions", tmp_path / "places.csv"],
        "list": [folder / "list.csv"],
    }
    assert is_right(cli("estimate", *words[placed_by], *TUNED, "--json"))


def test_a_revisit_takes_out_the_drift(cli, tmp_path):
    order = [*range(30), 0]
    drifting = READINGS[order] * np.exp(1j * np.radians(np.linspace(0, 50, 31)))
    rows = np.column_stack([PLACES_MM[order], drifting.real, drifting.imag])
    np.savetxt(tmp_path / "scan.csv", rows, delimiter=",", header="x_mm,y_mm,re,im", comments="")
    outcome = cli("estimate", tmp_path / "scan.csv", *TUNED, "--json")
    assert is_right(outcome)
    assert "a drift of +50°" in outcome.stderr


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("x_mm,y_mm"), "no readings"),
        (table("x_mm,y_mm,mag,phase", np.abs(READINGS), np.angle(READINGS)), "phase_rad"),
        (table("x_mm,y_mm,mag,phase_deg", DECIBELS, DEGREES), "mag_db"),
    ],
    ids=range(3),
)
def test_a_table_that_leaves_a_doubt_is_refused(text, cause, cli, tmp_path):
    (tmp_path / "scan.csv").write_text(text)
    outcome = cli("estimate", tmp_path / "scan.csv", *TUNED)
    assert outcome.status == 2
    assert cause in outcome.stderr


@pytest.mark.parametrize("level", [0.03, 0.3])
def test_the_deviations_come_from_what_the_fit_leaves(level, rng):
    scans = steering(PLACES) + level * noise(rng, 40, 30, 1)
    found, _ = estimated(scans, PLACES, sources=1, axes="FNT")
    errors = [(frame.uv[0] - UV) / np.sqrt(frame.covariance_uv.diagonal()) for frame in found]
    assert np.std(errors) == pytest.approx(0.9, abs=0.25)
    assert not any(frame.doubts for frame in found)


def test_a_fade_is_no_dead_channel(rng):
    paths = steering(PLACES) - steering(PLACES, OTHER_UV) * (
        steering(PLACES)[7] / steering(PLACES, OTHER_UV)[7]
    )
    [found], _ = estimated(paths + 1e-3 * noise(rng, 30, 1), PLACES)
    assert found.dead_ports == ()
    assert len(found.uv) == 2
    assert fas.score(found.uv, np.array([UV, OTHER_UV])).great_circle_deg.max() < 0.05


def test_an_antenna_that_a_robot_carried(shared):
    path = shared / "data" / "measured" / "wifi_moving_antenna.npz"
    found = faslab.estimate(path, sources=1)
    turns = [frame.uv[0] @ (1, 1j) for frame in found] / (
        np.load(path)["truth_uv"] @ (1, 1j)
    ).ravel()
    assert np.median(np.abs(np.angle(turns, deg=True))) <= 1.75
    assert not any(frame.dead_ports or fas.Doubt.FEW_SNAPSHOTS in frame.doubts for frame in found)
