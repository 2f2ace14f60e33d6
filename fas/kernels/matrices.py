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
    size, log_det = len(matrix), 0.0
    for pivot in range(size):
        log_det += math.log(abs(matrix[pivot, pivot].real))
        scale = 1 / matrix[pivot, pivot].real
        matrix[pivot, pivot] = 1
        for column in range(size):
            matrix[pivot, column] *= scale
        for row in range(size):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]
    return log_det


@inner
def solve(matrix: Real, vector: Real) -> None:
    """Overwrite b with A⁻¹ b, for a positive definite A, which is spoilt."""
    size = len(vector)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = matrix[pivot, row] / matrix[pivot, pivot]
            vector[row] -= factor * vector[pivot]
            for column in range(row, size):
                matrix[row, column] -= factor * matrix[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]
