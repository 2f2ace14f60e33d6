import numpy as np
import pytest
from scipy.optimize import minimize

import fas
from tests.paper import MANIFOLD, SEED_M, SPARSE_M, UPA_M, UV, WAVELENGTH_M, look

SECTOR = fas.Sector((0.235, 0.135), (0.6, 0.48))
GRID_M = fas.uniform_grid(16, 1.25 * WAVELENGTH_M)


def in_order(uv):
    return uv[np.argsort(uv[:, 0])]


def polished(cost, start):
    options = {"xatol": 1e-8, "fatol": 1e-12, "maxfev": 4000}
    return minimize(cost, start, method="Nelder-Mead", options=options).x


def test_the_papers_sector_has_its_grid():
    assert SECTOR.grid().shape == (61, 49, 2)


def test_a_prior_lies_in_the_visible_part_of_its_sector(rng):
    uv = fas.Sector((0.8, 0.0), (0.6, 1.0)).prior(3, 10, 200, rng).uv
    assert uv.shape == (200, 3, 2)
    assert np.all((np.hypot(*uv.T) < 1).T & (uv[..., 0] > 0.5) & (abs(uv[..., 1]) < 0.5))


@pytest.mark.parametrize("layout_m", [SEED_M, UPA_M, GRID_M, SPARSE_M])
def test_music_ends_on_the_spectrums_maxima(layout_m, rng):
    data = look(layout_m, UV, 20, rng)
    expected = [polished(lambda uv: 1 / fas.music_spectrum(data, 2, uv), start) for start in UV]
    found = fas.SectorMusic(SECTOR)(data, sources=2)
    assert in_order(found.uv) == pytest.approx(np.array(expected), abs=2e-5)


@pytest.mark.parametrize(
    ("estimator", "layouts_m"),
    [(fas.LocalMl, [UPA_M]), (fas.LocalMl, [GRID_M]), (fas.SeededMl, [SEED_M, SPARSE_M])],
)
def test_ml_ends_on_the_minimum_of_the_papers_criterion(estimator, layouts_m, rng):
    looks = [look(layout_m, UV, 15, rng) for layout_m in layouts_m]

    def criterion(uv):
        steerings = [each.aperture.steering(uv.reshape(2, 2)) for each in looks]
        return -sum(
            np.trace(steering @ np.linalg.pinv(steering) @ each.covariance).real
            for steering, each in zip(steerings, looks, strict=True)
        )

    found = estimator(SECTOR)(*looks, sources=2)
    deviation = np.sqrt(found.covariance_uv.diagonal().min())
    expected = polished(criterion, UV.ravel())
    assert in_order(found.uv).ravel() == pytest.approx(expected, abs=0.1 * deviation)


def test_merged_peaks_count_once_and_ml_parts_them(rng):
    pair = np.array([UV[0], UV[0] + (0.03, 0.02)])
    data = look(UPA_M, pair, 15, rng, count=300)
    merged = fas.SectorMusic(SECTOR)(data, sources=2)
    assert len(merged.uv) == 1
    assert fas.Doubt.UNRESOLVED in merged.doubts
    assert in_order(fas.LocalMl(SECTOR)(data, sources=2).uv) == pytest.approx(pair, abs=0.01)


def test_a_sparse_grid_reports_the_alias_inside_its_sector(rng):
    data = look(GRID_M, (0.6, 0.1), 15, rng)
    found = fas.LocalMl(fas.Sector(size_uv=(0.8, 0.8)))(data, sources=1)
    assert found.uv == pytest.approx(np.array([[-0.2, 0.1]]), abs=1e-3)


def test_the_seed_picks_the_basin_when_the_second_look_is_ambiguous(rng):
    truth = np.array([[0.6, 0.1], [-0.1, -0.5]])
    looks = look(SEED_M, truth, 15, rng), look(GRID_M, truth, 15, rng)
    assert in_order(fas.SeededMl()(*looks, sources=2).uv) == pytest.approx(truth[::-1], abs=1e-3)


def test_without_a_second_look_algorithm_one_returns_seed_music(rng):
    seed = look(SEED_M, UV, 20, rng)
    expected = fas.SectorMusic(SECTOR)(seed, sources=2).uv
    assert fas.SeededMl(SECTOR)(seed, sources="auto").uv == pytest.approx(expected)


def test_noise_alone_gives_no_directions(rng):
    assert len(fas.LocalMl(SECTOR)(look(UPA_M, UV, -100, rng), sources="auto").uv) == 0


@pytest.mark.parametrize(
    "call",
    [
        lambda data: fas.Sector((1.0, 0.5)),
        lambda data: fas.Sector(size_uv=(0.0, 1.0)),
        lambda data: fas.LocalMl()(data, sources=9),
        lambda data: fas.LocalMl()(sources=1),
        lambda data: fas.LocalMl()(
            fas.Look(MANIFOLD.at(SEED_M), np.stack([data.covariance] * 2)), sources=1
        ),
    ],
)
def test_bad_input_is_refused(call, rng):
    with pytest.raises(fas.InputError):
        call(look(SEED_M, UV, 15, rng))
