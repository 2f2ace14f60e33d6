"""The D-optimal criterion and its analytic gradient."""

from dataclasses import replace

import numpy as np

from fas.arrays import Mask, Real, adjoint
from fas.bounds import eliminate_errors
from fas.design.terms import Term
from fas.manifold import Aperture, Manifold
from fas.sources import Sources
from fas.tangent import linearise

_INFORMATION_FLOOR = 1e-6  # ε


def mean_log_det(
    manifold: Manifold,
    aperture: Aperture,
    prior: Sources,
    snapshots: float,
    seed_information: Real,
    *,
    hybrid: bool,
    errors_m: Real | None,
) -> Term:
    """L_D = mean over the prior of log det(J_seed + J_refinement + εI).

    The gradient, per wavelength, runs the FIM's formula backwards. With W = J⁻¹, D_i = ∂A/∂θ_i
    and E = T P / σ²,

        d log det J = Re Σ_i tr(G_iᴴ dD_i) − Re tr[(Σ_i G_i (A⁺D_i)ᴴ)ᴴ dA],
        G_i = 4 Σ_j W_ij Π⊥ D_j E.

    Args:
        manifold: Supplies the derivative of the coupling.
        aperture: The candidates, with positions (..., 1, N, 2).
        prior: Q samples of L sources.
        snapshots: T of the refinement state.
        seed_information: The seed's FIM for each sample, (Q, 2L, 2L).
        hybrid: Count the aperture's random position errors as unknowns.
        errors_m: Displacements to add for each sample, (Q, N, 2); the coupling is held.
    """
    size, energy = 2 * prior.count, snapshots * prior.snr
    errors = np.zeros(len(aperture.error_modes)) if hybrid else None
    shaken = (
        aperture
        if errors_m is None
        else replace(aperture, positions_m=aperture.positions_m + errors_m)
    )
    tangent = linearise(shaken, prior.uv, errors)
    refinement, disguise = eliminate_errors(tangent.information(energy), size)
    frame = refinement + seed_information + _INFORMATION_FLOOR * np.eye(size)
    weights = np.linalg.inv(frame)
    if disguise.size:
        # The Schur complement is a minimum over the disguise, which may therefore be held fixed.
        identity = np.broadcast_to(np.eye(size), weights.shape)
        lift = np.concatenate([identity, disguise], axis=-2)
        weights = lift @ weights @ lift.mT

    weighted = tangent.visible @ energy[..., None, :, :]
    by_derivative = (4 * weights @ weighted.reshape(*weighted.shape[:-2], -1)).reshape(
        weighted.shape
    )
    by_steering = -(by_derivative @ adjoint(tangent.absorbed)).sum(axis=-3)

    gradient: Real | float = 0.0
    if aperture.mixing is not None:
        ideal_derivatives = 1j * tangent.slopes * tangent.ideal[..., None, :, :]
        by_mixing = by_steering @ adjoint(tangent.ideal)
        by_mixing += (by_derivative @ adjoint(ideal_derivatives)).sum(axis=-3)
        per_metre = manifold.mixing_pullback(
            aperture.positions_m[..., 0, :, :], by_mixing.mean(axis=-3)
        )
        gradient = per_metre * aperture.wavelength_m
        by_steering = adjoint(aperture.mixing) @ by_steering
        by_derivative = adjoint(aperture.mixing)[..., None, :, :] @ by_derivative

    # A port's position enters A₀ through its phases, and D_i through the slopes as well.
    turned = by_derivative.conj() * (1j * tangent.ideal[..., None, :, :])
    by_phase = -(by_steering.conj() * tangent.ideal + (turned * tangent.slopes).sum(axis=-3)).imag
    own_slopes = turned[..., :size, :, :].real.sum(axis=-1, where=_own_source(prior.count))
    by_slope = own_slopes.reshape(*own_slopes.shape[:-2], prior.count, 2, -1).sum(axis=-3).mT
    gradient = gradient + 2 * np.pi * (by_phase @ prior.uv + by_slope).mean(axis=-3)
    return Term(np.linalg.slogdet(frame).logabsdet.mean(axis=-1), gradient)


def _own_source(count: int) -> Mask:
    """Which source each direction parameter belongs to, (2L, 1, L)."""
    return np.repeat(np.eye(count, dtype=bool), 2, axis=0)[:, None, :]
