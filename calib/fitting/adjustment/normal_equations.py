"""The inverse of normal equations in which most unknowns belong to one layout each.

Those *local* unknowns meet only the others of their layout and the shared ones, so the matrix is
[[A, B], [Bᵀ, D]] with A block-diagonal. Eliminating them first, as in Helmert's blocking of a
survey, takes time and memory in proportion to the number of layouts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from fas.arrays import Indices, Mask, Real
from fas.kernels.compiling import Indices1, Kernel, Reals1, Reals2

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


class NormalEquations:
    """Jᵀ W J + diag(p), for one design J (R, P) and any weights. Any unknowns may be called local.

    The blocks of A are the groups of local unknowns that the readings join.
    """

    def __init__(self, design: sparse.csr_array, is_local: Mask) -> None:
        self._design, self._common = design.copy(), np.flatnonzero(~is_local)
        self._design.eliminate_zeros()  # a stored zero would join two blocks unseen
        touched = abs(design[:, is_local])
        labels = connected_components(touched.T @ touched, directed=False)[1]
        own = np.flatnonzero(is_local)[labels.argsort(kind="stable")]
        self._blocks = np.split(own, np.cumsum(np.bincount(labels))[:-1]) if len(own) else []
        # Each unknown's column in [[B, A's own block], [D, 0]], which is how they are kept.
        self._columns = np.empty(len(is_local), np.int64)
        self._columns[self._common] = np.arange(len(self._common))
        for block in self._blocks:
            self._columns[block] = len(self._common) + np.arange(len(block))

    def inverse(self, weights: Real, prior_precision: Real) -> Covariance:
        """The covariance, for the diagonal (R,) of W and for p (P,)."""
        design, common, count = self._design, self._common, len(self._common)
        assert design.shape == (len(weights), len(self._columns))
        packed = np.zeros((len(self._columns), self._columns.max() + 1))
        _add_readings(packed, self._columns, design.indptr, design.indices, design.data, weights)
        diagonal = np.arange(len(packed)), self._columns
        packed[diagonal] = (packed[diagonal] + prior_precision) * (1 + _STIFFENING)

        roots = [_root_of_inverse(packed[own, count : count + len(own)]) for own in self._blocks]
        local = self._spread_out(roots)
        whitened = local.T @ packed[:, :count]
        root = _root_of_inverse(packed[common, :count] - whitened.T @ whitened)
        shared = local @ -(whitened @ root)
        shared[common] = root
        return Covariance(shared, local)

    def _spread_out(self, roots: list[Real]) -> sparse.csr_array:
        """V, from each block's upper triangular root."""
        entries = np.concatenate([np.empty(0), *(root.ravel() for root in roots)])
        places = self._places
        return sparse.csr_array((entries[places.data], places.indices, places.indptr), places.shape)

    @cached_property
    def _places(self) -> sparse.csr_array:
        """V, with each entry's place among those of all the roots in a row, for its value."""
        rows, columns, places = ([np.empty(0, int)] for _ in range(3))
        first_column = first_place = 0
        for block in self._blocks:
            above, across = np.triu_indices(len(block))
            rows.append(block[above])
            columns.append(first_column + across)
            places.append(first_place + len(block) * above + across)
            first_column, first_place = first_column + len(block), first_place + len(block) ** 2
        at = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(places), at), (len(self._columns), first_column))


@Kernel
def _add_readings(
    packed: Reals2,
    columns: Indices1,
    starts: Indices1,
    unknowns: Indices1,
    slopes: Reals1,
    weights: Reals1,
) -> None:
    """Add Jᵀ W J, from J in compressed rows. Bᵀ lands in the blocks' columns, unused."""
    for reading, weight in enumerate(weights):
        own = slice(starts[reading], starts[reading + 1])
        own_columns, own_slopes = unknowns[own].copy(), slopes[own]
        for entry, unknown in enumerate(unknowns[own]):
            own_columns[entry] = columns[unknown]
        for entry, unknown in enumerate(unknowns[own]):
            row, weighted = packed[unknown], weight * own_slopes[entry]
            for other in range(len(own_slopes)):
                row[own_columns[other]] += weighted * own_slopes[other]


def _row_squares(shared: Real, local: sparse.csr_array) -> Real:
    return np.asarray(np.vecdot(shared, shared) + local.power(2).sum(axis=1))


def _root_of_inverse(matrix: Real) -> Real:
    """The upper triangular U with U Uᵀ = matrix⁻¹. It overwrites the matrix, which may be large."""
    lower = linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
    return np.asarray(linalg.lapack.dtrtri(lower, lower=True, overwrite_c=True)[0].T)
