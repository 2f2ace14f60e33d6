"""Calibration on a turntable, with no VNA."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fas
import faslab
from calib import load_calibration
from emulator.scene import complex_noise

FREQUENCY_HZ, WAVELENGTH_M = 2.99792458e9, 0.1
STATED_M = 0.05 * (np.indices((4, 3)).reshape(2, -1).T - (1.5, 1))


class Turntable:
    """An array that is turned, tilted and badly built, and whose neighbours may couple."""

    def __init__(self, rng, coupling=0.0):
        self.rng = rng
        built_m = np.pad(STATED_M, ((0, 0), (0, 1))) + rng.normal(0, 1e-3, (12, 3))
        self.ports_m = Rotation.from_rotvec([1, -1.5, 3], degrees=True).apply(built_m)
        neighbours = np.isclose(np.linalg.norm(STATED_M[:, None] - STATED_M, axis=-1), 0.05)
        gains = rng.uniform(0.5, 2, 12) * np.exp(2j * np.pi * rng.random(12))
        self.mixing = gains[:, None] * (np.eye(12) + coupling * neighbours)

    def response(self, uv, range_m=1e5):
        place_m = range_m * np.append(uv, np.sqrt(1 - uv @ uv))
        paths_m = np.linalg.norm(place_m - self.ports_m, axis=1)
        return self.mixing @ (np.exp(-2j * np.pi * paths_m / WAVELENGTH_M) / paths_m)

    def write(self, folder, directions, ranges_m=(np.inf,), stated=None):
        rows = [f"face,{n + 1},{x},{y}" for n, (x, y) in enumerate(STATED_M * 1e3)]
        (folder / "layouts.csv").write_text("\n".join(["layout,port,x_mm,y_mm", *rows]))
        rows = ["layout,port,u,v,range_mm,response_re,response_im"]
        for number, uv in enumerate(directions):
            range_m = ranges_m[number % len(ranges_m)]
            heard = self.response(uv, min(range_m, 1e5)) * complex_noise((), self.rng)
            heard *= 1 + 0.005 * complex_noise((12,), self.rng)
            u, v = uv if stated is None else stated[number]
            where = f"{u},{v},{range_m * 1e3 if range_m < np.inf else ''}"
            rows += [f"face,{n + 1},{where},{x.real},{x.imag}" for n, x in enumerate(heard)]
        (folder / "reference.csv").write_text("\n".join(rows))
        return folder

    def error_deg(self, calibration):
        aperture, errors = calibration.manifold().at(STATED_M), []
        for uv in self.rng.uniform(-0.4, 0.4, (10, 2)):
            heard = self.response(uv) * 1e8
            look = fas.Look(aperture, np.outer(heard, heard.conj()) + np.eye(12), 100)
            errors.append(fas.score(fas.estimate(look, sources=1).uv, uv).great_circle_deg)
        return np.sqrt(np.mean(np.square(errors)))


def sky(count):
    return fas.uv_from_angles(55 * np.sqrt(np.linspace(0, 1, count)), 137.5 * np.arange(count))


def test_near_and_far_sightings_place_the_ports(tmp_path, rng):
    table = Turntable(rng)
    result = faslab.fit(table.write(tmp_path, sky(30), (np.inf, 0.6, 2.0)), None, FREQUENCY_HZ)
    calibration = load_calibration(result.path)
    errors_m = np.pad(STATED_M, ((0, 0), (0, 1))) + calibration.elements.offsets_m - table.ports_m
    assert np.abs(errors_m - errors_m.mean(axis=0)).max() < 3e-4  # as built: 5 mm
    assert table.error_deg(calibration) < min(0.06, 2 * result.quality.predicted_error_deg)
    assert result.quality.grade == "good"
    assert "The array is turned by +2.9" in " ".join(result.quality.corrections)
    assert "The coupling" in result.quality.not_learnt[0]
    assert result.save_report().read_text(encoding="utf-8").count("<img") == 2


def test_coupling_calls_for_patterns(tmp_path, rng):
    table = Turntable(rng, coupling=0.08j)
    result = faslab.fit(table.write(tmp_path, sky(60)), None, FREQUENCY_HZ)
    assert result.calibration.elements.degree > 2
    assert table.error_deg(result.calibration) < min(0.15, 2 * result.quality.predicted_error_deg)


def test_a_mistyped_direction_is_left_out(tmp_path, rng):
    table, stated = Turntable(rng), sky(24)
    stated[11, 0] *= -1
    result = faslab.fit(table.write(tmp_path, sky(24), stated=stated), None, FREQUENCY_HZ)
    [flag] = result.quality.flags
    assert f"u = {stated[11, 0]:g}" in flag.measurement
    assert table.error_deg(result.calibration) < 0.08


@pytest.mark.parametrize("directions", [sky(1), np.linspace((-0.7, 0), (0.7, 0), 15)], ids=len)
def test_too_few_directions_say_so_in_words_and_in_the_error(tmp_path, rng, directions):
    table = Turntable(rng)
    result = faslab.fit(table.write(tmp_path, directions), None, FREQUENCY_HZ)
    assert "turn, tilt or size" in " ".join(result.quality.not_learnt)
    assert result.quality.grade != "good"
    assert table.error_deg(result.calibration) < 3 * result.quality.predicted_error_deg


def test_a_range_in_the_wrong_unit_is_refused(tmp_path, rng):
    with pytest.raises(faslab.InputError, match="line 2: that range lies within the array"):
        faslab.fit(Turntable(rng).write(tmp_path, sky(5), (0.003,)), None, FREQUENCY_HZ)


def test_the_measured_array(shared, cli, tmp_path):
    data, out = shared / "data" / "turntable", tmp_path / "fit.json"
    assert cli("fit", data / "calibration", "--frequency", "2.606231 GHz", "--out", out).status == 0
    options = "--sources", 1, "--axes", "FNT", "--calibration", out, "--json"
    sources = [f["sources"][0] for f in cli("estimate", data / "test.npz", *options).json["frames"]]
    found_uv = [(source["u"], source["v"]) for source in sources]
    errors_deg = fas.great_circle_deg(found_uv, np.load(data / "test.npz")["truth_uv"])
    assert np.median(errors_deg) < 0.3
    assert np.mean(errors_deg > 3 * np.array([source["std_deg"] for source in sources])) <= 0.05
