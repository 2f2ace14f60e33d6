"""Fitting the coupling model, and judging it on layouts that it has not seen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calib.fitting import robust
from calib.models.coupling import BAND_EDGES, PairCoupling, distance_band, pair_vectors, pairs
from fas.arrays import Complex, Indices, Mask, Real

_ORDERS = ((2, 1), (3, 2), (4, 3), (5, 5))  # (M, Q), of which cross-validation picks one
_PRIOR = 0.3  # the expected size of a coefficient
_ROUNDS = 6
_MOST_FOLDS = 12
_NOISE_FLOOR = 1e-5
_FEWEST_IN_BAND = 6
_UNSURE = 0.01  # an error in K beyond which the model is not trusted
_NEAR = 0.7  # wavelengths, within which elements may be more than points to each other
_BEYOND = 1.02  # how far past the furthest such error trust begins
_WILD_SPREADS, _WILD_ERROR = 10.0, 0.03


@dataclass(frozen=True, eq=False)
class CouplingFit:
    """The model, and how it does on each layout when that is left out of the fit.

    Attributes:
        model: Fitted to all the layouts.
        positions_m: Where their ports stood, (L, N, 2).
        measured: Their coupling matrices, (L, N, N).
        predicted: The same from the other layouts alone; from the model, if there are none.
        fixed: The ports that never move, (N,).
    """

    model: PairCoupling
    positions_m: Real
    measured: Complex
    predicted: Complex
    fixed: Mask

    @property
    def errors(self) -> Real:
        """Each layout's `relative_error`, leaving aside pairs within the trusted spacing."""
        first, second = pairs(len(self.fixed))
        untrusted = (
            self.distances * self.model.wavelength_m < self.trusted_spacing_m
        ) & self._moving
        forgiven = np.zeros_like(self.measured)
        forgiven[:, first, second] = self.residuals * untrusted
        loaded = np.linalg.inv(self.predicted) + forgiven + forgiven.mT
        return relative_error(np.linalg.inv(loaded), self.measured)

    @property
    def mutual(self) -> Complex:
        """The measured K of each pair, (L, pairs)."""
        return of_pairs(np.linalg.inv(self.measured))

    @property
    def residuals(self) -> Complex:
        """That, less its prediction."""
        return self.mutual - of_pairs(np.linalg.inv(self.predicted))

    @property
    def distances(self) -> Real:
        """Each pair's distance in wavelengths, (L, pairs)."""
        return np.abs(pair_vectors(self.positions_m)) / self.model.wavelength_m

    @property
    def trusted_spacing_m(self) -> float:
        """The distance beyond which pairs were measured, and near ones predicted well."""
        distances, residuals = self.distances[:, self._moving], self.residuals[:, self._moving]
        limit = max(_UNSURE, _WILD_SPREADS * robust.spread(residuals[distances >= _NEAR], 0.0))
        unsure = _BEYOND * distances[(distances < _NEAR) & (np.abs(residuals) > limit)]
        closest = min(self.model.closest_m / self.model.wavelength_m, _NEAR)
        return float(unsure.max(initial=closest) * self.model.wavelength_m)

    @property
    def spreads(self) -> Real:
        """The usual error of a moving pair's K in each band of distance."""
        return _band_spreads(
            self.residuals[:, self._moving], distance_band(self.distances[:, self._moving])
        )

    @property
    def _moving(self) -> Mask:
        return ~of_pairs(np.outer(self.fixed, self.fixed))

    def misfits(self) -> Iterator[tuple[int, str]]:
        """The layouts that are far beyond the others' errors, worst first, and how that shows."""
        first, second = pairs(len(self.fixed))
        near = (self.distances < _NEAR) & self._moving
        sizes = np.abs(np.linalg.inv(self.measured) - np.linalg.inv(self.predicted))
        own = sizes.diagonal(axis1=1, axis2=2)
        usual = np.zeros_like(sizes)
        usual[:, first, second] = spread_by_distance(self.residuals, self.distances)
        usual += np.eye(len(self.fixed)) * robust.spread(own, _NOISE_FLOOR)
        wildness = np.triu(sizes / np.maximum(_WILD_SPREADS * usual, _WILD_ERROR))
        layouts, near_pairs = np.nonzero(near)
        for rows, columns in ((first, second), (first, first), (second, second)):
            wildness[layouts, rows[near_pairs], columns[near_pairs]] = 0.0
        worst = wildness.max(axis=(1, 2))
        for layout in np.argsort(-worst)[: (worst > 1).sum()].tolist():
            i, j = np.unravel_index(wildness[layout].argmax(), wildness.shape[1:])
            reason = (
                f"S({i + 1},{j + 1}) is about {sizes[layout, i, j]:.2g} from what the other "
                f"layouts predict; the usual error is {usual[layout, i, j]:.1g}."
            )
            yield layout, reason


