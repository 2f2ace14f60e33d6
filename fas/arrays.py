"""Array types, and the few array helpers that the whole package shares."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Real: TypeAlias = NDArray[np.floating[Any]]
Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]


def adjoint(matrices: Complex) -> Complex:
    """Conjugate transpose over the last two axes."""
    return matrices.conj().mT


def times_each(matrix: Complex, stack: Complex) -> Complex:
    """(..., M, N) times each of (..., K, N, L), as one product in place of K small ones."""
    *batch, count, rows, columns = stack.shape
    product = matrix @ stack.swapaxes(-3, -2).reshape(*batch, rows, count * columns)
    return product.reshape(*product.shape[:-1], count, columns).swapaxes(-3, -2)


def lengths(vectors: Real) -> Real:
    """Euclidean lengths of plane vectors: (..., 2) to (...)."""
    return np.sqrt(np.square(vectors[..., 0]) + np.square(vectors[..., 1]))


def stacked(array: NDArray[Any], batch: tuple[int, ...], axes: int = 2) -> NDArray[Any]:
    """An array whose last `axes` are its own, for each of a batch in a row: (B, ...)."""
    own = array.shape[array.ndim - axes :]
    count = math.prod(batch)
    if count != 1 and array.shape != batch + own:
        array, fewer = np.empty(batch + own, array.dtype), array
        array[...] = fewer
    return array.reshape(count, *own)


def reciprocal(values: Real, at_zero: float) -> Real:
    """1 / values, with `at_zero` where they are zero."""
    return np.divide(1.0, values, out=np.full(values.shape, at_zero), where=values != 0)


def phasors(phases: NDArray[np.floating]) -> Complex:
    """exp(j phases) in the phases' own precision. In single, `np.exp` is many times slower."""
    result = np.empty(phases.shape, np.result_type(phases, np.complex64))
    result.real, result.imag = np.cos(phases), np.sin(phases)
    return result


def whitener(covariance: Complex) -> Complex:
    """W (..., N, N) such that W R Wᴴ = I. A slight loading lets R be singular."""
    loading = 1e-9 * np.linalg.trace(covariance).real + np.finfo(float).tiny
    loaded = covariance + loading[..., None, None] * np.eye(covariance.shape[-1])
    return np.asarray(np.linalg.inv(np.linalg.cholesky(loaded)))
