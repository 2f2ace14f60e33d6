"""Fisher information and the Cramér-Rao bound, with the waveforms as unknown constants."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fas.arguments import checked
from fas.arrays import Mask, Real
from fas.directions.angles import angular_std_deg
from fas.response.linearisation import linearise
from fas.response.manifold import Aperture
from fas.sources import Sources

_RANGE_FLOOR_M2 = 1e-9  # keeps an inverse range solvable when the ports cannot see it at all


def fisher_information(
    aperture: Aperture,
    sources: Sources,
    snapshots: float,
    *,
    hybrid: bool = False,
    unknown_range: bool | Mask = False,
) -> Real:
    """The FIM (..., 2L, 2L) of (u₁, v₁, u₂, …) from one state.

    J = (2T/σ²) Re{(Dᴴ Π⊥ D) ∘ Pᵀ} for any source covariance P. Information from states adds, as
    long as the ranges are known and the apertures are seen from one centre.

    With `hybrid`, the aperture's random position errors z are unknown too, under their Gaussian
    prior, and what remains for the directions is J_ηη − J_ηz (J_zz + I)⁻¹ J_zη.
    `unknown_range`, for all sources or for each, eliminates their inverse ranges with no prior.
    """
    return joint_information(
        [aperture], sources, [snapshots], hybrid=hybrid, unknown_range=unknown_range
    )


def frame_information(
    seed: Aperture,
    refinement: Aperture,
    sources: Sources,
    snapshots: tuple[float, float],
    *,
    hybrid: bool = False,
    unknown_range: bool | Mask = False,
) -> Real:
    """The FIM of a two-state frame at a chosen layout, with the sources seen from the seed."""
    apertures = [replace(seed, position_covariance_m2=None), refinement]
    return joint_information(
        apertures, sources, snapshots, hybrid=hybrid, unknown_range=unknown_range
    )


def joint_information(
    apertures: Sequence[Aperture],
    sources: Sources,
    snapshots: Sequence[float],
    *,
    hybrid: bool = False,
    unknown_range: bool | Mask = False,
) -> Real:
    """`fisher_information` from several states, with the sources seen from the first."""
    ranged = bool(np.count_nonzero(unknown_range))
    total: Real = np.zeros(())
    for aperture, taken in zip(apertures, snapshots, strict=True):
        centred = aperture
        if aperture.centre_m.tolist() != apertures[0].centre_m.tolist():
            centred = replace(aperture, seen_from_m=apertures[0].centre_m)
        total = total + point_information(centred, sources, taken, hybrid=hybrid, ranged=ranged)
    if not ranged:
        return total
    index = np.arange(3 * sources.count).reshape(-1, 3)
    directions = index[:, :2].ravel()
    ranges = index[np.broadcast_to(unknown_range, sources.count), 2]
    cross = total[..., ranges[:, None], directions]
    own = total[..., ranges[:, None], ranges] + _RANGE_FLOOR_M2 * np.eye(len(ranges))
    return total[..., directions[:, None], directions] - cross.mT @ np.linalg.solve(own, cross)


def point_information(
    aperture: Aperture, sources: Sources, snapshots: float, *, hybrid: bool = False, ranged: bool
) -> Real:
    """One state's FIM of each source's u, v and, if `ranged`, inverse range."""
    tangent = linearise(aperture, aperture.wave(sources.points), ranged=ranged, hybrid=hybrid)
    joint = tangent.information(snapshots * aperture.at_centre(sources.uv, sources.snr))
    return _without_errors(joint, (2 + ranged) * sources.count)


@checked
def crb_deg(information: Real, uv: Real) -> float:
    """The paper's bound, √(tr(J_angles⁻¹) / L) in degrees; the RMS over any leading axes.

    Where the FIM is singular the bound is that of a blind guess. A pseudo-inverse would instead
    count an unobservable angle as known exactly.
    """
    return both_crbs_deg(information, uv)[0]


@checked
def great_circle_crb_deg(information: Real, uv: Real) -> float:
    """The bound on the RMS great-circle error, which stays meaningful at broadside."""
    return both_crbs_deg(information, uv)[1]


def both_crbs_deg(information: Real, uv: Real) -> tuple[float, float]:
    """`crb_deg` and `great_circle_crb_deg`."""
    in_angles, on_sky = angular_std_deg(uv, _inverse(information))
    return _rms(in_angles), _rms(on_sky)


def _without_errors(joint: Real, kept: int) -> Real:
    """Eliminate from a FIM all but the first `kept` parameters; the rest have a N(0, I) prior."""
    cross = joint[..., kept:, :kept]
    if cross.shape[-2] == 0:
        return joint
    errors = joint[..., kept:, kept:] + np.eye(cross.shape[-2])
    return joint[..., :kept, :kept] - cross.mT @ np.linalg.solve(errors, cross)


def _inverse(information: Real) -> Real:
    values, axes = np.linalg.eigh(information)
    return np.asarray((axes / np.maximum(values, 1e-6)[..., None, :]) @ axes.mT)


def _rms(values: Real) -> float:
    return math.sqrt(np.vdot(values, values) / values.size) if values.size else math.nan
