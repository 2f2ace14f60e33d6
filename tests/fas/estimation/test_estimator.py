from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import fas
from fas.estimation.fitting import search
from tests.paper import MANIFOLD, SEED_M, SPARSE_M, UPA_M, UV, WAVELENGTH_M, look, snapshots

THREE = np.array([[0.5, 0.1], [-0.1, -0.6], [-0.4, 0.35]])


def frames(layout_m, uv, snr_db, rng, count, coherent=False):
    samples = [snapshots(layout_m, uv, snr_db, 150, rng, coherent) for _ in range(count)]
    return fas.Look.from_snapshots(MANIFOLD.at(layout_m), samples)


def worst_error_deg(estimate, uv):
    return fas.score(estimate.uv, uv).great_circle_deg.max()


@pytest.mark.parametrize(
    ("layouts_m", "uv", "snr_db", "coherent"),
    [
        ([UPA_M], UV, 15, False),
        ([UPA_M], THREE, 0, False),
        ([UPA_M], THREE[:2], 10, True),
        ([SEED_M, SPARSE_M], UV, 15, False),
        ([SEED_M, SPARSE_M], UV, 3, False),
        ([SEED_M, SPARSE_M], UV[:1], 0, False),
    ],
)
def test_errors_meet_the_bound_and_the_reported_regions(layouts_m, uv, snr_db, coherent, rng):
    looks = [frames(layout_m, uv, snr_db, rng, 150, coherent) for layout_m in layouts_m]
    estimates = list(fas.estimate_frames(*looks, sources=len(uv), range_m="far"))
    sources = fas.Sources.at(uv, snr_db, correlation=float(coherent))
    information = sum(fas.fisher_information(one.aperture, sources, 150) for one in looks)
    rmse_deg = fas.rmse_deg([estimate.uv for estimate in estimates], uv)
    assert rmse_deg / fas.crb_deg(information, uv) == pytest.approx(1.02, abs=0.15)
    covered = [e.covers(uv, fas.score(e.uv, uv).matched) for e in estimates]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.04)
    assert np.mean([estimate.std_deg**2 for estimate in estimates]) ** 0.5 == pytest.approx(
        rmse_deg, rel=0.15
    )
    assert not any(estimate.doubts for estimate in estimates)


def test_the_estimate_minimises_the_papers_criterion(rng):
    looks = look(SEED_M, UV, 5, rng), look(SPARSE_M, UV, 5, rng)

    def criterion(uv):
        steerings = [one.aperture.steering(uv.reshape(2, 2)) for one in looks]
        return -sum(
            np.trace(steering @ np.linalg.pinv(steering) @ one.covariance).real
            for steering, one in zip(steerings, looks, strict=True)
        )

    best = minimize(criterion, UV.ravel(), method="Nelder-Mead", options={"xatol": 1e-7}).x
    estimate = fas.estimate(*looks, sources=2)
    assert worst_error_deg(estimate, best) < 0.1 * estimate.great_circle_std_deg.min()


@given(st.integers(0, 999), st.floats(0, 80), st.floats(-180, 180), st.floats(1, 10))
def test_any_geometry_finds_a_source_anywhere(seed, polar_deg, azimuth_deg, width):
    rng, uv = np.random.default_rng(seed), fas.uv_from_angles(polar_deg, azimuth_deg)
    layout_m = rng.uniform(0, width * WAVELENGTH_M, (12, 2))
    estimate = fas.estimate(look(layout_m, uv, 20, rng), sources=1)
    assert worst_error_deg(estimate, uv) < 5 * estimate.great_circle_std_deg[0] < 5


def test_a_frame_gives_the_same_alone_as_in_a_batch(rng):
    batch = frames(UPA_M, UV, 5, rng, 6)
    for covariance, together in zip(
        batch.frames, fas.estimate_frames(batch, sources=2), strict=True
    ):
        alone = fas.estimate(replace(batch, covariance=covariance), sources=2)
        np.testing.assert_allclose(alone.uv, together.uv, atol=1e-9)


@pytest.mark.parametrize("scale", [1e-24, 1e18])
def test_the_datas_scale_does_not_matter(scale, rng):
    seed, moved = look(SEED_M, UV, 10, rng), look(SPARSE_M, UV, 10, rng)
    plain = fas.estimate(seed, moved, sources=2)
    scaled = fas.estimate(replace(moved, covariance=scale * moved.covariance), seed, sources=2)
    np.testing.assert_allclose(scaled.uv, plain.uv, atol=1e-7)
    np.testing.assert_allclose(scaled.std_deg, plain.std_deg, rtol=1e-3)


