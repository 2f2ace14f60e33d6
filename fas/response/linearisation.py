"""The manifold to first order, which bounds, layout design and estimation all build on.

A direction cosine, an inverse range or an echo's gain changes one path's wave, and a position error
changes one port. So each derivative of the steering matrix has rank one, ∂A/∂θ_i = x_i y_iᵀ, and
one formula gives the information about any set of parameters.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fas.arrays import Complex, Indices, Real, adjoint, stacked, times_each
from fas.errors import InputError
from fas.kernels.compiling import Complexes3, Complexes4, Indices1, Kernel, Reals2, inner
from fas.kernels.matrices import add_to, conjugate_transpose, invert, put
from fas.response.manifold import NO_SHIFTS, Aperture, Shifts
from fas.response.rays import BY_PORT, BY_SOURCE
from fas.response.wave import Wave

NO_HOSTS = np.empty(0, np.int64)
NO_MIXING = np.empty((1, 0, 0), complex)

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
        routing = np.zeros((*self.gains.shape[:-1], paths, count), complex)
        routing[..., range(count), range(count)] = 1
        routing[..., range(count, paths), self.hosts] = self.gains
        return routing


class Tangent(NamedTuple):
    """Steering vectors of L sources, and their derivatives x_i y_iᵀ along I parameters.

    Their phases are zero at the aperture's centre; see `Aperture.centre_phasors`.

    Attributes:
        shares: Y, whose rows y_i say how much of x_i each source takes, (..., I, L).
        steering: A, (..., channels, L).
        pseudo_inverse: A⁺, (..., L, channels).
        columns: Π⊥ X, the part of X that other waveforms could not mimic, (..., channels, I).
    """

    shares: Complex
    steering: Complex
    pseudo_inverse: Complex
    columns: Complex

    @property
    def visible(self) -> Complex:
        """Π⊥ ∂A/∂θ_i in full, (..., I, channels, L)."""
        return self.columns.mT[..., None] * self.shares[..., None, :]

    def information(self, energy: Complex) -> Real:
        """The conditional FIM (..., I, I), with the waveforms eliminated.

        J = 2 Re[(Xᴴ Π⊥ X) ∘ (Y E Yᴴ)ᵀ], for `energy` E = T P / σ² of shape (..., L, L).
        """
        shared = self.shares @ energy @ adjoint(self.shares)
        return 2 * (self.columns.mT @ self.columns.conj() * shared).real

    def score(self, matrix: Complex) -> Real:
        """Re tr[(Π⊥ ∂A/∂θ_i)ᴴ Z], shape (..., I), for Z of shape (..., channels, L)."""
        return np.vecdot(self.columns.mT, self.shares.conj() @ matrix.mT).real

    def unabsorbed(self, changes: Sequence[Complex], echoes: Echoes | None = None) -> Complex:
        """As `visible`, for any changes of each path's steering, each (..., K, channels, P)."""
        batch = self.steering.shape[:-2]
        each = [
            c if c.shape[:-3] == batch else np.broadcast_to(c, batch + c.shape[-3:])
            for c in changes
        ]
        whole = np.concatenate(each, axis=-3)
        if echoes is not None:
            whole = whole @ echoes.routing(whole.shape[-1])[..., None, :, :]
        return whole - times_each(self.steering, times_each(self.pseudo_inverse, whole))


def linearise(
    aperture: Aperture,
    wave: Wave,
    *,
    ranged: bool = False,
    echoes: Echoes | None = None,
    hybrid: bool = False,
) -> Tangent:
    """The tangent at an aperture's wave from P paths, with the coupling held as it is.

    The parameters are, in this order:

    - each path's u, v and, if `ranged`, inverse range;
    - the real and imaginary part of each gain of the `echoes`;
    - if `hybrid`, the multiples of the aperture's error modes that displace the ports.
    """
    batch, channels, paths = wave.batch, aperture.channels, wave.points.shape[-2]
    if channels == 0:
        raise InputError("The aperture has no channels.")
    if aperture.mixing is not None and aperture.mixing.ndim > 2:
        batch = np.broadcast_shapes(batch, aperture.mixing.shape[:-2])
    waves, shifts = stacked(wave.layers, batch, 3), aperture.shifts if hybrid else NO_SHIFTS
    hosts, gains = NO_HOSTS, np.empty((len(waves), 0))
    if echoes is not None:
        hosts, gains = np.array(echoes.hosts), stacked(echoes.gains, batch, 1).copy().view(float)
    count, size = paths - len(hosts), (2 + ranged) * paths + 2 * len(hosts) + len(shifts.ports)
    shapes = (size, count), (channels, count), (count, channels), (channels, size)
    parts = [np.empty((len(waves), *shape), complex) for shape in shapes]
    mixing = NO_MIXING if aperture.mixing is None else stacked(aperture.mixing, batch)
    _fill_tangents(waves, mixing, 2 + ranged, hosts, gains, shifts, *parts)
    return Tangent(*(part.reshape(batch + part.shape[1:]) for part in parts))


