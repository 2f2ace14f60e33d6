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
        steering: What the channels receive of it.
        phases: Its phase at each port, from the centre and before any mixing, in radians.
        miss: The share of its power that lies outside the subspace.
    """

    steering: Complex
    phases: Real
    miss: float


def nearest_wave(aperture: Aperture, subspace: Complex) -> NearestWave:
    """The wave for a subspace with orthonormal columns (N, r)."""
    aperture = along_x(aperture)
    covariance = subspace @ adjoint(subspace) + 1e-6 * np.eye(len(subspace))
    likelihood = Likelihood.of([Look(aperture, covariance, 1000)], subspace.shape[1])
    [[uv]] = first_fit(likelihood.with_count(1), whole_disc(aperture)).uv
    steering = aperture.steering(uv[None])
    share = np.linalg.norm(adjoint(subspace) @ steering) / np.linalg.norm(steering)
    phases = aperture.wavenumber * (aperture.positions_m - aperture.centre_m) @ uv
    return NearestWave(steering[:, 0], phases, max(1 - float(share) ** 2, 1e-12))


def chance_of(miss: float, aperture: Aperture, rank: int = 1) -> float:
    """About how often some wave comes that near to a random subspace of that rank.

    A given wave does so with a chance of miss^(N − r). The choice of its direction takes one
    complex dimension off that, and each lobe on the sky is another try.
    """
    spare = aperture.channels - rank
    lobes = max(along_x(aperture).lobe_radius ** -2, 1.0)
    return float(spare * rank * lobes * miss ** (spare - 1))
