import json

import numpy as np
import pytest

import faslab
from calib.cable.cable_map import CableMap
from fasio.locks import locked
from tests.gantry import gantry

FLEXING = {"emulator.cable_flex": "5 deg", "emulator.switch_paths": 1.0}


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    return faslab.calibrate(gantry(FLEXING), tmp_path_factory.mktemp("cable"))


def test_the_fit_parts_a_phase_of_many_turns_from_drift(rng):
    places_m = np.cumsum(rng.normal(0, 0.02, (200, 2)), axis=0) % 2
    places_m = 0.5 * np.abs(places_m - 1)
    times_s = np.arange(200.0)

    def phase_rad(at_m):
        return 9 * at_m[:, 0] - 20 * at_m[:, 0] * at_m[:, 1] ** 2

    reflections = -0.7 * np.exp(2j * (phase_rad(places_m) + 0.03 * times_s))
    cable = CableMap.fitted(2.4e9, (0.5, 0.5), places_m, times_s, reflections)
    assert cable.drift_rad_s == pytest.approx(0.03)
    assert np.ptp(cable.phase_rad(places_m) - phase_rad(places_m)) < 1e-6


def test_the_map_mends_the_error_and_narrows_the_error_bars(mapped):
    before = faslab.run(gantry(FLEXING), 3)
    after = faslab.run(gantry(FLEXING | {"calibration.file": str(mapped.path)}), 3)
    assert after.summary.rmse_deg < 0.15 < 0.5 < before.summary.rmse_deg
    assert after.summary.coverage_95 == 1
    stds_deg = [run.trials[0].frame.estimate.std_deg[0] for run in (before, after)]
    assert stds_deg[1] < stds_deg[0] / 4


@pytest.mark.parametrize(
    ("values", "damage", "cause"),
    [
        ({"array.frequency": "2.5 GHz"}, {}, "is for 2.4 GHz"),
        ({"array.region": ["500 mm", "280 mm"]}, {}, "covers 400 × 280 mm"),
        ({}, {"coefficients_rad": [0.0]}, "not the map"),
        ({}, {"format_version": 2}, "format_version"),
    ],
)
def test_another_benchs_map_is_refused(mapped, tmp_path, values, damage, cause):
    path = tmp_path / "map.json"
    path.write_text(json.dumps(json.loads(mapped.path.read_text()) | damage))
    with pytest.raises(faslab.InputError, match=cause):
        faslab.run(gantry(values | {"calibration.file": str(path)}))


def test_no_foreign_file_is_replaced_and_no_second_writer_admitted(tmp_path):
    (tmp_path / "cable.csv").write_text("mine")
    with pytest.raises(faslab.InputError, match="left as it is"):
        faslab.calibrate(gantry(), tmp_path)
    assert (tmp_path / "cable.csv").read_text() == "mine"
    with locked(tmp_path / ".faslab.lock", "it"), pytest.raises(faslab.InputError, match="in use"):
        faslab.calibrate(gantry(), tmp_path, force=True)
