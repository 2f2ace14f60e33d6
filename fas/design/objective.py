"""The paper's design objective, and the surrogate that stands in for it while searching."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fas.arrays import Real
from fas.constraints import Constraints
from fas.design import ambiguity, terms
from fas.design.information import MeanLogDet
from fas.design.settings import DesignSettings
from fas.design.terms import Term
from fas.response.manifold import Manifold
from fas.sources import Sources

_NEAR_RANGE_WEIGHT = 0.5  # more gains nothing, and the search finds poorer layouts


class Objective:
    """L_D + ρ Φ_ca − μ Ψ_sp − χ Ψ_mv, to be maximised over layouts (..., N, 2) in wavelengths.

    At low SNR a penalty on near grating lobes is taken off too; see `ambiguity`.
    The layouts are the positions to reach, so the manifold's position model plays no part. Nor do
    the ports' heights and patterns, which hardly change what a layout is worth.
    """

    def __init__(
        self,
        manifold: Manifold,
        constraints: Constraints,
        prior: Sources,
        snapshots: tuple[float, float],
        settings: DesignSettings,
        rng: np.random.Generator,
    ) -> None:
        self.constraints, self.settings = constraints, settings
        self.wavelength_m = manifold.wavelength_m
        manifold = replace(manifold, positions=None, heights_m=None, pattern=None, uncertainty=None)
        prior = replace(prior, uv=prior.uv.reshape(-1, prior.count, 2))
        errors_m = None
        if settings.criterion == "robust":
            modes = manifold.at(constraints.standby_m).error_modes
            draws = rng.standard_normal((len(prior.uv), len(modes)))
            errors_m = np.tensordot(draws, modes, axes=1) * self.wavelength_m / (2 * np.pi)
        seed = manifold.at(constraints.seed_m)
        hybrid = settings.criterion == "hybrid"
        range_weight = settings.range_weight
        if range_weight and (prior.is_near or prior.clutter):  # the bench is in a room
            range_weight = max(range_weight, _NEAR_RANGE_WEIGHT)
        self.log_det = MeanLogDet(
            manifold, constraints.standby_m, prior, seed, snapshots, hybrid, errors_m, range_weight
        )
        first, second = np.triu_indices(prior.count, k=1)
        self.sources, self._separations = prior.count, prior.uv[:, first] - prior.uv[:, second]
        self._standby = constraints.standby_m / self.wavelength_m
        weakest_snr = float(prior.snr.diagonal(axis1=-2, axis2=-1).real.min())
        self._contrast = ambiguity.lobe_contrast(
            weakest_snr, len(self._standby), snapshots[1], prior.clutter
        )
        self._span = max(constraints.span_m / self.wavelength_m, 1.0)

    def value(self, layouts: Real) -> Real:
        """The objective alone, at about half the cost."""
        return self._exact(layouts, self.log_det(layouts, with_gradient=False), None).value

    def exact(self, layouts: Real, spacing: float | None = None) -> Term:
        """The objective. `spacing` replaces d_min in the penalty, to leave a margin."""
        return self._exact(layouts, self.log_det(layouts), spacing)

    def _exact(self, layouts: Real, log_det: Term, spacing: float | None) -> Term:
        settings = self.settings
        if spacing is None:
            spacing = self.constraints.min_spacing_m / self.wavelength_m
        coarray = terms.coarray_support(layouts, settings.coarray_lags, settings.coarray_width)
        return terms.weighted_sum(
            (1.0, log_det),
            (settings.coarray_weight, coarray),
            (-settings.spacing_weight, terms.spacing_shortfall(layouts, spacing)),
            *self._costs(layouts),
        )

    def promise(self, layouts: Real) -> Real:
        """What starts are ranked by: all but the fine terms, which refinement soon mends."""
        log_det = self.log_det(layouts, with_gradient=False)
        return log_det.value + terms.weighted_sum(*self._costs(layouts)).value

    def surrogate(self, layouts: Real, spacing: float) -> Term:
        """L log det Σ_r − κ (source correlation), less the same penalties.

        The factor L puts the aperture term on the scale of L_D, so that χ means the same in both.
        """
        settings = self.settings
        return terms.weighted_sum(
            (self.sources, terms.log_aperture(layouts)),
            (-settings.correlation_weight, terms.source_correlation(layouts, self._separations)),
            (-settings.spacing_weight, terms.spacing_shortfall(layouts, spacing)),
            *self._costs(layouts.astype(np.float32)),  # quicker, and enough to pick starts
        )

    def _costs(self, layouts: Real) -> Iterator[tuple[float, Term]]:
        settings = self.settings
        yield -settings.movement_weight, terms.squared_travel(layouts, self._standby)
        if settings.ambiguity_weight and ambiguity.matters(self._contrast):
            penalty = ambiguity.outlier_penalty(layouts, self._span, self._contrast)
            yield -settings.ambiguity_weight, penalty
