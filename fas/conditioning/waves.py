"""Whether a vector of channel amplitudes is a wave."""

from typing import NamedTuple

import numpy as np

from fas.arrays import Complex, Real, adjoint
from fas.estimation.fitting.grid import whole_disc
from fas.estimation.fitting.likelihood import Likelihood
from fas.estimation.fitting.search import first_fit
from fas.estimation.lines import along_x
from fas.estimation.look import Look
from fas.response.manifold import Aperture


class NearestWave(NamedTuple):
    """The far wave that lies closest to a subspace.

    Attributes:
        phases: Its phase at each port, from the centre and before any mixing, in radians.
        miss: The share of its power that lies outside the subspace.
    """

    phases: Real
    miss: float


def nearest_wave(aperture: Aperture, subspace: Complex) -> NearestWave:
    """The wave for a subspace with orthonormal columns (N, r)."""
    aperture = along_x(aperture)
    [uv] = _directions(aperture, subspace, 1)
    steering = aperture.steering(uv[None])
    share = np.linalg.norm(adjoint(subspace) @ steering) / np.linalg.norm(steering)
    phases = aperture.wavenumber * (aperture.positions_m - aperture.centre_m) @ uv
    return NearestWave(phases, max(1 - float(share) ** 2, 1e-12))


def nearest_waves(aperture: Aperture, subspace: Complex) -> tuple[Complex, float]:
    """A basis of the r waves that best span a subspace (N, r), and the share that they miss."""
    aperture, rank = along_x(aperture), subspace.shape[1]
    basis = np.linalg.qr(aperture.steering(_directions(aperture, subspace, rank))).Q
    return basis, max(1 - float(np.linalg.norm(adjoint(basis) @ subspace)) ** 2 / rank, 1e-12)


def _directions(aperture: Aperture, subspace: Complex, count: int) -> Real:
    covariance = subspace @ adjoint(subspace) + 1e-6 * np.eye(len(subspace))
    likelihood = Likelihood.of([Look(aperture, covariance, 1000)], subspace.shape[1])
    return np.asarray(first_fit(likelihood.with_count(count), whole_disc(aperture)).uv[0])


def chance_of(miss: float, aperture: Aperture, rank: int = 1) -> float:
    """About how often some wave comes that near to a random subspace of that rank.

    A given wave does so with a chance of miss^(N − r). The choice of its direction takes one
    complex dimension off that, and each lobe on the sky is another try.
    """
    spare = aperture.channels - rank
    lobes = max(along_x(aperture).lobe_radius ** -2, 1.0)
    return float(spare * rank * lobes * miss ** (spare - 1))
