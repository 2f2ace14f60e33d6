"""Fisher information and the Cramér-Rao bound, with the waveforms as unknown constants."""

import numpy as np

from fas.angles import angular_std_deg
from fas.arrays import Real
from fas.manifold import Aperture
from fas.sources import Sources
from fas.tangent import linearise


def fisher_information(
    aperture: Aperture, sources: Sources, snapshots: float, *, hybrid: bool = False
) -> Real:
    """The FIM (..., 2L, 2L) of (u₁, v₁, u₂, …) from one state.

    J = (2T/σ²) Re{(Dᴴ Π⊥ D) ∘ Pᵀ} for any source covariance P. Information from states adds.

    With `hybrid`, the aperture's random position errors z are unknown too, under their Gaussian
    prior, and what remains for the directions is J_ηη − J_ηz (J_zz + I)⁻¹ J_zη.
    """
    errors = np.zeros(len(aperture.error_modes)) if hybrid else None
    joint = linearise(aperture, sources.uv, errors).information(snapshots * sources.snr)
    return eliminate_errors(joint, 2 * sources.count)[0]


def frame_information(
    seed: Aperture,
    refinement: Aperture,
    sources: Sources,
    snapshots: tuple[float, float],
    *,
    hybrid: bool = False,
) -> Real:
    """The FIM of a two-state frame at a chosen layout: the seed's plus the refinement's."""
    return fisher_information(seed, sources, snapshots[0]) + fisher_information(
        refinement, sources, snapshots[1], hybrid=hybrid
    )


def crb_deg(information: Real, uv: Real) -> float:
    """The paper's bound, √(tr(J_angles⁻¹) / L) in degrees; the RMS over any leading axes.

    Where the FIM is singular the bound is that of a blind guess. A pseudo-inverse would instead
    count an unobservable angle as known exactly.
    """
    return _rms(angular_std_deg(uv, _inverse(information))[0])


def great_circle_crb_deg(information: Real, uv: Real) -> float:
    """The bound on the RMS great-circle error, which stays meaningful at broadside."""
    return _rms(angular_std_deg(uv, _inverse(information))[1])


def eliminate_errors(joint: Real, kept: int) -> tuple[Real, Real]:
    """Eliminate from a FIM all but the first `kept` parameters; the rest have a N(0, I) prior.

    Returns:
        The Schur complement (..., kept, kept), and the change in the errors that best hides a
        unit change of each kept parameter, (..., errors, kept).
    """
    cross = joint[..., kept:, :kept]
    if cross.shape[-2] == 0:
        return joint, cross
    disguise = -np.linalg.solve(joint[..., kept:, kept:] + np.eye(cross.shape[-2]), cross)
    return joint[..., :kept, :kept] + cross.mT @ disguise, disguise


def _inverse(information: Real) -> Real:
    values, axes = np.linalg.eigh(information)
    return np.asarray((axes / np.maximum(values, 1e-6)[..., None, :]) @ axes.mT)


def _rms(values: Real) -> float:
    return float(np.sqrt(np.mean(values**2)))
