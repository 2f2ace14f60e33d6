"""The manifold to first order, which bounds, layout design and estimation all build on.

A direction cosine, an inverse range or an echo's gain changes one path's wave, and a position error
changes one port. So each derivative of the steering matrix has rank one, ∂A/∂θ_i = x_i y_iᵀ, and
one formula gives the information about any set of parameters.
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
    """Steering vectors of L sources, and their derivatives x_i y_iᵀ along I parameters.

    Their phases are zero at the aperture's centre; see `Aperture.centre_phasors`.

    Attributes:
        wave: Its response is A₀, for P paths, (..., N, P).
        at_ports: Each x_i before the mixing, (..., N, I).
        shares: Y, whose rows y_i say how much of x_i each source takes, (..., I, L).
        steering: A, (..., channels, L).
        pseudo_inverse: A⁺, (..., L, channels).
        absorbed: A⁺ X, the part that other waveforms could mimic, (..., L, I).
        columns: Π⊥ X, the part that they could not, (..., channels, I).
    """

    wave: Wave
    at_ports: Complex
    shares: Complex
    steering: Complex
    pseudo_inverse: Complex
    absorbed: Complex
    columns: Complex

    @property
    def visible(self) -> Complex:
        """Π⊥ ∂A/∂θ_i in full, (..., I, channels, L)."""
        return self.columns.mT[..., None] * self.shares[..., None, :]

    def information(self, energy: Complex) -> Real:
        """The conditional FIM (..., I, I), with the waveforms eliminated.

        J = 2 Re[(Xᴴ Π⊥ X) ∘ (Y E Yᴴ)ᵀ], for `energy` E = T P / σ² of shape (..., L, L).
        """
        return 2 * (self.columns.mT @ self.columns.conj() * self.shared(energy)).real

    def shared(self, energy: Complex) -> Complex:
        """Y E Yᴴ, (..., I, I)."""
        return self.shares @ energy @ adjoint(self.shares)

    def score(self, matrix: Complex) -> Real:
        """Re tr[(Π⊥ ∂A/∂θ_i)ᴴ Z], shape (..., I), for Z of shape (..., channels, L)."""
        return np.vecdot(self.columns.mT, self.shares.conj() @ matrix.mT).real

    def unabsorbed(self, changes: Sequence[Complex], echoes: Echoes | None = None) -> Complex:
        """As `visible`, for any changes of each path's steering, each (..., K, channels, P)."""
        batch = self.steering.shape[:-2]
        stacked = [np.broadcast_to(change, batch + change.shape[-3:]) for change in changes]
        whole = np.concatenate(stacked, axis=-3)
        if echoes is not None:
            whole = _each_times(whole, echoes.routing(whole.shape[-1]))
        absorbed = self.pseudo_inverse[..., None, :, :] @ whole
        return whole - self.steering[..., None, :, :] @ absorbed


def information_between(first: Complex, second: Complex, energy: Complex) -> Real:
    """The block (..., I, K) of the FIM for visible changes (..., I or K, channels, L)."""
    return _as_real_rows(first) @ _as_real_rows(_each_times(second, 2 * energy)).mT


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
    response, paths = wave.response, points.shape[-2]
    by_point = wave.by_source(ranged=ranged) * response[..., None, :, :]
    at_ports: Complex = by_point.swapaxes(-3, -2).mT.reshape(*response.shape[:-1], -1)
    shares: Complex = _own_path(paths, 2 + ranged)
    if echoes is not None or modes_m is not None:
        parts = [(at_ports, shares)]
        if echoes is not None:
            parts.append(_along_gains(response, echoes.hosts))
        if modes_m is not None:
            parts.append(_along_errors(wave, modes_m))
        at_ports = _joined([columns for columns, _ in parts], axis=-1)
        shares = _joined([rows for _, rows in parts], axis=-2)
    if echoes is not None:
        routing = echoes.routing(paths)
        response = response @ routing
        shares = shares @ routing

    steering = aperture.mix(response)
    mixed = aperture.mix(at_ports)
    inverse = pseudo_inverse(steering)
    absorbed = inverse @ mixed
    return Tangent(wave, at_ports, shares, steering, inverse, absorbed, mixed - steering @ absorbed)


def pseudo_inverse(steering: Complex) -> Complex:
    """A⁺ = (AᴴA)⁻¹Aᴴ for steering matrices (..., channels, L) with entries near unit size."""
    transposed = adjoint(steering)
    gram = transposed @ steering + _ridge(*steering.shape[-2:])
    return np.linalg.inv(gram) @ transposed


def _along_gains(response: Complex, hosts: tuple[int, ...]) -> tuple[Complex, Complex]:
    """X (..., N, 2K) and y (2K, P) of each gain's two parts: its echo's wave, in its host."""
    paths = response.shape[-1]
    shares = np.eye(paths)[hosts, None] * np.array([[1], [1j]])
    return response[..., -len(hosts) :].repeat(2, axis=-1), shares.reshape(-1, paths)


def _along_errors(wave: Wave, modes_m: Real) -> tuple[Complex, Complex]:
    """X (N, K) and y (..., K, P) of modes (K, N, 2), of which each displaces one port."""
    by_port = wave.by_port() * wave.response[..., None, :, :]
    flat = by_port.reshape(*by_port.shape[:-3], -1, by_port.shape[-1])
    displaced = np.any(modes_m, axis=-1).T.astype(complex)
    return displaced, modes_m.mT.reshape(len(modes_m), flat.shape[-2]) @ flat


def _joined(parts: Sequence[Complex], axis: int) -> Complex:
    """Matrices side by side or one above another, over the leading axes of the fullest."""
    batch = max((part.shape[:-2] for part in parts), key=len)
    return np.concatenate([np.broadcast_to(p, batch + p.shape[-2:]) for p in parts], axis=axis)


def _each_times(stack: Complex, matrix: Complex) -> Complex:
    """Each of (..., I, N, P) times (..., P, L), as one product in place of many small ones."""
    product = stack.reshape(*stack.shape[:-3], -1, stack.shape[-1]) @ matrix
    return product.reshape(*product.shape[:-2], *stack.shape[-3:-1], -1)


def _as_real_rows(matrices: Complex) -> Real:
    """Flatten the last two axes to real rows, whose dot product is Re tr(XᴴY)."""
    return np.ascontiguousarray(matrices).reshape(*matrices.shape[:-2], -1).view(float)


@cache
def _own_path(paths: int, width: int) -> Complex:
    return np.eye(paths, dtype=complex).repeat(width, axis=0)


@cache
def _ridge(channels: int, count: int) -> Real:
    return _RIDGE * channels * np.eye(count)