def test_sources_come_strongest_first_with_their_snr(rng):
    estimate = fas.estimate(look(UPA_M, THREE, [0, 20, 10], rng, count=2000), sources=3)
    np.testing.assert_allclose(estimate.uv, THREE[[1, 2, 0]], atol=0.01)
    np.testing.assert_allclose(estimate.snr_db, [20, 10, 0], atol=0.5)


@pytest.mark.parametrize("coherent", [False, True])
@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_auto_counts_the_sources(count, coherent, rng):
    for _ in range(5):
        estimate = fas.estimate(
            look(UPA_M, THREE[:count], 5, rng, coherent=coherent), sources="auto"
        )
        assert len(estimate.uv) == count


def test_auto_does_not_count_an_uncalibrated_arrays_error(rng):
    for count in (1, 2, 3):
        gains = np.exp(rng.normal(0, 0.1, 16) + 1j * rng.normal(0, 0.1, 16))
        samples = gains[:, None] * snapshots(UPA_M, THREE[:count], 20, 150, rng)
        estimate = fas.estimate(
            fas.Look.from_snapshots(MANIFOLD.at(UPA_M), samples), sources="auto"
        )
        assert len(estimate.uv) == count


def test_auto_finds_the_two_brightest_sources_of_a_real_sky(shared):
    sky = np.load(shared / "data" / "measured" / "lofar_rs509.npz")
    aperture = fas.Manifold(float(sky["frequency_hz"])).at(sky["positions_m"])
    estimate = fas.estimate(fas.Look(aperture, sky["covariance"]), sources="auto")
    assert len(estimate.uv) <= 3
    assert worst_error_deg(estimate, sky["truth_uv"][:2]) < 1.5


def test_the_seed_supports_many_sources(rng):
    uv = fas.uv_from_angles(45, np.arange(5) * 72 + 10)
    estimate = fas.estimate(look(SEED_M, uv, 25, rng), look(SPARSE_M, uv, 25, rng), sources=5)
    assert worst_error_deg(estimate, uv) < 0.05


def test_estimating_position_errors_reaches_the_hybrid_bound(rng):
    moved, error_m = np.arange(16) >= 9, 0.05 * WAVELENGTH_M
    covariance_m2 = moved[:, None, None] * error_m**2 * np.eye(2)
    uncertain = fas.Manifold(3.5e9, position_covariance_m2=covariance_m2).at(SPARSE_M)
    plain, joint = [], []
    for _ in range(100):
        seed = look(SEED_M, UV, 15, rng)
        shaken = look(SPARSE_M + moved[:, None] * rng.normal(0, error_m, (16, 2)), UV, 15, rng)
        for found, aperture in ((plain, MANIFOLD.at(SPARSE_M)), (joint, uncertain)):
            found.append(fas.estimate(seed, replace(shaken, aperture=aperture), sources=2).uv)
    sources = fas.Sources.at(UV, 15)
    information = fas.frame_information(seed.aperture, uncertain, sources, (150, 150), hybrid=True)
    assert fas.rmse_deg(joint, UV) == pytest.approx(fas.crb_deg(information, UV), rel=0.15)
    assert fas.rmse_deg(plain, UV) > 1.3 * fas.rmse_deg(joint, UV)


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_a_dead_channel_is_left_out_and_reported(noise, rng):
    samples = snapshots(UPA_M, UV, 15, 300, rng)
    samples[4] = noise * snapshots(UPA_M, [], 0, 300, rng)[0]
    estimate = fas.estimate(fas.Look.from_snapshots(MANIFOLD.at(UPA_M), samples), sources=2)
    assert (estimate.dead_ports, estimate.doubts) == ((5,), ())
    assert worst_error_deg(estimate, UV) < 0.5


def test_a_doubtful_result_says_why(rng):
    def doubts(one, sources):
        return fas.estimate(one, sources=sources).doubts

    assert fas.Doubt.NO_SIGNAL in doubts(look(UPA_M, [], 0, rng), 1)
    assert fas.Doubt.UNRESOLVED in doubts(look(UPA_M, UV[0], 10, rng), 2)
    assert fas.Doubt.AMBIGUOUS in doubts(look(3 * UPA_M, UV[0], 10, rng), 1)
    assert fas.Doubt.MISFIT in doubts(look(UPA_M, THREE, 10, rng), 2)
    assert fas.Doubt.FEW_SNAPSHOTS in doubts(look(UPA_M[[0, 1, 4, 5]], UV[0], 10, rng, count=1), 1)
    shrunk = replace(look(UPA_M / 2, [0.9, 0], 20, rng), aperture=MANIFOLD.at(UPA_M / 2.5))
    assert fas.Doubt.HORIZON in doubts(shrunk, 1)


