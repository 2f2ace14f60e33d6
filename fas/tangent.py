"""The manifold to first order, which bounds, layout design and estimation all build on.

Every parameter θ_i, whether a direction cosine or a port's position error, turns the phase of
port n for source l at some rate s_i[n, l]. So ∂A/∂θ_i = M (j s_i ∘ A₀), where A₀ holds the ideal
steering vectors, and one formula gives the information about any set of parameters.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from fas.arrays import Complex, Real, adjoint
from fas.manifold import Aperture

_RIDGE = 1e-13  # keeps AᴴA invertible when two directions coincide


class Tangent(NamedTuple):
    """Steering vectors of L sources, and their derivatives along I parameters.

    Attributes:
        ideal: A₀, before coupling and gains, (..., N, L).
        slopes: s, the phase rates, (..., I, N, L).
        steering: A, (..., channels, L).
        pseudo_inverse: A⁺, (..., L, channels).
        absorbed: A⁺ ∂A/∂θ_i, the part that other waveforms could mimic, (..., I, L, L).
        visible: Π⊥ ∂A/∂θ_i, the part that they could not, (..., I, channels, L).
    """

    ideal: Complex
    slopes: Real
    steering: Complex
    pseudo_inverse: Complex
    absorbed: Complex
    visible: Complex

    def information(self, energy: Complex) -> Real:
        """The conditional FIM (..., I, I), with the waveforms eliminated.

        J_ij = 2 Re tr[(∂A/∂θ_i)ᴴ Π⊥ (∂A/∂θ_j) E], for `energy` E = T P / σ² of shape (..., L, L).
        """
        weighted = self.visible @ (2 * energy)[..., None, :, :]
        return _as_real_rows(self.visible) @ _as_real_rows(weighted).mT

    def score(self, matrix: Complex) -> Real:
        """Re tr[(Π⊥ ∂A/∂θ_i)ᴴ X], shape (..., I), for X of shape (..., channels, L)."""
        return np.vecdot(_as_real_rows(self.visible), _as_real_rows(matrix)[..., None, :])


def linearise(aperture: Aperture, uv: Real, errors: Real | None = None) -> Tangent:
    """The tangent at directions (..., L, 2), along (u₁, v₁, u₂, …).

    Given `errors` (..., K), the ports are displaced by those multiples of the aperture's error
    modes, and the K multiples follow as further parameters. Coupling is held as it is.
    """
    phase_positions = aperture.phase_positions
    if errors is None:
        slopes = _direction_slopes(phase_positions, uv.shape[-2])
    else:
        phase_positions = phase_positions + np.tensordot(errors, aperture.error_modes, axes=1)
        parts = [
            _direction_slopes(phase_positions, uv.shape[-2]),
            aperture.error_modes @ uv.mT[..., None, :, :],
        ]
        batch = np.broadcast_shapes(*(part.shape[:-3] for part in parts))
        slopes = np.concatenate([np.broadcast_to(p, batch + p.shape[-3:]) for p in parts], axis=-3)
    ideal = np.exp(1j * (phase_positions @ uv.mT))
    derivatives = slopes * (1j * ideal[..., None, :, :])
    if aperture.mixing is not None:
        derivatives = aperture.mixing[..., None, :, :] @ derivatives
    steering = aperture.mix(ideal)
    inverse = pseudo_inverse(steering)
    absorbed = inverse[..., None, :, :] @ derivatives
    visible = derivatives - steering[..., None, :, :] @ absorbed
    return Tangent(ideal, slopes, steering, inverse, absorbed, visible)


def pseudo_inverse(steering: Complex) -> Complex:
    """A⁺ = (AᴴA)⁻¹Aᴴ for steering matrices (..., channels, L) with entries near unit size."""
    transposed = adjoint(steering)
    gram = transposed @ steering + _ridge(*steering.shape[-2:])
    return np.linalg.inv(gram) @ transposed


def _direction_slopes(phase_positions: Real, count: int) -> Real:
    """s[(l, p), n, m] = phase_positions[n, p] where l = m, and zero elsewhere."""
    slopes = phase_positions.mT[..., None, :, :, None] * _own_source(count)
    return slopes.reshape(*slopes.shape[:-4], 2 * count, *slopes.shape[-2:])


def _as_real_rows(matrices: Complex) -> Real:
    """Flatten the last two axes to real rows, whose dot product is Re tr(XᴴY)."""
    return matrices.reshape(*matrices.shape[:-2], -1).view(float)


@cache
def _own_source(count: int) -> Real:
    return np.eye(count)[:, None, None, :]


@cache
def _ridge(channels: int, count: int) -> Real:
    return _RIDGE * channels * np.eye(count)
