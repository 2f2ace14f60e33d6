"""Each stage's offset, scale, skew, backlash and repeatability, from where its port stood."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calib.folder.measurements import Flag, Measurements
from calib.models.stages import StageErrors, StageModel
from fas.arrays import Mask, Real, lengths

# The first guess at the size of the offset, the two strains and the backlash. Lengths are in
# wavelengths. The stages then tell how large such errors are on this bench.
_FIRST_SIZES = np.array([1.0, 0.05, 0.05, 0.1])
_ROUNDS = 100
_POOLED_LAYOUTS = 3.0  # how many layouts' worth of say the other stages have in a repeatability
_WILD_SPREADS, _WILD_ERROR = 6.0, 0.01
_FEWEST_TO_JUDGE, _SUSPECTS = 3, 3
_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class StageFit:
    """The stages' model, and what it leaves.

    Attributes:
        model: The model.
        commanded_m: The commands, (L, N, 2).
        errors_m: How far from them the ports stood, (L, N, 2).
        residuals_m: The part of that which the model does not explain, (L, N, 2).
        used: The positions that count, (L, N).
        wild: Those that were found, but far from where the stage's other layouts put them.
    """

    model: StageModel
    commanded_m: Real
    errors_m: Real
    residuals_m: Real
    used: Mask
    wild: Mask

    def confirmed(self, wavelength_m: float) -> Self:
        """The same, with only those positions still wild that this model finds so."""
        scatter_m = np.sqrt(np.linalg.trace(self.model.covariance_m2))
        limits_m = np.maximum(_WILD_SPREADS * scatter_m, _WILD_ERROR * wavelength_m)
        wild = self.wild & (lengths(self.residuals_m) > limits_m)
        return replace(self, used=(self.used | self.wild) & ~wild, wild=wild)

    def flags(self, measurements: Measurements) -> tuple[Flag, ...]:
        """The wild positions, by name."""
        return tuple(
            Flag(
                f"{measurements.names[row]}, port {port + 1}",
                f"It stood {lengths(self.residuals_m[row, port]) * 1e3:.3g} mm from where its "
                "stage's other layouts put it.",
            )
            for row, port in np.argwhere(self.wild)
        )


@dataclass(frozen=True, eq=False)
class PositionFit:
    """Where the ports stood, as the probes or the coupling showed it.

    Attributes:
        stages: The stages' model.
        positions_m: The best knowledge of each layout, (L, N, 2).
        flags: What was left out, beside the stages' wild positions.
    """

    stages: StageFit
    positions_m: Real
    flags: tuple[Flag, ...]


def fit_stages(
    commanded_m: Real,
    heading: Real,
    errors_m: Real,
    covariance_m2: Real,
    found: Mask,
    wavelength_m: float,
    standby_m: Real | None = None,
) -> StageFit:
    """Regress errors (L, N, 2), with their covariances, over the positions marked `found` (L, N).

    Each kind of coefficient has a Gaussian prior whose width is learnt from all the stages. A
    bench without, say, backlash is then not corrected for backlash that is only noise.
    """
    moving = found.any(axis=0)
    commanded, used = commanded_m[:, moving].swapaxes(0, 1) / wavelength_m, found[:, moving].T
    centre = commanded.mean(axis=1)
    design = np.ones((len(commanded), 2, commanded.shape[1], 4))
    design[..., 1:3] = (commanded - centre[:, None])[:, None]
    design[..., 3] = -heading[:, moving].transpose(1, 2, 0) / 2
    errors = errors_m[:, moving].transpose(1, 2, 0) / wavelength_m
    noise = covariance_m2[:, moving].swapaxes(0, 1) / wavelength_m**2
    fit = _Regression(design, errors, noise, used)
    while (better := fit.without_the_wildest()) is not None:
        fit = better

    # The coefficients hold the offset at each stage's centre; the model's is at the origin.
    to_origin = np.tile(np.eye(4), (len(centre), 1, 1, 1))
    to_origin[:, 0, 0, 1:3] = -centre
    coefficients = (to_origin @ fit.coefficients[..., None])[..., 0]
    std = np.sqrt((to_origin @ fit.covariance @ to_origin.mT).diagonal(axis1=-2, axis2=-1))

    def all_ports(values: Real) -> Real:
        padded = np.zeros((found.shape[1], *values.shape[1:]), dtype=values.dtype)
        padded[moving] = values
        return padded

    def as_errors(values: Real) -> StageErrors:
        values = all_ports(values)
        offset, backlash = values[..., 0], values[..., 3]
        return StageErrors(offset * wavelength_m, values[..., 1:3], backlash * wavelength_m)

    model = StageModel(
        errors=as_errors(coefficients),
        std=as_errors(std),
        repeatability_m2=all_ports(fit.repeatability) * wavelength_m**2,
        uncertainty_m2=all_ports(fit.variance.max(axis=-1)[..., None] * np.eye(2))
        * wavelength_m**2,
        standby_m=standby_m,
    )
    residuals_m = errors_m - model.errors.error_m(commanded_m, heading)
    kept = np.zeros_like(found)
    kept[:, moving] = fit.used.T
    return StageFit(model, commanded_m, errors_m, residuals_m, kept, found & ~kept)


class _Regression:
    """Both axes of S stages over L layouts, by expectation-maximisation, in wavelengths.

    Args:
        design: The regressors, (S, 2, L, 4).
        errors: (S, 2, L).
        noise: The covariance of each measured position, (S, L, 2, 2).
        used: (S, L).
    """

    def __init__(self, design: Real, errors: Real, noise: Real, used: Mask) -> None:
        self._design, self._errors, self._noise = design, errors, noise
        self.used = used
        measuring = noise.diagonal(axis1=-2, axis2=-1).mT + _FLOOR**2
        mean_noise = np.einsum("slab,sl->sab", noise, used / used.sum(axis=1, keepdims=True))
        prior = _FIRST_SIZES**2
        self.repeatability: Real = np.zeros((len(design), 2, 2))
        for _ in range(_ROUNDS):
            own = self.repeatability.diagonal(axis1=1, axis2=2)[..., None]
            self._scatter = measuring + own
            weights = used[:, None] / self._scatter
            weighted = design.mT * weights[:, :, None]
            self.covariance = np.linalg.inv(weighted @ design + np.diag(1 / prior))
            self.coefficients = (self.covariance @ weighted @ errors[..., None])[..., 0]
            self.variance = np.vecdot(design @ self.covariance, design)
            self._leverage = self.variance * weights
            fitted = np.vecdot(design, self.coefficients[:, :, None])
            self._residuals = (errors - fitted) * used[:, None]

            scatter = self._residuals @ self._residuals.mT
            freedom = (used.sum(axis=1) - self._leverage.sum(axis=-1).mean(axis=1))[:, None, None]
            pooled = scatter.sum(axis=0) / max(freedom.sum(), 1.0)
            scatter = (scatter + _POOLED_LAYOUTS * pooled) / (freedom + _POOLED_LAYOUTS)
            self.repeatability = _positive_part(scatter - mean_noise)
            squares = self.coefficients**2 + self.covariance.diagonal(axis1=-2, axis2=-1)
            prior = squares.mean(axis=(0, 1)) + _FLOOR**2
            prior[1:3] = prior[1:3].mean()

    def without_the_wildest(self) -> "_Regression | None":
        """The fit without the one position that all the others contradict, if there is one.

        A wild position widens the repeatability and the priors that would show it up, so each
        suspect is judged by a fit that has never seen it.
        """
        slack = np.maximum(1 - self._leverage, _FLOOR)
        suspicion = (self._residuals**2 / slack).sum(axis=1)
        suspicion *= self.used.sum(axis=1, keepdims=True) >= _FEWEST_TO_JUDGE
        suspicion *= lengths((self._residuals / slack).mT) > _WILD_ERROR
        best, most = None, _WILD_SPREADS**2
        for flat in np.argsort(-suspicion, axis=None)[: min(_SUSPECTS, (suspicion > 0).sum())]:
            stage, layout = np.unravel_index(flat, suspicion.shape)
            used = self.used.copy()
            used[stage, layout] = False
            fit = _Regression(self._design, self._errors, self._noise, used)
            at = np.s_[stage, :, layout]
            error = self._errors[at] - np.vecdot(self._design[at], fit.coefficients[stage])
            wildness = float(np.sum(error**2 / (fit.variance[at] + fit._scatter[at])))
            if wildness > most and lengths(error) > _WILD_ERROR:
                best, most = fit, wildness
        return best


def _positive_part(matrices: Real) -> Real:
    values, axes = np.linalg.eigh(matrices)
    return np.asarray((axes * values.clip(0.0)[..., None, :]) @ axes.mT)
