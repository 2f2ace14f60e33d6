"""Algebra on one small matrix, for kernels. Plain loops compile far sooner than expressions."""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fas.arrays import Complex, Real
from fas.kernels.compiling import Complexes2, Kernel, inner

_DEPENDENT = 1e-20  # of a vector's power; less than this is rounding
_Matrix = TypeVar("_Matrix", bound=NDArray[Any])


@inner
def conjugate_transpose(matrix: Complex) -> Complex:
    """Aᴴ."""
    result = np.empty((matrix.shape[1], matrix.shape[0]), np.complex128)
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            result[column, row] = matrix[row, column].conjugate()
    return result


@inner
def add_to(total: _Matrix, term: _Matrix, weight: float) -> None:
    """Add weight × term to the corner of `total` that it covers."""
    for row in range(term.shape[0]):
        for column in range(term.shape[1]):
            total[row, column] += weight * term[row, column]


@inner
def put(target: _Matrix, values: _Matrix) -> None:
    """Copy values into an array of their shape. Assigning to a slice takes seconds to compile."""
    for place in range(values.size):
        target.flat[place] = values.flat[place]


@inner
def orthonormal(vectors: Complex) -> Complex:
    """Gram-Schmidt on the columns. One that adds nothing to those before it becomes zero."""
    basis = vectors.copy()
    for column in range(basis.shape[1]):
        whole = _inner_product(basis, column, column).real
        for earlier in range(column):
            overlap = _inner_product(basis, earlier, column)
            for row in range(len(basis)):
                basis[row, column] -= overlap * basis[row, earlier]
        left = _inner_product(basis, column, column).real
        scale = 1 / math.sqrt(left) if left > _DEPENDENT * whole else 0.0
        for row in range(len(basis)):
            basis[row, column] *= scale
    return basis


@Kernel
def orthonormal_basis(vectors: Complexes2) -> Complex:
    """`orthonormal`, for Python. It is ten times as quick as NumPy's QR on a few columns."""
    return orthonormal(vectors)


@inner
def _inner_product(matrix: Complex, first: int, second: int) -> complex:
    total = 0j
    for row in range(len(matrix)):
        total += matrix[row, first].conjugate() * matrix[row, second]
    return total


@inner
def positive_part(hermitian: Complex) -> Complex:
    """The matrix with its negative eigenvalues raised to zero."""
    values, vectors = np.linalg.eigh(hermitian)
    root = np.empty(hermitian.shape, np.complex128)
    for row in range(len(root)):
        for column in range(len(root)):
            root[row, column] = vectors[row, column] * math.sqrt(max(values[column], 0.0))
    return root @ conjugate_transpose(root)


@inner
def invert(matrix: NDArray[Any]) -> float:
    """Invert a positive definite matrix in place, which needs no pivoting. Returns its log det."""
    log_det = 0.0
    for pivot in range(len(matrix)):
        own, size = matrix[pivot], matrix[pivot, pivot].real
        log_det, own[pivot] = log_det + math.log(abs(size)), 1
        for column in range(len(own)):
            own[column] *= 1 / size
        for row in range(len(matrix)):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0
                _subtract(matrix[row], own, factor)
    return log_det


@inner
def eliminate(matrix: Real, count: int) -> None:
    """Gauss's elimination of a symmetric matrix's last `count` unknowns, on its lower triangle.

    The corner that remains is the Schur complement. Its rows beyond suit `substitute`.
    """
    for pivot in range(len(matrix) - 1, len(matrix) - 1 - count, -1):
        own = matrix[pivot]
        for row in range(pivot):
            _subtract(matrix[row, : row + 1], own, own[row] / own[pivot])


@inner
def substitute(eliminated: Real, vector: Real, count: int) -> None:
    """Fill in a vector's last `count` entries so that those rows of the matrix take it to zero."""
    for row in range(len(vector) - count, len(vector)):
        total = 0.0
        for column in range(row):
            total += eliminated[row, column] * vector[column]
        vector[row] = -total / eliminated[row, row]


@inner
def _subtract(target: NDArray[Any], values: NDArray[Any], factor: Any) -> None:
    for place in range(len(target)):
        target[place] -= factor * values[place]
