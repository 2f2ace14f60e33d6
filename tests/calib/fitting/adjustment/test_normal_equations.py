import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from calib.fitting.adjustment.normal_equations import NormalEquations


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(0.02, 0.3), st.floats(0, 0.9))
def test_any_choice_of_local_unknowns_gives_the_dense_inverse(seed, density, local_share):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(30, 20)) * (rng.random((30, 20)) < density)
    weights, prior = rng.uniform(0.5, 2, 30), rng.uniform(0.5, 2, 20)
    is_local = rng.random(20) < local_share
    is_local[seed % 20] = False
    found = NormalEquations(sparse.csr_array(design), is_local).inverse(weights, prior)
    inverse = np.linalg.inv(design.T * weights @ design + np.diag(prior))

    np.testing.assert_allclose(found.rows(np.array([7, 2])), inverse[[7, 2]], atol=1e-10)
    np.testing.assert_allclose(found.times(design[0]), inverse @ design[0], atol=1e-10)
    np.testing.assert_allclose(found.variances, inverse.diagonal())
    of_readings = found.variances_of(sparse.csr_array(design))
    np.testing.assert_allclose(of_readings, np.diag(design @ inverse @ design.T), atol=1e-10)
