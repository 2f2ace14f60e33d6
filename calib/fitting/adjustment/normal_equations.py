"""The inverse of normal equations in which most unknowns belong to one layout each.

Those *local* unknowns meet only the others of their layout and the shared ones, so the matrix is
[[A, B], [Bᵀ, D]] with A block-diagonal. Eliminating them first, as in Helmert's blocking of a
survey, takes time and memory in proportion to the number of layouts.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from fas.arrays import Indices, Mask, Real

_STIFFENING = 1e-13  # of the diagonal, so that rounding cannot make it singular


@dataclass(frozen=True, eq=False)
class Covariance:
    """That of P unknowns, as U Uᵀ + V Vᵀ.

    Attributes:
        shared: U, (P, G): the G shared unknowns' errors, and how the local ones follow them.
        local: V, (P, P − G): the local ones' errors if the shared ones were known.
    """

    shared: Real
    local: sparse.csr_array

    @classmethod
    def of(cls, normal: sparse.csr_array, is_local: Mask) -> Self:
        """The inverse of a positive definite matrix (P, P). Any unknowns may be called local."""
        normal = normal + sparse.diags_array(_STIFFENING * normal.diagonal())
        own, common = np.flatnonzero(is_local), np.flatnonzero(~is_local)
        root = _roots_by_block(normal[own][:, own])
        border = normal[:, common].toarray()
        whitened = root.T @ border[own]
        shared = np.empty_like(border)
        shared[common] = _root_of_inverse(border[common] - whitened.T @ whitened)
        shared[own] = -(root @ whitened) @ shared[common]
        return cls(shared, sparse.eye_array(len(is_local), format="csr")[:, own] @ root)

    def times(self, vector: Real) -> Real:
        """Its product with a vector (P,)."""
        return np.asarray(self.shared @ (vector @ self.shared) + self.local @ (vector @ self.local))

    def rows(self, unknowns: Indices) -> Real:
        """The covariance (K, P) of some unknowns with all."""
        local = (self.local[unknowns] @ self.local.T).toarray()
        return np.asarray(self.shared[unknowns] @ self.shared.T + local)

    @cached_property
    def variances(self) -> Real:
        """Those of the unknowns, (P,)."""
        return _row_squares(self.shared, self.local)

    def variances_of(self, mixtures: sparse.csr_array) -> Real:
        """Those of linear mixtures (R, P) of the unknowns, (R,)."""
        return _row_squares(mixtures @ self.shared, mixtures @ self.local)


def _row_squares(shared: Real, local: sparse.csr_array) -> Real:
    return np.asarray(np.vecdot(shared, shared) + local.power(2).sum(axis=1))


def _root_of_inverse(matrix: Real) -> Real:
    """U with U Uᵀ = matrix⁻¹. It overwrites the matrix, which may be large."""
    lower = linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
    return np.asarray(linalg.lapack.dtrtri(lower, lower=True, overwrite_c=True)[0].T)


def _roots_by_block(matrix: sparse.csr_array) -> sparse.csr_array:
    """The same for a matrix that is block-diagonal in some order."""
    if not matrix.nnz:
        return matrix
    labels = connected_components(matrix, directed=False)[1]
    order, edges = labels.argsort(kind="stable"), np.cumsum([0, *np.bincount(labels)])
    ordered = matrix[order][:, order]
    blocks = [ordered[first:end, first:end].toarray() for first, end in pairwise(edges)]
    roots = sparse.csr_array(sparse.block_diag([_root_of_inverse(block) for block in blocks]))
    roots.eliminate_zeros()
    return roots[order.argsort()]
