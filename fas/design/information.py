"""The D-optimal criterion and its analytic gradient."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fas.arrays import Complex, Real, stacked
from fas.bounds import point_information
from fas.design.terms import Term
from fas.kernels.compiling import Complexes3, Kernel, Mask2, Reals1, Reals3, inner
from fas.kernels.matrices import add_to, conjugate_transpose, eliminate, invert, substitute
from fas.response.linearisation import NO_MIXING, add_information, derivatives_of, projected
from fas.response.manifold import NO_SHIFTS, Aperture, Manifold, Shifts
from fas.response.rays import BY_PORT, BY_SOURCE, LAYERS, pullback, waves_of
from fas.sources import Sources

_INFORMATION_FLOOR = 1e-6  # ε


class _Samples(NamedTuple):
    """The prior as the kernel takes it. L_D is a weighted sum of log dets of B blocks of the FIM.

    Attributes:
        wavenumber: k.
        points: (Q, L, 3).
        energy: T P / σ² in the refinement state, (Q, L, L).
        known: J_seed + εI, (Q, S, S).
        errors_m: (Q, N, 2), or none.
        shifts: The position errors that count as unknowns.
        kept: The sources' parameters in each block, (B, S).
        shares: Each block's weight, (B,). A Schur complement's log det is a difference.
    """

    wavenumber: float
    points: Reals3
    energy: Complexes3
    known: Reals3
    errors_m: Reals3
    shifts: Shifts
    kept: Mask2
    shares: Reals1


@dataclass(frozen=True, eq=False)
class MeanLogDet:
    """L_D = mean over the prior of log det(J_seed + J_refinement + εI), for layouts (..., N, 2).

    With a `range_weight` of w, the share w of L_D is taken with the sources' ranges unknown.

    Attributes:
        manifold: The array's response, flat and with no patterns or stages' errors.
        standby_m: Any layout of all the ports, (N, 2).
        prior: Q samples of L sources.
        seed: The seed's aperture, from whose centre they are seen.
        snapshots: T of the seed state and of the refinement state.
        hybrid: Count the manifold's random position errors as unknowns.
        errors_m: Displacements to add for each sample, (Q, N, 2); the coupling is held.
        range_weight: w, from 0 to 1.
    """

    manifold: Manifold
    standby_m: Real
    prior: Sources
    seed: Aperture
    snapshots: tuple[float, float]
    hybrid: bool = False
    errors_m: Real | None = None
    range_weight: float = 0.0

    def __call__(self, layouts: Real, *, with_gradient: bool = True) -> Term:
        """L_D at layouts in wavelengths. Without its gradient, which is then 0, it costs half."""
        assert layouts.shape[-2:] == self.standby_m.shape
        batch, manifold = layouts.shape[:-2], self.manifold
        layouts_m = stacked(layouts, batch) * manifold.wavelength_m
        mixing = manifold.mixing(layouts_m)
        mixing = NO_MIXING if mixing is None else stacked(mixing, layouts_m.shape[:1])
        values, by_port = np.zeros(len(layouts_m)), np.zeros(layouts_m.shape)
        by_mixing = np.zeros(mixing.shape, complex)
        offsets_m = layouts_m - self.seed.centre_m
        _add_means(offsets_m, mixing, self._samples, with_gradient, values, by_port, by_mixing)
        if with_gradient and manifold.coupling is not None:
            by_port += manifold.mixing_pullback(layouts_m, by_mixing)
        return Term(values.reshape(batch), by_port.reshape(layouts.shape) * manifold.wavelength_m)

    @cached_property
    def _samples(self) -> _Samples:
        prior, weight, batch = self.prior, self.range_weight, self.prior.uv.shape[:1]
        seed = point_information(self.seed, prior, self.snapshots[0], ranged=weight > 0)
        kept = [[1, 1, 1], [0, 0, 1], [1, 1, 0]] if weight else [[1, 1]]
        return _Samples(
            float(self.seed.wavenumber),
            prior.points,
            stacked(self.snapshots[1] * self.seed.at_centre(prior.uv, prior.snr), batch),
            seed + _INFORMATION_FLOOR * np.eye(seed.shape[-1]),
            np.empty((0, 0, 0)) if self.errors_m is None else self.errors_m,
            self.manifold.at(self.standby_m).shifts if self.hybrid else NO_SHIFTS,
            np.tile(kept, prior.count).astype(bool),
            np.array([weight, -weight, 1 - weight] if weight else [1.0], float) / len(prior.uv),
        )


@Kernel
def _add_means(
    offsets_m: Reals3,
    mixings: Complexes3,
    samples: _Samples,
    with_gradient: bool,
    values: Reals1,
    by_port: Reals3,
    by_mixing: Complexes3,
) -> None:
    """Add up each layout's L_D, and its gradients along the ports and the mixing M.

    They run the FIM's formula backwards. With W = J⁻¹, and X, Y and E as `Tangent` has them,

        d log det J = Re tr(Uᴴ dX) − Re tr[(U (A⁺X)ᴴ)ᴴ dA] + Re tr(Zᴴ dY),
        U = 4 Π⊥ X (W ∘ Y E Yᴴ),   Z = 4 (W ∘ Xᴴ Π⊥ X) Y E.
    """
    flat_m, width = np.zeros(offsets_m.shape[1]), samples.kept.shape[1] // samples.points.shape[1]
    no_pattern, no_hosts = np.empty((0, 0, 0), np.complex128), np.empty(0, np.int64)
    for layout in range(len(offsets_m)):
        mixing = mixings[layout % len(mixings)]
        for sample in range(len(samples.points)):
            ports_m, points = offsets_m[layout].copy(), samples.points[sample]
            if len(samples.errors_m):
                add_to(ports_m, samples.errors_m[sample], 1.0)
            waves = waves_of(samples.wavenumber, ports_m, flat_m, points, no_pattern, LAYERS)
            response, at_ports, shares = derivatives_of(
                waves, width, no_hosts, flat_m[:0], samples.shifts
            )
            _, _, absorbed, columns = projected(response, at_ports, mixing)
            overlaps = conjugate_transpose(columns) @ columns
            weighted = shares @ samples.energy[sample]
            shared = weighted @ conjugate_transpose(shares)
            frame = np.zeros(shared.shape)
            add_information(frame, overlaps, shared)
            add_to(frame, samples.known[sample], 1.0)
            value, weights = _log_dets(frame, samples)
            values[layout] += value
            if not with_gradient:
                continue
            by_columns = columns @ _scaled(shared, weights)
            against_steering = by_columns @ conjugate_transpose(absorbed)
            if len(mixing):
                add_to(by_mixing[layout], by_columns @ conjugate_transpose(at_ports), 1.0)
                add_to(by_mixing[layout], against_steering @ conjugate_transpose(response), -1.0)
                by_columns = conjugate_transpose(mixing) @ by_columns
                against_steering = conjugate_transpose(mixing) @ against_steering
            by_shares = _scaled(overlaps, weights) @ weighted
            pulls = _on_layers(waves, samples.shifts, against_steering, by_columns, by_shares)
            for port in range(len(ports_m)):
                for source in range(len(points)):
                    own = pulls[port, source]
                    pull = pullback(samples.wavenumber, ports_m[port], points[source], own)
                    by_port[layout, port, 0] += pull.real
                    by_port[layout, port, 1] += pull.imag


@inner
def _log_dets(frame: Real, samples: _Samples) -> tuple[float, Real]:
    """The weighted sum of the blocks' log dets, and its slopes W (I, I) along a FIM's entries.

    The errors come last, have a prior of N(0, I), and are eliminated. The Schur complement is a
    minimum over the errors that best disguise each parameter, which may so be held fixed.
    """
    size, known = len(frame), samples.kept.shape[1]
    for error in range(known, size):
        frame[error, error] += 1
    eliminate(frame, size - known)
    total, weights, block = 0.0, np.zeros((known, known)), np.empty((known, known))
    for part, share in enumerate(samples.shares):
        kept = samples.kept[part]
        for row in range(known):
            for column in range(row + 1):
                entry = frame[row, column] if kept[row] and kept[column] else 1.0 * (row == column)
                block[row, column] = block[column, row] = entry
        total += share * invert(block)
        for row in range(known):
            block[row, row] *= kept[row]
        add_to(weights, block, share)
    if size == known:
        return total, weights
    disguised = np.zeros((known, size))
    for row in range(known):
        disguised[row, row] = 1
        substitute(frame, disguised[row], size - known)
    return total, disguised.T @ (weights @ disguised)


@inner
def _scaled(matrix: Complex, weights: Real) -> Complex:
    """4 W ∘ matrix."""
    result = np.empty(matrix.shape, np.complex128)
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            result[row, column] = 4 * weights[row, column] * matrix[row, column]
    return result


@inner
def _on_layers(
    waves: Complex,
    shifts: Shifts,
    against_steering: Complex,
    by_columns: Complex,
    by_shares: Complex,
) -> Complex:
    """The weights (N, L, `LAYERS` − 1) for `pullback`, from those on −A₀, X and Y.

    Each entry of X or Y that depends on a port is a slope of log a, times a.
    """
    _, ports, count = waves.shape
    first_error = len(by_shares) - len(shifts.ports)
    width, pulls = first_error // count, np.zeros((ports, count, LAYERS - 1), np.complex128)
    for source in range(count):
        for mode in range(len(shifts.ports)):
            for axis in range(2):
                weight = shifts.steps_m[mode, axis] * by_shares[first_error + mode, source]
                pulls[shifts.ports[mode], source, BY_PORT + axis] += weight
        for port in range(ports):
            own, wave = pulls[port, source], waves[0, port, source]
            own[0] = -against_steering[port, source].conjugate() * wave
            for axis in range(width):
                own[BY_SOURCE + axis] = by_columns[port, width * source + axis]
            for layer in range(1, len(own)):
                own[layer] = own[layer].conjugate() * wave
                own[0] += own[layer] * waves[layer, port, source]
    return pulls
