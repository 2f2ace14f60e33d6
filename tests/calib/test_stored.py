"""Calibrations that earlier releases wrote. The files are never edited or written again."""

from pathlib import Path

import numpy as np
import pytest

from calib import load_calibration
from faslab.bench.assembly import world_model
from tests.calib.benches import errors_against_truth, small_setup

VERSION_1 = Path(__file__).parent / "stored" / "version-1.json"


def test_version_1_still_describes_the_bench_that_it_was_made_on():
    setup, calibration = small_setup({"emulator.parked": "terminated"}), load_calibration(VERSION_1)
    position_error, mixing_error = errors_against_truth(calibration, setup)
    assert position_error < 0.012  # uncalibrated: 0.05
    assert mixing_error < 0.01
    np.testing.assert_allclose(calibration.terminated_standby_m, world_model(setup).standby_m)
    assert calibration.actuator.speed_m_s == pytest.approx(0.2, rel=1e-3)
    assert calibration.quality["grade"] == "good"


def test_version_1_still_means_what_it_did():
    layout_m = [[0, 0], [0, 0.04], [0.04, 0], [0.04, 0.04], [0.1, 0.4], [0.45, 0.35], [0.4, 0.3]]
    aperture = load_calibration(VERSION_1).manifold().at(layout_m)
    response = aperture.steering([[0.3, -0.2]])[[0, 4, 6], 0]
    np.testing.assert_allclose(
        response,
        [0.7453849 + 0.1875272j, -1.0774714 + 0.3608117j, -0.3434110 - 0.9963912j],
        atol=1e-6,
    )
    variances_m2 = aperture.position_covariance_m2[6].diagonal()
    np.testing.assert_allclose(variances_m2, [1.46616e-07, 2.73206e-08], rtol=1e-4)
