import json
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import pytest

import faslab
from calib.measuring.journal import Journal
from calib.measuring.paths import STANDARDS, read_paths, solve_path
from calib.measuring.schedule import schedule
from faslab.api import calibrate as calibrations
from hil import check_plan
from hil.instruments import Sweep
from tests.calib.benches import SMALL, errors_against_truth, small_setup


def assert_recovers(result, setup):
    position_error, mixing_error = errors_against_truth(result.calibration, setup)
    assert position_error < 0.008
    assert mixing_error < 0.01
    assert not result.quality.flags


def with_vna(monkeypatch, change):
    """Let `change` alter the VNA of each bench that a calibration opens."""
    open_bench = calibrations.open_bench

    @contextmanager
    def altered(setup, seed):
        with open_bench(setup, seed=seed) as bench:
            yield replace(bench, vna=change(bench.vna))

    monkeypatch.setattr(calibrations, "open_bench", altered)


class OneWay:
    ports, two_way = 2, False

    def __init__(self, vna):
        self._vna, self.transmission = vna, vna.transmission

    def measure(self, sweep, ports=2):
        return sweep.network(self._vna.measure(sweep).s * [1, np.nan])


def test_the_hidden_faults_are_recovered(calibrated):
    assert_recovers(calibrated, small_setup())
    assert calibrated.quality.grade == "good"
    assert calibrated.calibration.terminated_standby_m is None
    manifest = json.loads((calibrated.path.parent / "manifest.json").read_text())
    assert manifest["runs"][0]["instruments"]["vna"]["identity"]


@pytest.mark.parametrize(
    "values",
    [
        {"array.frequency": "28 GHz", "emulator.dipole_orientation": "35 deg"},
        {"emulator.dipole_length": 0.3, "calibration.reference": [0.3, -0.2]},
        {
            "emulator.stages": [{"port": 6, "offset": ["1.3 lambda", "0.8 lambda"]}],
            "calibration.span": 0.2,
        },
        {"instruments.vna": {"driver": "emulated", "ports": 12}},
    ],
    ids=["turned dipoles", "short dipoles", "wrapped offset", "multiport"],
)
def test_other_benches_are_recovered(values, tmp_path):
    setup = small_setup(values)
    assert_recovers(faslab.calibrate(setup, tmp_path), setup)


def test_terminated_parking_ringing_and_the_forecast(tmp_path):
    values = {"actuator.resonance": "5 Hz", "actuator.damping": 0.3, "actuator.speed": "150 mm/s"}
    setup, forecasts, steps = small_setup(values | {"emulator.parked": "terminated"}), [], []
    result = faslab.calibrate(
        setup, tmp_path, announce=forecasts.append, progress=lambda *step: steps.append(step)
    )
    assert steps[-1] == (forecasts[0].readings, forecasts[0].readings)
    assert result.calibration.terminated_standby_m is not None
    timing, rate = result.calibration.actuator, 2 * np.pi * 5
    assert (timing.speed_m_s, timing.acceleration_m_s2) == pytest.approx((0.15, 1.0), rel=1e-3)
    decay_s = np.log(1.0 / rate**2 / (5e-4 * setup.array.wavelength_m)) / (0.3 * rate)
    assert timing.settling_s == pytest.approx(decay_s, abs=0.1)


def test_drift_is_reported(tmp_path):
    setup = small_setup({"emulator.path_drift": "0.2 deg/s", "calibration.layouts": 4})
    assert "drifted" in " ".join(faslab.calibrate(setup, tmp_path).quality.warnings)


def test_a_one_way_vna_uses_the_paths_of_an_earlier_calibration(calibrated, tmp_path, monkeypatch):
    with_vna(monkeypatch, OneWay)
    with pytest.raises(faslab.InputError, match="cannot drive its second port"):
        faslab.calibrate(small_setup(), tmp_path)
    values = SMALL | {"calibration.paths": str(calibrated.path.parent / "paths")}
    del values["calibration.span"]
    setup = faslab.example_setup(values)
    with pytest.warns(UserWarning, match="do not span ±10%"):
        assert_recovers(faslab.calibrate(setup, tmp_path), setup)


