"""Near sources and echoes. The data come from plain distances, not from the manifold."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fas
from fas.directions.angles import unit_vectors
from tests.paper import MANIFOLD, SEED_M, UPA_M, UV, WAVELENGTH_M

FREE = [(11.5, 0.4), (0.3, 9.0), (10.2, 11.0), (5.5, 0.2), (2.4, 11.8), (7.1, 6.3), (11.9, 4.6)]
WIDE_M = np.vstack([SEED_M, WAVELENGTH_M * np.array(FREE)])
CENTRE_M = SEED_M.mean(axis=0)
FAR_M = 1e7
FLOOR = ((0.15, -0.5), 6.0, 0.15 - 0.1j)


def wave(layout_m, uv, range_m, centre_m=CENTRE_M):
    source_m = np.append(centre_m, 0) + range_m * unit_vectors(np.array(uv))
    distances_m = np.linalg.norm(np.pad(layout_m, ((0, 0), (0, 1))) - source_m, axis=1)
    return range_m / distances_m * np.exp(-2j * np.pi * (distances_m - range_m) / WAVELENGTH_M)


def look(layout_m, signatures, rng, snr_db=15, frames=()):
    def noise(rows):
        return rng.normal(size=(*frames, rows, 150, 2)) @ (1, 1j) / np.sqrt(2)

    signal = (np.transpose(signatures) * 10 ** (np.array(snr_db) / 20)) @ noise(len(signatures))
    return fas.Look.from_snapshots(MANIFOLD.at(layout_m), signal + noise(len(layout_m)))


def two_looks(ranges_m, rng, echoes=(), uv=UV, **options):
    """`echoes` are those of the first source: each a direction, a range and a gain."""
    looks = []
    for layout_m in (SEED_M, WIDE_M):
        signatures = [wave(layout_m, *source) for source in zip(uv, ranges_m, strict=True)]
        signatures[0] += sum(gain * wave(layout_m, *place) for *place, gain in echoes)
        looks.append(look(layout_m, signatures, rng, **options))
    return looks


def coverage(estimates, uv=UV):
    return np.mean([e.covers(uv, fas.score(e.uv, uv).matched) for e in estimates])


def bound_deg(range_m, **options):
    apertures = MANIFOLD.at(SEED_M), MANIFOLD.at(WIDE_M)
    sources = fas.Sources.at(UV, 15, range_m=range_m)
    return fas.crb_deg(fas.frame_information(*apertures, sources, (150, 150), **options), UV)


@pytest.mark.parametrize("unknown_range", [False, True])
def test_the_spherical_bound_matches_finite_differences(unknown_range):
    """The full Gaussian model, with every waveform sample among its unknowns."""
    truth = np.array([*UV[0], 3.0, *UV[1], 10.0])
    information = 0
    for layout_m in (SEED_M, WIDE_M):

        def steering(x, layout_m=layout_m):
            return np.column_stack([wave(layout_m, x[:2], x[2]), wave(layout_m, x[3:5], x[5])])

        # Two snapshots of orthogonal waveforms, so each column is one snapshot's mean.
        steps = 1e-6 * np.eye(6)
        by_point = [(steering(truth + s) - steering(truth - s)).T.ravel() / 2e-6 for s in steps]
        by_sample = np.kron(np.eye(2), steering(truth))
        slopes = np.column_stack([*by_point, by_sample, 1j * by_sample])
        inverse = np.linalg.inv(2 * (slopes.conj().T @ slopes).real)
        information += np.linalg.inv(inverse[:6, :6])
    rows = np.ix_([0, 1, 3, 4], [0, 1, 3, 4])
    expected = (
        np.linalg.inv(np.linalg.inv(information)[rows]) if unknown_range else information[rows]
    )
    sources = fas.Sources.at(UV, 0, range_m=[3, 10])
    apertures = MANIFOLD.at(SEED_M), MANIFOLD.at(WIDE_M)
    found = fas.frame_information(*apertures, sources, (1, 1), unknown_range=unknown_range)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-2)


@pytest.mark.parametrize("stated", [3.0, "auto"])
def test_near_sources_meet_their_bound(stated, rng):
    looks = two_looks([3, 3], rng, frames=(60,))
    estimates = list(fas.estimate_frames(*looks, sources=2, range_m=stated))
    expected_deg = bound_deg(3, unknown_range=stated == "auto")
    assert fas.rmse_deg([e.uv for e in estimates], UV) == pytest.approx(expected_deg, rel=0.2)
    assert coverage(estimates) > 0.88
    assert not any(e.doubts or e.echoes for e in estimates)
    errors_m = np.ravel([e.range_m - 3 for e in estimates])
    assert errors_m.std() == pytest.approx(
        np.mean([e.range_std_m for e in estimates]), rel=0.25, abs=1e-12
    )
    np.testing.assert_allclose(estimates[0].seen_from_m, CENTRE_M)


def test_far_sources_lose_little_and_say_how_near_they_could_be(rng):
    looks = two_looks([FAR_M] * 2, rng, frames=(100,))
    found, plain = (
        list(fas.estimate_frames(*looks, sources=2, range_m=r)) for r in ("auto", "far")
    )
    assert fas.rmse_deg([e.uv for e in found], UV) < 1.15 * fas.rmse_deg([e.uv for e in plain], UV)
    assert np.mean([np.isinf(e.range_m) for e in found]) > 0.98

    # Noise-free sources at that limit do pull a plane-wave fit as far off as was said.
    said = plain[0]
    nearest = two_looks(said.least_range_m, rng, uv=said.uv, snr_db=70)
    pulled = fas.estimate(*nearest, sources=2, range_m="far", echoes=False)
    errors_deg = fas.score(pulled.uv, said.uv).error_deg
    np.testing.assert_allclose(errors_deg, said.far_bias_deg, rtol=0.25)
    assert fas.Doubt.RANGE in pulled.doubts


@pytest.mark.parametrize("range_m", [500, 1000])
def test_the_error_bar_covers_curvature_too_weak_to_detect(range_m, rng):
    looks = two_looks([range_m] * 2, rng, frames=(80,))
    found, plain = (
        list(fas.estimate_frames(*looks, sources=2, range_m=r)) for r in ("auto", "far")
    )
    assert np.mean([np.isinf(e.range_m) for e in found]) > 0.15
    assert coverage(found) > 0.85 > 0.7 > coverage(plain)


@settings(max_examples=12)
@given(st.integers(0, 999), st.floats(25, 200), st.booleans())
def test_any_layout_finds_a_near_source_beside_a_far_one(seed, wavelengths, has_echo):
    rng = np.random.default_rng(seed)
    layout_m = rng.uniform(0, 8 * WAVELENGTH_M, (16, 2))
    centre_m, range_m = layout_m.mean(axis=0), wavelengths * WAVELENGTH_M
    near, far, echo = fas.uv_from_angles(
        rng.uniform(15, 55, 3), rng.uniform(0, 60, 3) + 120 * np.arange(3)
    )
    direct = wave(layout_m, near, range_m, centre_m)
    signatures = [
        direct + 0.25j * has_echo * wave(layout_m, echo, 1.3 * range_m, centre_m),
        wave(layout_m, far, FAR_M, centre_m),
    ]
    found = fas.estimate(look(layout_m, signatures, rng, snr_db=[20, 15]), sources=2)
    assert found.covers(np.array([near, far]), np.arange(2), level=0.9999).all()
    assert abs(found.range_m[0] - range_m) < 4.5 * found.range_std_m[0]
    assert [each.source for each in found.echoes] == [0] * has_echo


@pytest.mark.parametrize(
    "options", [{"sources": 2}, {"sources": "auto"}, {"sources": 2, "range_m": 5.0}]
)
def test_an_echo_is_fitted_with_its_source_and_not_counted(options, rng):
    found = fas.estimate(*two_looks([5, 5], rng, [FLOOR], snr_db=[18, 15]), **options)
    [echo] = found.echoes
    assert (len(found.uv), echo.source, found.doubts) == (2, 0, ())
    assert found.covers(UV, np.arange(2), level=0.999).all()
    assert echo.uv == pytest.approx(FLOOR[0], abs=0.01)
    assert (echo.range_m, echo.gain) == pytest.approx(FLOOR[1:], rel=0.25)


def test_an_echo_that_is_not_sought_is_a_misfit(rng):
    found = fas.estimate(*two_looks([5, 5], rng, [FLOOR]), sources=2, echoes=False)
    assert (found.echoes, fas.Doubt.MISFIT in found.doubts) == ((), True)


def test_an_echo_that_is_asked_for_as_a_source_is_doubted(rng):
    found = fas.estimate(*two_looks([5], rng, [FLOOR], uv=UV[:1]), sources=2)
    assert fas.Doubt.UNRESOLVED in found.doubts


def test_phase_errors_on_a_small_ring_do_not_pass_for_coherent_sources(rng):
    ring_m = 0.34 * WAVELENGTH_M * fas.uv_from_angles(90, 72 * np.arange(5))
    gains = np.exp(1j * np.radians([12, -9, 3, -14, 8]))
    found = fas.estimate(look(ring_m, [gains * wave(ring_m, UV[0], FAR_M)], rng), sources="auto")
    assert {fas.Doubt.MISFIT, fas.Doubt.UNRESOLVED} & set(found.doubts)


def test_a_source_may_have_several_echoes(rng):
    wall = ((-0.6, 0.1), 6.5, 0.2)
    found = fas.estimate(*two_looks([5], rng, [FLOOR, wall], uv=UV[:1]), sources="auto")
    np.testing.assert_allclose([echo.uv for echo in found.echoes], [wall[0], FLOOR[0]], atol=0.01)
    assert found.covers(UV[:1], np.arange(1), level=0.999).all()


def test_a_strong_sources_echo_does_not_displace_a_weak_source(rng):
    uv = np.array([UV[0], (-0.5, 0.3)])
    direct = wave(UPA_M, uv[0], FAR_M) + 0.4 * wave(UPA_M, FLOOR[0], FAR_M)
    one = look(UPA_M, [direct, wave(UPA_M, uv[1], FAR_M)], rng, snr_db=[25, 5])
    found = fas.estimate(one, sources=2)
    np.testing.assert_allclose(found.uv, uv, atol=0.01)
    assert [echo.source for echo in found.echoes] == [0]


def test_independent_sources_close_together_stay_two(rng):
    uv = UV[0] + np.array([(0, 0), (0.015, 0.005)])  # well inside the wide layout's main lobe
    found = fas.estimate(*two_looks([5, 5], rng, uv=uv, snr_db=[20, 10]), sources="auto")
    assert (len(found.uv), found.echoes) == (2, ())
    assert found.covers(uv, np.arange(2), level=0.999).all()


@pytest.mark.parametrize("fault", ["gains", "positions"])
def test_an_arrays_own_errors_are_a_misfit_and_no_echo(fault, rng):
    estimates = []
    for _ in range(12):
        gains = np.exp(rng.normal(0, 0.08 * (fault == "gains"), (16, 2)) @ (1, 1j))
        errors_m = rng.normal(0, 0.04 * WAVELENGTH_M * (fault == "positions"), (16, 2))
        true_m = WIDE_M + errors_m * (np.arange(16) >= 9)[:, None]
        signatures = np.array([gains * wave(true_m, uv, FAR_M) for uv in UV])
        looks = look(SEED_M, signatures[:, :9], rng), look(WIDE_M, signatures, rng)
        estimates.append(fas.estimate(*looks, sources=2))
    assert not any(e.echoes for e in estimates)
    assert np.mean([np.isfinite(e.range_m) for e in estimates]) < 0.2
    assert np.mean([fas.Doubt.MISFIT in e.doubts for e in estimates]) > 0.6


def test_a_calibrations_uncertainty_enters_the_error_bar_and_is_no_misfit(rng):
    class PhaseErrors:
        def deviations(self, aperture, wave):
            each = 0.03j * np.eye(16)[:, : aperture.channels, None]
            return {"gains": each * wave.response[..., None, :, :]}

    manifold, estimates = replace(MANIFOLD, uncertainty=PhaseErrors()), []
    for _ in range(60):
        gains = np.exp(0.03j * rng.normal(size=16))
        signatures = np.array([gains * wave(WIDE_M, uv, FAR_M) for uv in UV])
        looks = [
            replace(
                look(layout_m, signatures[:, : len(layout_m)], rng), aperture=manifold.at(layout_m)
            )
            for layout_m in (SEED_M, WIDE_M)
        ]
        estimates.append(fas.estimate(*looks, sources=2, range_m="far"))
    reported_deg = np.sqrt(np.mean([e.std_deg**2 for e in estimates]))
    assert reported_deg == pytest.approx(fas.rmse_deg([e.uv for e in estimates], UV), rel=0.2)
    assert reported_deg > 2 * bound_deg(np.inf)
    assert not any(e.doubts for e in estimates)
    np.testing.assert_allclose(sum(estimates[0].budget.values()), estimates[0].covariance_uv)


@pytest.mark.parametrize("range_m", [0, -2.0, np.nan, "near", 0.01])
def test_a_range_that_cannot_be_is_refused(range_m, rng):
    with pytest.raises(fas.InputError, match="range"):
        fas.estimate(*two_looks([5, 5], rng), sources=2, range_m=range_m)