def fit_coupling(
    positions_m: Real,
    measured: Complex,
    fixed: Mask,
    wavelength_m: float,
    null: complex,
    *,
    rough: bool = False,
) -> CouplingFit:
    """Fit to matrices (L, N, N) at positions (L, N, 2), with the order that predicts best.

    `null` is the ν with which the matrices were made. A `rough` fit tries the lowest order alone.
    """
    fold = np.arange(len(measured)) % _MOST_FOLDS
    fits = []
    for powers, harmonics in _ORDERS[: 1 if rough else None]:
        regression = Regression(positions_m, measured, fixed, wavelength_m, powers, harmonics)
        model = replace(regression.model(fold >= 0), null_reflection=null)
        predicted = model.matrix(positions_m)
        for left_out in np.unique(fold) if len(measured) > 1 else ():
            held = fold == left_out
            predicted[held] = regression.model(~held).matrix(positions_m[held])
        fits.append(CouplingFit(model, positions_m, measured, predicted, fixed))
    return min(fits, key=lambda fit: float(np.abs(fit.residuals).clip(max=_UNSURE).mean()))


def relative_error(predicted: Complex, measured: Complex) -> Real:
    """‖predicted − measured‖ / ‖measured‖ of matrices (..., N, N)."""
    error, size = (np.linalg.norm(m, axis=(-2, -1)) for m in (predicted - measured, measured))
    return np.asarray(error / size)


class Regression:
    """K is linear in its coefficients, and C⁻¹ gives K for every pair of every layout."""

    def __init__(
        self,
        positions_m: Real,
        measured: Complex,
        fixed: Mask,
        wavelength_m: float,
        powers: int,
        harmonics: int,
    ) -> None:
        self._loaded, self._apart_m = np.linalg.inv(measured), pair_vectors(positions_m)
        self._still = of_pairs(np.outer(fixed, fixed))
        self._blank = PairCoupling(
            wavelength_m,
            np.zeros((powers, 2 * harmonics + 1), dtype=complex),
            np.eye(len(fixed), dtype=complex),
            closest_m=float(np.abs(self._apart_m).min()),
        )
        radial, angular = self._blank.factors(self._apart_m)
        self._terms = (radial[..., None] * angular[..., None, :]).reshape(*self._apart_m.shape, -1)

    def model(self, used: Mask) -> PairCoupling:
        """The model from the layouts marked."""
        mutual, terms = of_pairs(self._loaded[used]), self._terms[used]
        distances = np.abs(self._apart_m[used]) / self._blank.wavelength_m
        # A pair that never moves is one observation, however often it was measured.
        share = np.where(self._still, 1 / used.sum(), 1.0)
        design, residuals, bands = (
            terms.reshape(-1, terms.shape[-1]),
            mutual,
            distance_band(distances),
        )
        bordered = np.column_stack([design, mutual.ravel()])
        prior = np.eye(design.shape[1]) / _PRIOR**2
        for _ in range(_ROUNDS):
            scale = _band_spreads(residuals, bands)[bands]
            weights = share * robust.weights(residuals, scale) / scale**2
            normal = _gram(bordered * np.sqrt(weights).reshape(-1, 1))
            coefficients = np.linalg.solve(normal[:-1, :-1] + prior, normal[:-1, -1])
            residuals = mutual - (design @ coefficients).reshape(mutual.shape)

        first, second = pairs(self._loaded.shape[-1])
        constant = np.diag(robust.median(self._loaded[used].diagonal(axis1=1, axis2=2)))
        constant[first, second] = constant[second, first] = robust.median(residuals) * self._still
        shape = self._blank.coefficients.shape
        return replace(self._blank, coefficients=coefficients.reshape(shape), constant=constant)


def _gram(columns: Complex) -> Complex:
    """XᴴX, from the real product, of which NumPy works out only half."""
    parts = columns.view(float).T @ columns.view(float)
    return parts[::2, ::2] + parts[1::2, 1::2] + 1j * (parts[::2, 1::2] - parts[1::2, ::2])


def spread_by_distance(residuals: Complex, distances: Real) -> Real:
    """The usual size of each residual: that in its band of distance, or in any band further out."""
    bands = distance_band(distances)
    return _band_spreads(residuals, bands)[bands]


def _band_spreads(residuals: Complex, bands: Indices) -> Real:
    spreads = np.zeros(len(BAND_EDGES) + 1)
    for band in np.flatnonzero(np.bincount(bands.ravel()) >= _FEWEST_IN_BAND):
        spreads[band] = robust.spread(residuals[bands == band], _NOISE_FLOOR)
    spreads = np.maximum.accumulate(spreads[::-1])[::-1]
    if not spreads.all():
        spreads[spreads == 0] = robust.spread(residuals, _NOISE_FLOOR)
    return spreads


def of_pairs(matrices: NDArray[Any]) -> NDArray[Any]:
    """The entries (..., pairs) above the diagonal."""
    return matrices[..., *pairs(matrices.shape[-1])]
