"""The inner functions are plain Python too, which is how these tests run them."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from emulator.scene import complex_noise
from fas.kernels import matrices
from fas.kernels.cosine import rough_cosine

SEEDS, SIZES = st.integers(0, 999), st.integers(1, 7)


def positive_definite(seed, size):
    root = complex_noise((size, size + 2), np.random.default_rng(seed))
    return root @ root.conj().T


@given(SEEDS, SIZES)
def test_the_inverse_and_the_log_det_are_lapacks(seed, size):
    matrix = positive_definite(seed, size)
    inverse = matrix.copy()
    np.testing.assert_allclose(matrices.invert(inverse), np.linalg.slogdet(matrix)[1], atol=1e-9)
    np.testing.assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-9)


@given(SEEDS, SIZES, st.integers(0, 4))
def test_elimination_leaves_the_schur_complement_and_solves_for_the_rest(seed, kept, count):
    matrix = positive_definite(seed, kept + count).real
    eliminated, vector = matrix.copy(), np.arange(1.0, len(matrix) + 1)
    matrices.eliminate(eliminated, count)
    matrices.substitute(eliminated, vector, count)

    complement = np.linalg.inv(np.linalg.inv(matrix)[:kept, :kept])
    np.testing.assert_allclose(np.tril(eliminated[:kept, :kept]), np.tril(complement), atol=1e-9)
    np.testing.assert_allclose(matrix[kept:] @ vector, 0, atol=1e-9)


@given(SEEDS, st.integers(1, 4))
def test_a_basis_spans_its_vectors_even_if_one_is_repeated(seed, count):
    vectors = complex_noise((6, count), np.random.default_rng(seed))
    basis = matrices.orthonormal_basis(np.column_stack([vectors, 2j * vectors[:, 0]]))
    np.testing.assert_allclose(basis @ basis.conj().T, vectors @ np.linalg.pinv(vectors), atol=1e-9)


@given(st.floats(-400, 400, width=32))
def test_the_rough_cosine_is_good_to_single_precision(turns):
    assert abs(rough_cosine(np.float32(turns)) - np.cos(2 * np.pi * turns)) < 5e-7
