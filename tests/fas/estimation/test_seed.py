import numpy as np
import pytest

import fas
from tests.paper import SEED_M, UV, look


def surveys(uv, snr_db, rng, count=30):
    return [fas.survey(look(SEED_M, uv, snr_db, rng), 2) for _ in range(count)]


@pytest.mark.parametrize("snr_db", [15, 5, 0, -5])
def test_the_region_holds_the_sources_resolved_or_not(snr_db, rng):
    for survey in surveys(UV, snr_db, rng):
        assert survey.region.contains(UV).all()
        assert survey.region.sky_fraction < 0.2
        assert fas.RegionGate().judge(survey).move


def test_the_papers_gate_refuses_merged_peaks(rng):
    def moved(snr_db):
        return np.mean([fas.PeakGate().judge(survey).move for survey in surveys(UV, snr_db, rng)])

    assert moved(20) == 1
    assert moved(0) < 0.1


@pytest.mark.parametrize("gate", [fas.RegionGate(), fas.PeakGate()])
def test_noise_alone_opens_no_gate(gate, rng):
    assert not any(gate.judge(survey).move for survey in surveys([], 0, rng, 15))


@pytest.mark.parametrize("snr_db", [15, -5])
def test_the_prior_has_every_source_near_the_truth(snr_db, rng):
    prior = surveys(UV, snr_db, rng, 1)[0].prior(16, rng)
    assert prior.uv.shape == (16, 2, 2)
    np.testing.assert_allclose(prior.uv.mean(axis=(0, 1)), UV.mean(axis=0), atol=0.03)


def test_music_finds_peaks_far_from_broadside(rng):
    uv = np.array([[-0.8, 0.4], [0.3, -0.7]])
    peaks, _ = fas.music_peaks(look(SEED_M, uv, 20, rng), 2)
    assert fas.score(peaks, uv).great_circle_deg.max() < 0.5
