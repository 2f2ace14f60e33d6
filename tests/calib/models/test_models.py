import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import faslab
from calib import load_calibration
from calib.fitting.null_reflection import fit_null_reflection, steadiest_null
from calib.fitting.positions import sight_lines
from calib.fitting.stages import fit_stages
from calib.fitting.timing import fit_timing
from calib.folder.measurements import Layout, ProbeSweep
from calib.folder.s_parameters import Sweep
from calib.models.coupling import PairCoupling, coupling_from_s
from emulator.rf.dipoles import Dipoles
from tests.calib.benches import small_setup
from tests.damage import damaged
from tests.paper import SEED_M, WAVELENGTH_M


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def scattering(layout_m):
    return Dipoles(3.5e9).scattering(layout_m, np.zeros((0, 3)), np.array([3.5e9]))[0]


@given(st.integers(0, 2**31))
def test_the_pullback_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    model = PairCoupling(WAVELENGTH_M, 0.03 * normal(rng, 3, 5), np.eye(6), 0.6 * WAVELENGTH_M)
    layouts_m = rng.uniform(0, 2 * WAVELENGTH_M, (2, 6, 2))
    sensitivity, step_m = normal(rng, 2, 6, 6), 1e-8 * rng.normal(size=(2, 6, 2))
    change = model.matrix(layouts_m + step_m) - model.matrix(layouts_m - step_m)
    predicted = np.sum(model.pullback(layouts_m, sensitivity) * step_m)
    assert predicted == pytest.approx(np.vdot(sensitivity, change).real / 2, rel=1e-4)


def test_an_s_matrix_gives_the_dipoles_own_coupling():
    expected = Dipoles(3.5e9).matrix(SEED_M)
    np.testing.assert_allclose(coupling_from_s(scattering(SEED_M)), expected, atol=1e-12)


@pytest.mark.parametrize("cable", [1.0, 0.9 * np.exp(2.5j), np.exp(-0.3j)])
def test_a_cable_common_to_all_ports_is_found(cable, rng):
    s = np.array([scattering(x) for x in rng.uniform(0, 3 * WAVELENGTH_M, (6, 5, 2))])
    null, _ = steadiest_null(cable * s + 1e-5 * normal(rng, 6, 5, 5))
    assert null == pytest.approx(cable, abs=0.01)


def test_the_probes_show_the_null_reflection_of_weakly_coupled_elements(rng):
    null, probes_m = np.exp(-0.08j), np.array([[-0.5, 0, 1], [0.8, 0.2, 1], [0.1, 0.9, 1.2]])
    layouts, lattice_m = [], 0.6 * WAVELENGTH_M * np.indices((5, 5)).reshape(2, -1).T
    for _ in range(10):
        layout_m = rng.permutation(lattice_m)[:12]
        # The same dipoles behind 200 Ω of reactance, and a plane that turns every reflection.
        loaded = 2 * np.linalg.inv(np.eye(12) - scattering(layout_m)) - 4j * np.eye(12)
        s = null * (np.eye(12) - 2 * np.linalg.inv(loaded))
        ranges_m = sight_lines(layout_m, probes_m)[0]
        heard = np.linalg.solve(loaded, np.exp(-2j * np.pi * ranges_m / WAVELENGTH_M) / ranges_m)
        heard *= 1 + 0.002 * normal(rng, 12, 3)
        read = (s + 1e-3 * normal(rng, 12, 12))[None]
        sweep = Sweep(np.array([3.5e9]), read, np.full((1, 12), 50), "power", "")
        probes = tuple(map(ProbeSweep, probes_m, [3.5e9] * 3, heard.T))
        layouts.append(Layout("", layout_m, 0 * layout_m, sweep, probes))
    assert steadiest_null(np.array([layout.sweep.s[0] for layout in layouts]))[0] == 1
    assert fit_null_reflection(layouts, 3.5e9) == pytest.approx(null, abs=0.03)


