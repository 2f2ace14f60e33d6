"""The paper's design objective, and the surrogate that stands in for it while searching."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fas.arrays import Real
from fas.bounds import fisher_information
from fas.constraints import Constraints
from fas.design import ambiguity, terms
from fas.design.information import mean_log_det
from fas.design.settings import DesignSettings
from fas.design.terms import Term
from fas.manifold import Manifold
from fas.sources import Sources


class Objective:
    """L_D + ρ Φ_ca − μ Ψ_sp − χ Ψ_mv, to be maximised over layouts (..., N, 2) in wavelengths.

    At low SNR a penalty on near grating lobes is taken off too; see `ambiguity`.
    The layouts are the positions to reach, so the manifold's position model plays no part.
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
        self._manifold = replace(manifold, positions=None)
        self._prior = Sources(prior.uv.reshape(-1, prior.count, 2), prior.snr)
        self._snapshots = snapshots[1]
        self._standby = constraints.standby_m / self.wavelength_m
        seed = self._manifold.at(constraints.seed_m)
        self._seed_information = fisher_information(seed, self._prior, snapshots[0])
        weakest_snr = float(prior.snr.diagonal(axis1=-2, axis2=-1).real.min())
        self._contrast = ambiguity.lobe_contrast(weakest_snr, len(self._standby), snapshots[1])
        self._span = max(constraints.span_m / self.wavelength_m, 1.0)
        self._errors_m: Real | None = None
        if settings.criterion == "robust":
            modes = self._manifold.at(constraints.standby_m).error_modes
            draws = rng.standard_normal((len(self._prior.uv), len(modes)))
            self._errors_m = np.tensordot(draws, modes, axes=1) * self.wavelength_m / (2 * np.pi)

    def exact(self, layouts: Real, spacing: float | None = None) -> Term:
        """The objective. `spacing` replaces d_min in the penalty, to leave a margin."""
        settings = self.settings
        if spacing is None:
            spacing = self.constraints.min_spacing_m / self.wavelength_m
        coarray = terms.coarray_support(layouts, settings.coarray_lags, settings.coarray_width)
        return terms.weighted_sum(
            (1.0, self.log_det(layouts)),
            (settings.coarray_weight, coarray),
            *self._penalties(layouts, spacing),
        )

    def log_det(self, layouts: Real) -> Term:
        """L_D alone. Robustly, each sample of the prior also has its own position errors."""
        aperture = self._manifold.at(layouts[..., None, :, :] * self.wavelength_m)
        return mean_log_det(
            self._manifold,
            aperture,
            self._prior,
            self._snapshots,
            self._seed_information,
            hybrid=self.settings.criterion == "hybrid",
            errors_m=self._errors_m,
        )

    def surrogate(self, layouts: Real, spacing: float) -> Term:
        """L log det Σ_r − κ (source correlation), less the same penalties.

        The factor L puts the aperture term on the scale of L_D, so that χ means the same in both.
        """
        settings = self.settings
        return terms.weighted_sum(
            (self._prior.count, terms.log_aperture(layouts)),
            (-settings.correlation_weight, terms.source_correlation(layouts, self._prior.uv)),
            *self._penalties(layouts, spacing),
        )

    def _penalties(self, layouts: Real, spacing: float) -> Iterator[tuple[float, Term]]:
        settings = self.settings
        yield -settings.spacing_weight, terms.spacing_shortfall(layouts, spacing)
        yield -settings.movement_weight, terms.squared_travel(layouts, self._standby)
        if settings.ambiguity_weight and ambiguity.matters(self._contrast):
            penalty = ambiguity.outlier_penalty(layouts, self._span, self._contrast)
            yield -settings.ambiguity_weight, penalty
