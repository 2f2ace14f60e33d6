"""The D-optimal criterion and its analytic gradient."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fas.arrays import Complex, Real, adjoint
from fas.bounds import eliminate_errors, point_information
from fas.design.terms import Term
from fas.response.linearisation import Tangent, linearise
from fas.response.manifold import Aperture, Manifold
from fas.sources import Sources

_INFORMATION_FLOOR = 1e-6  # ε


@dataclass(frozen=True, eq=False)
class MeanLogDet:
    """L_D = mean over the prior of log det(J_seed + J_refinement + εI), for layouts (..., N, 2).

    With a `range_weight` of w, the share w of L_D is taken with the sources' ranges unknown.

    Attributes:
        manifold: The array's response. The layouts are in its wavelengths.
        prior: Q samples of L sources.
        seed: The seed's aperture, from whose centre they are seen.
        snapshots: T of the seed state and of the refinement state.
        hybrid: Count the manifold's random position errors as unknowns.
        errors_m: Displacements to add for each sample, (Q, N, 2); the coupling is held.
        range_weight: w, from 0 to 1.
    """

    manifold: Manifold
    prior: Sources
    seed: Aperture
    snapshots: tuple[float, float]
    hybrid: bool = False
    errors_m: Real | None = None
    range_weight: float = 0.0

    def value(self, layouts: Real) -> Real:
        """L_D alone, at half the cost."""
        frame = self._frame(self._tangent(self._aperture(layouts)))[0]
        return self._log_det(frame)

    def __call__(self, layouts: Real) -> Term:
        """L_D and its gradient, which runs the FIM's formula backwards.

        With W = J⁻¹, D_i = ∂A/∂θ_i and E = T P / σ²,

            d log det J = Re Σ_i tr(G_iᴴ dD_i) − Re tr[(Σ_i G_i (A⁺D_i)ᴴ)ᴴ dA],
            G_i = 4 Σ_j W_ij Π⊥ D_j E.
        """
        aperture = self._aperture(layouts)
        tangent = self._tangent(aperture)
        frame, disguise = self._frame(tangent)
        weights = np.zeros_like(frame)
        for share, block in self._blocks:
            weights[block] += share * np.linalg.inv(frame[block])
        if disguise.size:
            # The Schur complement is a minimum over the disguise, which may so be held fixed.
            identity = np.broadcast_to(np.eye(frame.shape[-1]), frame.shape)
            lift = np.concatenate([identity, disguise], axis=-2)
            weights = lift @ weights @ lift.mT

        weighted = tangent.visible @ (4 * self._energy)[..., None, :, :]
        rows = weighted.reshape(*weighted.shape[:-2], -1).view(float)
        by_derivative = (weights @ rows).view(complex).reshape(weighted.shape)
        by_steering = -(by_derivative @ adjoint(tangent.absorbed)).sum(axis=-3)

        ideal = tangent.wave.response
        per_metre: Real | float = 0.0
        if aperture.mixing is not None:
            ideal_derivatives = tangent.slopes * ideal[..., None, :, :]
            by_mixing = by_steering @ adjoint(ideal)
            by_mixing += (by_derivative @ adjoint(ideal_derivatives)).sum(axis=-3)
            positions_m = aperture.positions_m[..., 0, :, :]
            per_metre = self.manifold.mixing_pullback(positions_m, by_mixing.mean(axis=-3))
            by_steering = adjoint(aperture.mixing) @ by_steering
            by_derivative = adjoint(aperture.mixing)[..., None, :, :] @ by_derivative

        # A port's position enters A₀ through the wave, and D_i through the slopes as well.
        by_slope = by_derivative.conj() * ideal[..., None, :, :]
        by_log = by_steering.conj() * ideal + (by_slope * tangent.slopes).sum(axis=-3)
        pulls = by_log[..., None, :, :] * tangent.wave.by_port()
        pulls += self._through_slopes(aperture, tangent, by_slope, frame.shape[-1])
        per_metre = per_metre + pulls.real.sum(axis=-1).mean(axis=-3).mT
        return Term(self._log_det(frame), per_metre * aperture.wavelength_m)

    def _through_slopes(
        self, aperture: Aperture, tangent: Tangent, by_slope: Complex, size: int
    ) -> Complex:
        """Σ_i by_slope_i ∘ ∂s_i/∂(port's x, y), shape (..., 2, N, L)."""
        count = self.prior.count
        by_point = by_slope[..., :size, :, :].reshape(
            *by_slope.shape[:-3], count, -1, *by_slope.shape[-2:]
        )
        pulls = tangent.wave.by_source_pullback(by_point.diagonal(axis1=-4, axis2=-1))
        if self.hybrid and self.prior.is_near:
            modes_m = aperture.error_modes / aperture.wavenumber
            by_shift = np.einsum("...knl,knp->...pnl", by_slope[..., size:, :, :], modes_m)
            pulls += tangent.wave.by_port_pullback(by_shift)
        return pulls

    def _aperture(self, layouts: Real) -> Aperture:
        layouts_m = layouts[..., None, :, :] * self.manifold.wavelength_m
        return self.manifold.at(layouts_m, self.seed.centre_m)

    def _tangent(self, aperture: Aperture) -> Tangent:
        errors = np.zeros(len(aperture.error_modes)) if self.hybrid else None
        if self.errors_m is not None:
            aperture = replace(aperture, positions_m=aperture.positions_m + self.errors_m)
        return linearise(aperture, self._points, errors, ranged=self.range_weight > 0)

    def _frame(self, tangent: Tangent) -> tuple[Real, Real]:
        joint = tangent.information(self._energy)
        refinement, disguise = eliminate_errors(joint, self._known.shape[-1])
        return refinement + self._known, disguise

    def _log_det(self, frame: Real) -> Real:
        terms = [share * np.linalg.slogdet(frame[block]).logabsdet for share, block in self._blocks]
        return np.sum(terms, axis=0).mean(axis=-1)

    @cached_property
    def _blocks(self) -> list[tuple[float, Any]]:
        """L_D as a weighted sum of log dets of blocks. A Schur complement's is a difference."""
        if self.range_weight == 0:
            return [(1.0, ...)]
        index = np.arange(3 * self.prior.count).reshape(-1, 3)
        directions, ranges = index[:, :2].ravel(), index[:, 2]
        return [
            (self.range_weight, ...),
            (-self.range_weight, (..., *np.ix_(ranges, ranges))),
            (1 - self.range_weight, (..., *np.ix_(directions, directions))),
        ]

    @cached_property
    def _points(self) -> Real:
        return self.prior.points

    @cached_property
    def _energy(self) -> Complex:
        return self.snapshots[1] * self.seed.at_centre(self.prior.uv, self.prior.snr)

    @cached_property
    def _known(self) -> Real:
        """J_seed + εI."""
        seed = point_information(
            self.seed, self.prior, self.snapshots[0], ranged=self.range_weight > 0
        )
        return seed + _INFORMATION_FLOOR * np.eye(seed.shape[-1])
