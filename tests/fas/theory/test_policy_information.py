import numpy as np
import pytest
from scipy import stats

import fas
from tests.paper import MANIFOLD, SEED_M, SOURCES, SPARSE_M, UPA_M, UV, constraints

SEED = MANIFOLD.at(SEED_M)


def test_a_rule_that_ignores_the_data_has_its_layouts_information(rng):
    found = fas.policy_information(MANIFOLD, SEED_M, lambda _: SPARSE_M, SOURCES, (50, 80), 3, rng)
    expected = fas.frame_information(SEED, MANIFOLD.at(SPARSE_M), SOURCES, (50, 80))
    assert found.policy == pytest.approx(expected)
    assert found.standard_error == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("otherwise_m", [UPA_M, None])
def test_a_power_detector_mixes_two_layouts_by_its_chance_of_firing(otherwise_m, rng):
    """With the waveforms' energy fixed, twice the seed's energy is non-central chi-squared."""
    source, snapshots = fas.Sources.at(UV[0], snr_db=0), (10, 40)

    def rule(look):
        return SPARSE_M if np.trace(look.covariance).real > 19 else otherwise_m

    chance = stats.ncx2.sf(2 * 10 * 19, df=2 * 90, nc=2 * 90)
    expected = fas.fisher_information(SEED, source, 10)
    expected += chance * fas.fisher_information(MANIFOLD.at(SPARSE_M), source, 40)
    if otherwise_m is not None:
        expected += (1 - chance) * fas.fisher_information(MANIFOLD.at(otherwise_m), source, 40)

    found = fas.policy_information(MANIFOLD, SEED_M, rule, source, snapshots, 1500, rng)
    assert np.all(abs(found.policy - expected) < 3.5 * found.standard_error)
    assert np.all(found.standard_error < 0.05 * abs(expected))
    assert fas.crb_deg(found.policy, source.uv) < fas.crb_deg(found.selected, source.uv)


def test_the_oracle_beats_a_layout_that_was_not_designed(rng):
    limits = constraints()
    oracle = fas.oracle_information(MANIFOLD, limits, SOURCES, (150, 150))
    blind = fas.policy_information(
        MANIFOLD, SEED_M, lambda _: fas.random_layout(limits, rng), SOURCES, (150, 150), 20, rng
    )
    assert np.linalg.det(oracle) > np.linalg.det(blind.selected).max()


@pytest.mark.parametrize(("snapshots", "draws"), [((1, 10), 5), ((10, 10), 1)])
def test_too_little_to_average_is_refused(snapshots, draws, rng):
    with pytest.raises(fas.InputError):
        fas.policy_information(MANIFOLD, SEED_M, lambda _: None, SOURCES, snapshots, draws, rng)
