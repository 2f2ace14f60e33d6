"""The parts of the adjustment, each against a calculation of its own."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from calib.fitting.adjustment.mixed_model import Size, solve_mixed
from calib.fitting.echoes import direct_waves
from calib.models.elements import Elements, exponents
from calib.models.stages import StageErrors
from calib.models.uncertainty import CENTRE, CHANNEL, PATTERN, STAGE
from emulator.scene import complex_noise

seeds = st.integers(0, 2**31)


@given(seeds, st.integers(1, 5))
def test_a_patterns_slopes_match_finite_differences(seed, degree):
    rng = np.random.default_rng(seed)
    coefficients = complex_noise((4, len(exponents(degree))), rng)
    elements = Elements(70.0, rng.normal(0, 0.01, (4, 3)), coefficients)
    uv, step = rng.uniform(-0.7, 0.7, (2, 3, 5, 2)), 1e-6 * rng.normal(size=2)
    change = (elements.log_gain(uv + step) - elements.log_gain(uv - step)) / 2
    np.testing.assert_allclose(elements.slopes(uv) @ step, change, atol=1e-12)


@given(seed=seeds)
def test_a_deviation_is_what_its_error_does_to_the_response(calibrated, seed):
    rng, calibration = np.random.default_rng(seed), calibrated.calibration
    calibration = replace(calibration, coupling=None)  # its change with position is left out
    mode = 1e-8 * rng.normal(size=calibration.uncertainty.modes["calibration"].shape[1:])
    errors, elements, stage = calibration.stages.errors, calibration.elements, mode[:, STAGE]
    stage = stage.reshape(-1, 2, 4)
    shifted = StageErrors(
        errors.offset_m + stage[..., 0],
        errors.distortion + stage[..., 1:3],
        errors.backlash_m + stage[..., 3],
    )
    wrong = replace(
        calibration,
        stages=replace(calibration.stages, errors=shifted),
        gains=calibration.gains * np.exp(1j * mode[:, CHANNEL]),
        elements=replace(
            elements,
            offsets_m=elements.offsets_m + mode[:, CENTRE],
            coefficients=elements.coefficients + 1j * mode[:, PATTERN],
        ),
    )
    layout_m = calibration.stages.standby_m + rng.uniform(0.01, 0.3, (7, 2))
    points = rng.uniform(0, 0.5, (2, 3))
    before, after = (c.manifold().at(layout_m) for c in (calibration, wrong))
    change = after.mix(after.wave(points).response) - before.mix(before.wave(points).response)
    uncertainty = replace(calibration.uncertainty, modes={"one": mode[None]})
    [deviation] = uncertainty.deviations(before, before.wave(points))["one"]
    np.testing.assert_allclose(deviation, change, atol=0.02 * np.abs(change).max())


def test_sizes_are_learnt_and_the_covariance_is_honest(rng):
    design, is_absent = rng.normal(size=(500, 160)), np.arange(160) >= 120
    values = 0.3 * rng.normal(size=160) * ~is_absent
    readings = design @ values + 0.02 * rng.normal(size=500)
    readings[7] += 5
    kinds = np.append(np.zeros(500), 1 + is_absent)
    mixes = {name: 1.0 * (kinds == n) for n, name in enumerate(("noise", "present", "absent"))}
    priors = dict.fromkeys(mixes, Size(0.1))
    fit = solve_mixed(sparse.csr_array(design), readings, mixes, priors, {}, rounds=50)
    assert (fit.sizes["noise"], fit.sizes["present"]) == pytest.approx((0.02, 0.3), rel=0.15)
    assert fit.sizes["absent"] < 0.002
    scores = (fit.values - values) / np.sqrt(fit.covariance.variances)
    assert 0.8 < scores[~is_absent].std() < 1.25
    assert fit.held_out[7] == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("points", [15, 21, 101])
def test_echoes_are_removed_behind_any_cable(points, rng):
    detuning = np.linspace(-0.1, 0.1, points)
    direct = np.exp(2j * np.pi * rng.random((40, 1))) / (1 + 3j * detuning)
    direct = direct * np.exp(-2j * np.pi * detuning * (37.3 + rng.normal(0, 0.3, (40, 1))))
    later = rng.uniform(8, 45, (2, 40, 1))  # wavelengths
    heard = direct * (1 + np.sum(0.2 * np.exp(-2j * np.pi * later * (1 + detuning)), axis=0))
    heard += 1e-3 * complex_noise(heard.shape, rng)
    found = direct_waves(2e9 * (1 + detuning), heard, 2e9)
    before, after = (np.std((x / direct)[:, points // 2]) for x in (heard, found))
    assert after < before / 20
