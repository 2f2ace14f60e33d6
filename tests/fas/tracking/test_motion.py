import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fas.directions.angles import unit_vectors
from fas.tracking.motion import Measurement, Motion, ahead

seeds = st.integers(0, 2**32 - 1)


def drawn(rng, paths=2):
    root = 1e-3 * rng.normal(size=(6 * paths, 6 * paths))
    return Motion.of(rng.uniform(-0.3, 0.3, (paths, 6)), root @ root.T, range(paths))


@given(seeds)
def test_an_update_is_the_textbook_kalman_filters(seed):
    rng = np.random.default_rng(seed)
    motion = drawn(rng)
    root = 1e-3 * (rng.normal(size=(6, 6)) + 5 * np.eye(6))
    noise = root @ root.T
    seen = motion.states[:, :3] + 1e-3 * rng.normal(size=(2, 3))
    updated = motion.updated(Measurement(np.eye(2), seen, np.zeros(6), np.linalg.inv(noise)))

    picking = np.kron(np.eye(2), np.eye(3, 6))
    prior = motion.covariance
    gain = prior @ picking.T @ np.linalg.inv(picking @ prior @ picking.T + noise)
    expected = motion.states.ravel() + gain @ (seen - motion.states[:, :3]).ravel()
    np.testing.assert_allclose(updated.states.ravel(), expected, atol=1e-9)
    np.testing.assert_allclose(updated.covariance, prior - gain @ picking @ prior, atol=1e-12)


@given(seeds, st.floats(1e-4, 5))
def test_a_prediction_stays_a_distribution(seed, step_s):
    later = drawn(np.random.default_rng(seed)).predicted(step_s)
    assert abs(later.odds.sum() - 1) < 1e-12
    assert np.linalg.eigvalsh(later.covariances).min() > -1e-12


@given(seeds)
def test_an_undisturbed_path_keeps_to_a_great_circle(seed):
    state = np.random.default_rng(seed).uniform(-0.3, 0.3, (1, 6))
    directions = unit_vectors(np.array([ahead(state, step_s)[0, :2] for step_s in (0, 0.5, 1)]))
    assert abs(np.linalg.det(directions)) < 1e-12
    np.testing.assert_allclose(directions[0] @ directions[1], directions[1] @ directions[2])


def test_only_a_wild_rate_is_forgotten(rng):
    states = np.zeros((2, 6))
    states[:, 3] = 0.1, 50
    reined = Motion.of(states, 1e-6 * np.eye(12), (1, 2)).reined_in(0.2)
    np.testing.assert_allclose(reined.states[:, 3], (0.1, 0))
    np.testing.assert_allclose(reined.covariance.diagonal()[[3, 9]], (1e-6, 0.04))