def pseudo_inverse(steering: Complex) -> Complex:
    """A⁺ = (AᴴA)⁻¹Aᴴ for a steering matrix (channels, L) with entries near unit size."""
    ridge = _RIDGE * len(steering) * np.eye(steering.shape[1])
    return np.linalg.solve(adjoint(steering) @ steering + ridge, adjoint(steering))


@inner
def derivatives_of(
    waves: Complex, width: int, hosts: Indices, gains: Real, shifts: Shifts
) -> tuple[Complex, Complex, Complex]:
    """A₀ (N, L), X (N, I) and Y (I, L) at the ports, from `waves_of`, in `linearise`'s order.

    Each point has `width` parameters, and each gain is given as its real and imaginary part.
    """
    _, ports, paths = waves.shape
    count, first_error = paths - len(hosts), width * paths + 2 * len(hosts)
    response = np.zeros((ports, count), np.complex128)
    at_ports = np.zeros((ports, first_error + len(shifts.ports)), np.complex128)
    shares = np.zeros((first_error + len(shifts.ports), count), np.complex128)
    for path in range(paths):
        source, gain, echo = path, 1 + 0j, path - count
        if echo >= 0:
            source, gain = hosts[echo], complex(gains[2 * echo], gains[2 * echo + 1])
            real = width * paths + 2 * echo
            shares[real, source], shares[real + 1, source] = 1 + 0j, 1j
            for port in range(ports):
                at_ports[port, real] = at_ports[port, real + 1] = waves[0, port, path]
        for axis in range(width):
            shares[width * path + axis, source] = gain
        for port in range(ports):
            response[port, source] += gain * waves[0, port, path]
            for axis in range(width):
                slope = waves[BY_SOURCE + axis, port, path]
                at_ports[port, width * path + axis] = slope * waves[0, port, path]
        for mode in range(len(shifts.ports)):
            port = shifts.ports[mode]
            slope = shifts.steps_m[mode, 0] * waves[BY_PORT, port, path]
            slope += shifts.steps_m[mode, 1] * waves[BY_PORT + 1, port, path]
            at_ports[port, first_error + mode] = 1
            shares[first_error + mode, source] += gain * slope * waves[0, port, path]
    return response, at_ports, shares


@inner
def projected(
    response: Complex, at_ports: Complex, mixing: Complex
) -> tuple[Complex, Complex, Complex, Complex]:
    """A, A⁺, A⁺ X and Π⊥ X, from A₀ and X at the ports. A mixing of no columns stands for I."""
    steering = mixing @ response if mixing.shape[1] else response
    columns = mixing @ at_ports if mixing.shape[1] else at_ports.copy()
    transposed = conjugate_transpose(steering)
    gram = transposed @ steering
    for source in range(len(gram)):
        gram[source, source] += _RIDGE * len(steering)
    invert(gram)
    inverse = gram @ transposed
    absorbed = inverse @ columns
    add_to(columns, steering @ absorbed, -1.0)
    return steering, inverse, absorbed, columns


@inner
def add_information(total: Real, overlaps: Complex, shared: Complex) -> None:
    """Add `Tangent.information` to a matrix's corner, from Xᴴ Π⊥ X and Y E Yᴴ."""
    for row in range(len(shared)):
        for column in range(len(shared)):
            total[row, column] += 2 * (overlaps[row, column] * shared[column, row]).real


@Kernel
def _fill_tangents(
    waves: Complexes4,
    mixings: Complexes3,
    width: int,
    hosts: Indices1,
    gains: Reals2,
    shifts: Shifts,
    shares: Complexes3,
    steering: Complexes3,
    inverse: Complexes3,
    columns: Complexes3,
) -> None:
    for row in range(len(waves)):
        response, at_ports, own_shares = derivatives_of(
            waves[row], width, hosts, gains[row], shifts
        )
        parts = projected(response, at_ports, mixings[row % len(mixings)])
        put(shares[row], own_shares)
        put(steering[row], parts[0])
        put(inverse[row], parts[1])
        put(columns[row], parts[3])