def test_a_path_measured_one_way_is_completed_with_a_warning(tmp_path):
    (tmp_path / "port1.s2p").write_text("# GHz S RI R 50\n3.5 0.01 0 0.6 -0.7 0 0 0 0\n")
    warnings = []
    paths = read_paths(tmp_path, 1, np.array([3.5e9]), warnings.append)
    np.testing.assert_allclose(paths[0, 0, 0], [[0.01, 0.6 - 0.7j], [0.6 - 0.7j, 0]])
    assert "S22" in warnings[0]


def test_no_reading_is_lost_or_repeated_over_many_interruptions(tmp_path, rng):
    setup, taken, result = small_setup(), [], None

    def interrupt(done, total):
        taken.append(done)
        if rng.random() < 0.01:
            raise KeyboardInterrupt

    while result is None:
        with suppress(KeyboardInterrupt):
            result = faslab.calibrate(setup, tmp_path, resume=True, progress=interrupt)
    assert taken == list(range(1, len(taken) + 1))
    assert len(result.calibration.provenance["measured"]["runs"]) > 3
    assert_recovers(result, setup)


def test_a_torn_line_costs_only_its_own_reading(tmp_path):
    path = tmp_path / "journal.jsonl"
    Journal(path).add("first", [1j, np.nan])
    Journal(path).add("second", [0.123456])
    path.write_bytes(path.read_bytes()[:-8])
    Journal(path).add("third", [3])
    journal = Journal(path)
    assert "second" not in journal
    np.testing.assert_array_equal(journal["first"][0], 1j)
    np.testing.assert_array_equal(journal["third"], [3])


def test_a_folder_is_neither_overwritten_nor_resumed_for_another_bench(folder):
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    with pytest.raises(faslab.InputError, match="not empty"):
        faslab.calibrate(small_setup(), folder)
    with pytest.raises(faslab.InputError, match="begun with another"):
        faslab.calibrate(small_setup({"calibration.layouts": 6}), folder, resume=True)
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before


def test_probes_in_line_are_refused_before_anything_is_made(tmp_path):
    probes = [[f"{x} m", "0 m", "1 m"] for x in (-1, 0, 1)]
    with pytest.raises(faslab.InputError, match="cannot identify positions"):
        faslab.calibrate(small_setup({"calibration.probes": probes}), tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_a_stuck_stage_is_named(tmp_path):
    with pytest.raises(faslab.InputError, match="do not find port 6 "):
        faslab.calibrate(small_setup({"emulator.stages": [{"port": 6, "stuck": True}]}), tmp_path)


@pytest.mark.parametrize("delay_s", [0.0, 1.07e-9, 3.6e-9, 7.14e-9, 15e-9, 41.3e-9])
def test_a_path_gets_the_right_sign_however_long(delay_s):
    sweep = Sweep(2.8e9, 3.57e9, 23)
    through = 0.7 * np.exp(-2j * np.pi * sweep.frequencies_hz * delay_s)
    seen = {name: 0.05 + through**2 * g / (1 - 0.1j * g) for name, g in STANDARDS.items()}
    path = solve_path(sweep, seen)
    np.testing.assert_allclose(path[::2, 1, 0], through[::2])
    np.testing.assert_allclose(path[0].diagonal(), [0.05, 0.1j])
    with pytest.raises(faslab.InstrumentError, match="swapped"):
        solve_path(sweep, seen | {"open": seen["short"], "short": seen["open"]})


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"array.max_port_travel": "1 lambda"},
        {"array.max_total_travel": "10 lambda"},
        {"actuator.preset": "belt"},
        {"actuator.kind": "pixel"},
        {"actuator.kind": "liquid_metal"},
    ],
    ids=str,
)
def test_every_move_of_a_schedule_is_safe_and_every_port_goes_places(values):
    setup = faslab.example_setup(values)
    constraints = setup.array.constraints()
    visits = schedule(constraints, setup.actuator.mechanics(constraints), 0.0857, 6)[1:-1]
    for visit in visits:
        for plan in visit.plans:
            check_plan(constraints, plan)
            check_plan(constraints, plan.reverse)
    assert np.ptp([visit.layout_m for visit in visits], axis=0)[9:].max(axis=1).min() > 0.02