def test_what_cannot_be_estimated_is_refused(rng):
    with pytest.raises(fas.InputError, match="from 1 to 8 sources, not 9"):
        fas.estimate(look(SEED_M, UV, 10, rng), sources=9)
    with pytest.raises(fas.InputError, match="one line"):
        fas.locate(look(UPA_M[:4], UV, 10, rng), sources=1)
    with pytest.raises(fas.InputError, match="non-finite"):
        fas.Look.from_snapshots(MANIFOLD.at(SEED_M), np.full((9, 5), np.nan))
    with pytest.raises(fas.InputError, match="silent"):
        fas.estimate(fas.Look.from_snapshots(MANIFOLD.at(SEED_M), np.zeros((9, 5))), sources=1)


def test_the_right_one_of_many_near_grating_lobes_is_found(rng):
    free = [[0, 119], [2.1, 120], [5.1, 120], [116.4, 0], [120, 1.8], [119.7, 112.9], [120, 120]]
    wide_m = np.concatenate([SEED_M, WAVELENGTH_M * np.array(free)])
    for _ in range(8):
        estimate = fas.estimate(look(SEED_M, UV, 15, rng), look(wide_m, UV, 15, rng), sources=2)
        assert worst_error_deg(estimate, UV) < 0.01


def test_the_proof_of_a_global_minimum_agrees_with_the_full_search(rng, monkeypatch):
    """Ports huddled at the corners, more and more tightly, until the lobes cannot be told apart."""
    corners = np.array([[12, 0], [0, 12], [12, 12]]).repeat(2, axis=0)
    pairs = []
    for scatter in np.geomspace(2, 0.01, 12):
        free_m = (corners + rng.normal(0, scatter, corners.shape)) * WAVELENGTH_M
        layout_m = np.vstack([SEED_M[:1], free_m])
        pairs.append(
            (look(SEED_M, UV[:1], -3, rng, count=60), look(layout_m, UV[:1], 8, rng, count=60))
        )
    beam_search, searches = search._beam_search, []
    monkeypatch.setattr(search, "_beam_search", lambda *a: searches.append(a) or beam_search(*a))
    quick = [fas.estimate(*looks, sources=1) for looks in pairs]
    assert 0 < sum(len(likelihood.states) == 2 for likelihood, *_ in searches) < len(pairs)

    monkeypatch.setattr(search, "is_global", lambda likelihood, *_: np.zeros(1, bool))
    for estimate, looks in zip(quick, pairs, strict=True):
        full = fas.estimate(*looks, sources=1)
        assert estimate.doubts == full.doubts
        assert worst_error_deg(estimate, full.uv) < 0.3 * full.great_circle_std_deg[0]


def test_a_look_too_short_to_show_its_noise_does_not_outweigh_the_other(rng):
    seeds = [look(SEED_M, UV, 15, rng) for _ in range(40)]
    alone = [fas.estimate(seed, sources=2).uv for seed in seeds]
    joint = [fas.estimate(seed, look(UPA_M, UV, 15, rng, count=1), sources=2).uv for seed in seeds]
    assert fas.rmse_deg(joint, UV) < 1.05 * fas.rmse_deg(alone, UV)


def test_spare_sources_are_seen_to_be_spare(rng):
    survey = fas.survey(look(SEED_M, THREE[:2], 10, rng), sources=5)
    assert worst_error_deg(survey.resolved, THREE[:2]) < 1
    assert len(survey.resolved.uv) == 2


@pytest.mark.parametrize("snr_db", [0, 15])
def test_sound_ports_in_the_nulls_of_coherent_sources_are_kept(snr_db, rng):
    uv = np.array([[-0.25, 0.1], [0.25, 0.1]])  # they cancel one wavelength along x
    assert np.abs(MANIFOLD.at(UPA_M).steering(uv).sum(axis=1)).min() < 1e-9
    estimate = fas.estimate(look(UPA_M, uv, snr_db, rng, coherent=True), sources=2)
    assert estimate.dead_ports == ()
    assert worst_error_deg(estimate, uv) < 1


def test_locate_gives_the_estimates_directions(rng):
    batch = frames(UPA_M, THREE, 10, rng, count=130)
    found = fas.locate(batch, sources=3)
    assert found.shape == (130, 3, 2)
    for estimate, uv in zip(fas.estimate_frames(batch, sources=3), found, strict=True):
        assert worst_error_deg(estimate, uv) < 1e-5
    last = replace(batch, covariance=batch.covariance[-1])
    np.testing.assert_allclose(fas.locate(last, sources=3), found[-1], atol=1e-9)
