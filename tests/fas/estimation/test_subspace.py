import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import fas
from emulator.scene import complex_noise
from fas.estimation.fitting.state import State

APERTURE = fas.Manifold(3e9).at(fas.square_patch(3, 0.05))


@given(st.integers(0, 99), st.integers(1, 4), st.lists(st.floats(-20, 60), min_size=1, max_size=3))
def test_a_batchs_signal_subspace_is_that_of_the_singular_vectors(seed, count, powers_db):
    rng, amplitudes = np.random.default_rng(seed), 10 ** (np.array(powers_db) / 20)
    signal = complex_noise((12, 9, len(amplitudes)), rng) * amplitudes
    samples = signal @ complex_noise((12, len(amplitudes), 40), rng)
    samples += complex_noise(samples.shape, rng)
    basis = State.of(fas.Look.from_snapshots(APERTURE, samples), count).signal_subspace(count)
    rest = np.linalg.svd(samples, full_matrices=False).U[..., count:]
    assert np.linalg.norm(rest.conj().mT @ basis, axis=(1, 2)).max() < 1.1e-3
