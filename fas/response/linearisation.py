"""The manifold to first order, which bounds, layout design and estimation all build on.

Every parameter θ_i, whether a direction cosine, an inverse range, an echo's gain or a port's
position error, changes the logarithm of path p's wave at port n at some rate s_i[n, p]. So
∂A/∂θ_i = M (s_i ∘ A₀) Γ, where A₀ holds the waves and Γ adds each echo to its source, and one
formula gives the information about any set of parameters.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from fas.arrays import Complex, Real, adjoint
from fas.response.manifold import Aperture
from fas.response.wave import Wave

_RIDGE = 1e-13  # keeps AᴴA invertible when two directions coincide


class Echoes(NamedTuple):
    """The last K of P paths, which repeat the waveforms of the first L.

    Attributes:
        hosts: The source that each repeats.
        gains: Each one's amplitude over its source's, at the centre, (..., K).
    """

    hosts: tuple[int, ...]
    gains: Complex

    def routing(self, paths: int) -> Complex:
        """Γ, (..., P, L): how much of each path each source's steering vector holds."""
        count = paths - len(self.hosts)
        direct = np.broadcast_to(np.eye(count), (*self.gains.shape[:-1], count, count))
        return np.concatenate([direct, self.gains[..., None] * np.eye(count)[self.hosts,]], -2)


class Tangent(NamedTuple):
    """Steering vectors of L sources, and their derivatives along I parameters.

    Their phases are zero at the aperture's centre; see `Aperture.centre_phasors`.

    Attributes:
        wave: Its response is A₀, for P paths, (..., N, P).
        slopes: s, (..., I, N, P).
        steering: A, (..., channels, L).
        pseudo_inverse: A⁺, (..., L, channels).
        absorbed: A⁺ ∂A/∂θ_i, the part that other waveforms could mimic, (..., I, L, L).
        visible: Π⊥ ∂A/∂θ_i, the part that they could not, (..., I, channels, L).
    """

    wave: Wave
    slopes: Complex
    steering: Complex
    pseudo_inverse: Complex
    absorbed: Complex
    visible: Complex

    def information(self, energy: Complex, other: "Tangent | None" = None) -> Real:
        """The conditional FIM (..., I, I), with the waveforms eliminated.

        J_ij = 2 Re tr[(∂A/∂θ_i)ᴴ Π⊥ (∂A/∂θ_j) E], for `energy` E = T P / σ² of shape (..., L, L).
        With `other`, j runs over that tangent's parameters.
        """
        weighted = _each_times((other or self).visible, 2 * energy)
        return _as_real_rows(self.visible) @ _as_real_rows(weighted).mT

    def along(self, changes: Sequence[Complex], echoes: Echoes | None = None) -> "Tangent":
        """The tangent along given changes of each path's steering, each (..., K, channels, P)."""
        batch = self.steering.shape[:-2]
        stacked = [np.broadcast_to(change, batch + change.shape[-3:]) for change in changes]
        derivatives = np.concatenate(stacked, axis=-3)
        if echoes is not None:
            derivatives = _each_times(derivatives, echoes.routing(derivatives.shape[-1]))
        absorbed = self.pseudo_inverse[..., None, :, :] @ derivatives
        visible = derivatives - self.steering[..., None, :, :] @ absorbed
        return self._replace(absorbed=absorbed, visible=visible)

    def score(self, matrix: Complex) -> Real:
        """Re tr[(Π⊥ ∂A/∂θ_i)ᴴ X], shape (..., I), for X of shape (..., channels, L)."""
        return np.vecdot(_as_real_rows(self.visible), _as_real_rows(matrix)[..., None, :])


def linearise(
    aperture: Aperture,
    points: Real,
    errors: Real | None = None,
    *,
    ranged: bool = False,
    echoes: Echoes | None = None,
) -> Tangent:
    """The tangent at points (..., P, 2 or 3), with the coupling held as it is.

    The parameters are, in this order:

    - each path's u, v and, if `ranged`, inverse range;
    - the real and imaginary part of each gain of the `echoes`;
    - the `errors` (..., K): the multiples of the aperture's error modes that displace the ports.
    """
    modes_m = displacements_m = None
    if errors is not None:
        modes_m = aperture.error_modes / aperture.wavenumber
        displacements_m = np.tensordot(errors, modes_m, axes=1)
    wave = aperture.wave(points, displacements_m)
    parts = [_each_on_its_own_path(wave.by_source(ranged=ranged))]
    if echoes is not None:
        parts.append(_gain_slopes(echoes, *wave.response.shape[-2:]))
    if modes_m is not None:
        by_port = wave.by_port()[..., None, :, :, :]
        parts.append((modes_m.mT[..., None] * by_port).sum(axis=-3))
    slopes = parts[0]
    if len(parts) > 1:
        batch = np.broadcast_shapes(*(part.shape[:-3] for part in parts))
        slopes = np.concatenate([np.broadcast_to(p, batch + p.shape[-3:]) for p in parts], axis=-3)

    at_ports = wave.response
    derivatives: Complex = slopes * at_ports[..., None, :, :]
    if echoes is not None:
        routing = echoes.routing(points.shape[-2])
        at_ports = at_ports @ routing
        derivatives = _each_times(derivatives, routing)
    if aperture.mixing is not None:
        derivatives = aperture.mixing[..., None, :, :] @ derivatives
    steering = aperture.mix(at_ports)
    inverse = pseudo_inverse(steering)
    absorbed = inverse[..., None, :, :] @ derivatives
    visible = derivatives - steering[..., None, :, :] @ absorbed
    return Tangent(wave, slopes, steering, inverse, absorbed, visible)


def pseudo_inverse(steering: Complex) -> Complex:
    """A⁺ = (AᴴA)⁻¹Aᴴ for steering matrices (..., channels, L) with entries near unit size."""
    transposed = adjoint(steering)
    gram = transposed @ steering + _ridge(*steering.shape[-2:])
    return np.linalg.inv(gram) @ transposed


def _each_on_its_own_path(by_source: Complex) -> Complex:
    """s[(p, d), n, m] = by_source[d, n, p] where p = m, and zero elsewhere."""
    slopes = by_source[..., None, :, :, :] * _own_path(by_source.shape[-1])
    return slopes.reshape(*slopes.shape[:-4], -1, *slopes.shape[-2:])


def _gain_slopes(echoes: Echoes, ports: int, paths: int) -> Complex:
    """∂ log γ along the real and imaginary part of each γ, on its own path: (..., 2K, N, P)."""
    rates = np.array([1, 1j]) / echoes.gains[..., None]
    slopes = rates[..., None, None] * _own_path(paths)[-len(echoes.hosts) :]
    slopes = slopes.reshape(*slopes.shape[:-4], -1, 1, paths)
    return np.broadcast_to(slopes, (*slopes.shape[:-2], ports, paths))


def _each_times(stack: Complex, matrix: Complex) -> Complex:
    """Each of (..., I, N, P) times (..., P, L), as one product in place of many small ones."""
    product = stack.reshape(*stack.shape[:-3], -1, stack.shape[-1]) @ matrix
    return product.reshape(*product.shape[:-2], *stack.shape[-3:-1], -1)


def _as_real_rows(matrices: Complex) -> Real:
    """Flatten the last two axes to real rows, whose dot product is Re tr(XᴴY)."""
    return matrices.reshape(*matrices.shape[:-2], -1).view(float)


@cache
def _own_path(count: int) -> Real:
    return np.eye(count)[:, None, None, :]


@cache
def _ridge(channels: int, count: int) -> Real:
    return _RIDGE * channels * np.eye(count)
