import numpy as np
import pytest

import fas
from fas.bounds import joint_information
from fas.scan.flaws import ScanTolerance
from fas.scan.scanned_array import ScannedArray, Stop
from tests.paper import MANIFOLD, SEED_M, SOURCES, SPARSE_M, UV, snapshots

CENTRE_M = SEED_M.mean(axis=0)
PHASES = 2 * np.pi / MANIFOLD.wavelength_m * SPARSE_M


def tone_tour(times_s, drift_rad_s, rng, noise=1.0):
    """A VNA's ten readings at each place, and at the first again, at 20 dB."""
    stops = []
    for row, time_s in zip([*range(16), 0], times_s, strict=True):
        tone = 10 * np.exp(1j * (PHASES[row] @ UV[0] + drift_rad_s * time_s))
        scatter = noise * rng.normal(size=(1, 10, 2)) @ [1, 1j] / np.sqrt(2)
        stops.append(Stop(tone + scatter, SPARSE_M[[row]], time_s))
    return stops[:-1], stops[-1]


def test_the_bound_is_that_of_the_readings_with_the_drift_unknown(rng):
    times_s = np.array([0, *rng.permutation(15) + 1, 16.0])
    look = ScannedArray(MANIFOLD, CENTRE_M).look(*tone_tour(times_s, 0, rng, 0), noise=1.0).look
    information = fas.fisher_information(look.aperture, fas.Sources.at(UV[:1], 20), 10)
    # Each reading's phase has a variance of 1 / (2 T SNR), and is linear in u, v, offset and drift.
    slopes = np.column_stack([PHASES[[*range(16), 0]], np.ones(17), times_s])
    expected = np.linalg.inv(2 * 10 * 100 * slopes.T @ slopes)[:2, :2]
    assert np.linalg.inv(information) == pytest.approx(expected, rel=2e-3)


def test_the_revisit_removes_a_drift_that_would_turn_the_estimate(rng):
    array = ScannedArray(MANIFOLD, CENTRE_M)
    stops, revisit = tone_tour(np.arange(17.0), 0.05, rng, noise=0.01)
    corrected, plain = array.look(stops, revisit), array.look(stops)
    assert corrected.drift.phase_deg == pytest.approx(np.degrees(0.8), abs=0.1)
    errors = [np.abs(fas.locate(own.look, 1) - UV[0]).max() for own in (corrected, plain)]
    assert errors[0] < 2e-5 < 1e-3 < errors[1]


def test_a_fixed_seed_parts_two_sources_as_well_as_the_stops_together_allow(rng):
    layouts_m = [np.vstack([SEED_M, place_m]) for place_m in SPARSE_M[[9, *range(9, 16)]]]
    stops = [Stop(snapshots(m, UV, 15, 400, rng), m, 0.0) for m in layouts_m]
    look = ScannedArray(MANIFOLD, CENTRE_M, fixed_ports=9, most_sources=4).look(stops).look
    separately = joint_information([MANIFOLD.at(m) for m in layouts_m[1:]], SOURCES, [400] * 7)
    bound_deg = fas.crb_deg(fas.fisher_information(look.aperture, SOURCES, 400), UV)
    assert bound_deg == pytest.approx(fas.crb_deg(separately, UV), rel=0.1)
    assert fas.score(fas.estimate(look, sources=2).uv, UV).error_deg.max() < 3 * bound_deg


def test_the_stated_flex_is_the_spread_over_the_region():
    grid_m = (fas.square_patch(12, 1.0) + 0.5) / 12 * 0.6
    modes_rad = ScanTolerance(flex_rad=0.05, flex_length_m=0.6).flex_modes_rad(grid_m)
    assert np.sqrt(modes_rad.var(axis=1).sum()) == pytest.approx(0.05, rel=0.02)
