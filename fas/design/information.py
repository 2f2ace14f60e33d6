"""The D-optimal criterion and its analytic gradient."""

from dataclasses import dataclass, replace

import numpy as np

from fas.arrays import Real, adjoint
from fas.bounds import eliminate_errors
from fas.design.terms import Term
from fas.manifold import Aperture, Manifold
from fas.sources import Sources
from fas.tangent import Tangent, linearise

_INFORMATION_FLOOR = 1e-6  # ε


@dataclass(frozen=True, eq=False)
class MeanLogDet:
    """L_D = mean over the prior of log det(J_seed + J_refinement + εI), for layouts (..., N, 2).

    Attributes:
        manifold: The array's response. The layouts are in its wavelengths.
        prior: Q samples of L sources.
        snapshots: T of the refinement state.
        seed_information: The seed's FIM for each sample, (Q, 2L, 2L).
        hybrid: Count the manifold's random position errors as unknowns.
        errors_m: Displacements to add for each sample, (Q, N, 2); the coupling is held.
    """

    manifold: Manifold
    prior: Sources
    snapshots: float
    seed_information: Real
    hybrid: bool = False
    errors_m: Real | None = None

    def value(self, layouts: Real) -> Real:
        """L_D alone, at half the cost."""
        frame = self._frame(self._tangent(self._aperture(layouts)))[0]
        return np.linalg.slogdet(frame).logabsdet.mean(axis=-1)

    def __call__(self, layouts: Real) -> Term:
        """L_D and its gradient, which runs the FIM's formula backwards.

        With W = J⁻¹, D_i = ∂A/∂θ_i and E = T P / σ²,

            d log det J = Re Σ_i tr(G_iᴴ dD_i) − Re tr[(Σ_i G_i (A⁺D_i)ᴴ)ᴴ dA],
            G_i = 4 Σ_j W_ij Π⊥ D_j E.
        """
        aperture, (samples, count, _) = self._aperture(layouts), self.prior.uv.shape
        tangent = self._tangent(aperture)
        frame, disguise = self._frame(tangent)
        weights = np.linalg.inv(frame)
        if disguise.size:
            # The Schur complement is a minimum over the disguise, which may so be held fixed.
            lift = np.concatenate([np.broadcast_to(np.eye(2 * count), frame.shape), disguise], -2)
            weights = lift @ weights @ lift.mT

        weighted = tangent.visible @ (4 * self.snapshots * self.prior.snr)[..., None, :, :]
        rows = weighted.reshape(*weighted.shape[:-2], -1).view(float)
        by_derivative = (weights @ rows).view(complex).reshape(weighted.shape)
        by_steering = -(by_derivative @ adjoint(tangent.absorbed)).sum(axis=-3)

        gradient: Real | float = 0.0
        if aperture.mixing is not None:
            ideal_derivatives = 1j * tangent.slopes * tangent.ideal[..., None, :, :]
            by_mixing = by_steering @ adjoint(tangent.ideal)
            by_mixing += (by_derivative @ adjoint(ideal_derivatives)).sum(axis=-3)
            positions_m = aperture.positions_m[..., 0, :, :]
            per_metre = self.manifold.mixing_pullback(positions_m, by_mixing.mean(axis=-3))
            gradient = per_metre * aperture.wavelength_m
            by_steering = adjoint(aperture.mixing) @ by_steering
            by_derivative = adjoint(aperture.mixing)[..., None, :, :] @ by_derivative

        # A port's position enters A₀ through its phases, and D_i through the slopes as well.
        turned = by_derivative.conj() * (1j * tangent.ideal[..., None, :, :])
        by_phase = by_steering.conj() * tangent.ideal + (turned * tangent.slopes).sum(axis=-3)
        own = turned.real[..., : 2 * count, :, :].reshape(*frame.shape[:-2], count, 2, -1, count)
        by_port = np.einsum("...lpnl->...np", own) - by_phase.imag @ self.prior.uv
        gradient = gradient + 2 * np.pi / samples * by_port.sum(axis=-3)
        return Term(np.linalg.slogdet(frame).logabsdet.sum(axis=-1) / samples, gradient)

    def _aperture(self, layouts: Real) -> Aperture:
        return self.manifold.at(layouts[..., None, :, :] * self.manifold.wavelength_m)

    def _tangent(self, aperture: Aperture) -> Tangent:
        errors = np.zeros(len(aperture.error_modes)) if self.hybrid else None
        if self.errors_m is not None:
            aperture = replace(aperture, positions_m=aperture.positions_m + self.errors_m)
        return linearise(aperture, self.prior.uv, errors)

    def _frame(self, tangent: Tangent) -> tuple[Real, Real]:
        size = 2 * self.prior.count
        joint = tangent.information(self.snapshots * self.prior.snr)
        refinement, disguise = eliminate_errors(joint, size)
        return refinement + self.seed_information + _INFORMATION_FLOOR * np.eye(size), disguise