def test_the_stages_uncertainties_are_honest(rng):
    layouts, ports, repeatability, noise = 14, 40, 2e-3, 1e-3
    commanded = rng.uniform(0, 10, (layouts, ports, 2))
    heading = rng.choice([-1.0, 1.0], commanded.shape)
    offset, backlash = rng.normal(0, 0.05, (ports, 2)), rng.normal(0, 0.01, (ports, 2))
    distortion = rng.normal(0, 0.005, (ports, 2, 2))
    errors = offset + np.einsum("nab,lnb->lna", distortion, commanded) - backlash * heading / 2
    errors += rng.normal(0, np.hypot(repeatability, noise), errors.shape)
    errors[3, 7] += 0.1
    covariance = np.broadcast_to(noise**2 * np.eye(2), (*errors.shape, 2))
    fit = fit_stages(commanded, heading, errors, covariance, np.ones((layouts, ports), bool), 1.0)

    assert np.argwhere(fit.wild).tolist() == [[3, 7]]
    for name, truth in (("offset_m", offset), ("distortion", distortion), ("backlash_m", backlash)):
        scores = (getattr(fit.model.errors, name) - truth) / getattr(fit.model.std, name)
        assert 0.8 < scores.std() < 1.3
    variances = fit.model.repeatability_m2.diagonal(axis1=1, axis2=2)
    assert np.sqrt(variances.mean()) == pytest.approx(repeatability, rel=0.1)


def test_timing_separates_speed_acceleration_and_latency(rng):
    length_m = np.concatenate([np.full(30, 0.004), rng.uniform(0.1, 1.0, 30)])
    duration_s = np.where(length_m < 0.02, 2 * np.sqrt(length_m / 0.5), length_m / 0.1 + 0.2) + 0.03
    time_s = np.linspace(0, 1, 1001)
    ringing = np.column_stack([time_s, 5e-3 * np.exp(-time_s / 0.1)])
    moves = np.column_stack([length_m, duration_s + rng.normal(0, 1e-4, 60)])
    timing = fit_timing(moves, [ringing], wavelength_m=1.0)
    assert (timing.speed_m_s, timing.acceleration_m_s2) == pytest.approx((0.1, 0.5), rel=0.03)
    assert timing.latency_s == pytest.approx(0.03, abs=0.005)
    assert timing.settling_s == pytest.approx(0.1 * np.log(10), abs=0.002)


def test_moves_that_were_held_up_do_not_slow_the_fitted_actuator(rng):
    length_m = np.concatenate([np.full(60, 0.006), rng.uniform(0.1, 1.0, 60)])
    duration_s = np.where(length_m < 0.04, 2 * np.sqrt(length_m), length_m / 0.2 + 0.2)
    duration_s += rng.exponential(0.02, 120) + length_m * rng.exponential(1, 120) * (
        rng.random(120) < 0.6
    )
    timing = fit_timing(np.column_stack([length_m, duration_s]), [], wavelength_m=1.0)
    assert timing.speed_m_s == pytest.approx(0.2, rel=0.02)
    assert timing.acceleration_m_s2 == pytest.approx(1.0, rel=0.3)


def test_corrected_commands_reach_the_layout(calibrated, rng):
    manifold = calibrated.calibration.manifold()
    layout_m = rng.uniform(0.1, 0.5, (7, 2))
    reached_m = manifold.at(manifold.command_for(layout_m)).positions_m
    np.testing.assert_allclose(reached_m, layout_m, atol=1e-9)
    assert np.abs(manifold.at(layout_m).positions_m - layout_m).max() > 1e-3


def test_a_stored_calibration_gives_the_same_manifold(calibrated, rng):
    layout_m = rng.uniform(0, 0.5, (7, 2))
    fitted = calibrated.calibration.manifold().at(layout_m)
    loaded = load_calibration(calibrated.path)
    for name in ("positions_m", "mixing", "position_covariance_m2"):
        stored = getattr(loaded.manifold().at(layout_m), name)
        np.testing.assert_allclose(stored, getattr(fitted, name), atol=1e-15)
    assert loaded.actuator == calibrated.calibration.actuator


@given(data=st.data())
def test_a_damaged_calibration_is_refused_or_usable(calibrated, tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_bytes(data.draw(damaged(json.dumps(json.loads(calibrated.path.read_text())))))
    try:
        calibration = load_calibration(path)
    except faslab.InputError as error:
        assert "damaged.json" in str(error)  # noqa: PT017
    else:
        assert np.isfinite(calibration.manifold().at(SEED_M[:4]).mixing).all()


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"array.frequency": "3.6 GHz"}, "is for 3.5 GHz, but the setup is at 3.6 GHz"),
        ({"array.free_ports": 4}, "is for 7 ports, but the setup has 8"),
        ({"array.seed_origin": ["10 mm", "0 mm"]}, "has it 10 mm from there"),
    ],
)
def test_another_arrays_calibration_is_refused(calibrated, values, complaint):
    with pytest.raises(faslab.InputError, match=complaint):
        faslab.design(small_setup(values | {"calibration.file": str(calibrated.path)}))
