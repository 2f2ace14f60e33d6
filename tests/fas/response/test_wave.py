"""The one wave, against plain distances and finite differences."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fas
from fas.directions.angles import unit_vectors
from fas.response.wave import seen_from

MANIFOLD = fas.Manifold(3.5e9)
K = 2 * np.pi / MANIFOLD.wavelength_m
LAYOUT_M = np.random.default_rng(1).uniform(0, 1, (7, 2))
HEIGHTS_M = np.random.default_rng(2).normal(0.02, 0.005, 7)
POINTS = np.array([(0.18, 0.1, 1 / 2.5), (-0.6, 0.4, 0.0), (0.3, -0.7, -0.1)])
STEP = 1e-6


@dataclass
class Pattern:
    weights = np.random.default_rng(3).normal(0, 0.3, (7, 1, 2, 2)) @ (1, 1j)

    def log_gain(self, uv):
        return (self.weights * uv**2).sum(axis=-1)

    def slopes(self, uv):
        return 2 * self.weights * uv


@given(st.floats(0, 89), st.floats(-180, 180), st.floats(1.5, 1e3))
def test_it_is_the_sphere_that_plain_distances_give(polar_deg, azimuth_deg, range_m):
    uv, centre_m = fas.uv_from_angles(polar_deg, azimuth_deg), np.array([0.1, 0.2])
    source_m = np.append(centre_m, 0) + range_m * unit_vectors(uv)
    distances_m = np.linalg.norm(np.column_stack([LAYOUT_M, HEIGHTS_M]) - source_m, axis=1)
    aperture = replace(MANIFOLD, heights_m=HEIGHTS_M).at(LAYOUT_M, centre_m)
    response = aperture.wave(np.array([[*uv, 1 / range_m]])).response[:, 0]
    expected = range_m / distances_m * np.exp(-1j * K * (distances_m - range_m))
    np.testing.assert_allclose(response, expected, atol=1e-8)


def test_a_far_source_is_the_plane_wave_from_any_centre():
    plane = np.exp(1j * K * LAYOUT_M @ POINTS[:, :2].T)
    for centre_m in (None, (3.0, -2.0)):
        aperture = MANIFOLD.at(LAYOUT_M, centre_m)
        np.testing.assert_allclose(aperture.steering(POINTS[:, :2]), plane)
        np.testing.assert_allclose(aperture.steering(POINTS * (1, 1, 1e-12)), plane, atol=1e-8)


def test_another_centre_sees_the_same_wave():
    shift_m = np.array([0.4, -0.3])
    here = MANIFOLD.at(LAYOUT_M, (0, 0)).steering(POINTS)
    there = MANIFOLD.at(LAYOUT_M, shift_m).steering(seen_from(POINTS, shift_m))
    np.testing.assert_allclose(here / here[0], there / there[0])


@pytest.mark.parametrize("points", [POINTS, POINTS * (1, 1, 0)], ids=["near", "far"])
def test_the_derivatives_match_finite_differences(points):
    aperture = replace(MANIFOLD, heights_m=HEIGHTS_M, pattern=Pattern()).at(LAYOUT_M)
    wave = aperture.wave(points)

    def slope(wave_at):
        return np.log(wave_at(STEP).response / wave_at(-STEP).response) / (2 * STEP)

    for axis, unit in enumerate(np.eye(3)):
        expected = slope(lambda step, unit=unit: aperture.wave(points + step * unit))
        np.testing.assert_allclose(wave.by_source(ranged=True)[axis], expected, atol=1e-6)
    for axis, unit in enumerate(np.eye(2)):
        expected = slope(lambda step, unit=unit: aperture.wave(points, step * unit))
        np.testing.assert_allclose(wave.by_port()[axis], expected, atol=1e-6)
    plain = replace(aperture, pattern=None)
    expected = slope(lambda step: replace(plain, heights_m=HEIGHTS_M + step).wave(points))
    np.testing.assert_allclose(wave.by_height(), expected, atol=1e-6)
