"""One look's part of the cost, to second order: the loop at the heart of every fit."""

from typing import NamedTuple

import numpy as np

from fas.arrays import Complex, Real
from fas.kernels.compiling import (
    Complexes3,
    Complexes4,
    Indices1,
    Kernel,
    Reals1,
    Reals2,
    Reals3,
    inner,
)
from fas.kernels.matrices import add_to, conjugate_transpose, positive_part, put
from fas.response.linearisation import add_information, derivatives_of, projected
from fas.response.manifold import Ports
from fas.response.rays import LAYERS, waves_of


class Expansion(NamedTuple):
    """The cost (B,), its gradient (B, I) and its Gauss-Newton Hessian (B, I, I)."""

    cost: Reals1
    gradient: Reals2
    hessian: Reals3


class Data(NamedTuple):
    """A `State` as kernels take it: T (F,), T R̂ / σ̂² (F, N, N), and its trace (F,)."""

    snapshots: Reals1
    energy: Complexes3
    total: Reals1


class Model(NamedTuple):
    """What a row of parameters holds: so many paths, of so many parameters, and echoes' hosts."""

    paths: int
    width: int
    hosts: Indices1


class Signal(NamedTuple):
    """The waveforms' energy T P / σ² (B, L, L) without their noise, and the FIM (B, I, I) of it."""

    energy: Complexes3
    information: Reals3


NO_SIGNAL = Signal(np.empty((0, 0, 0), complex), np.empty((0, 0, 0)))


@Kernel
def add_look(
    expansion: Expansion,
    signal: Signal,
    parameters: Reals2,
    frames: Indices1,
    model: Model,
    data: Data,
    ports: Ports,
    patterns: Complexes4,
    prior: Reals1,
) -> None:
    """Add a look to the expansion at each row, and to the `signal` unless that is empty.

    With Z = R A⁺ᴴ, the cost is tr R − tr AᴴZ, its gradient −2 Re tr[(Π⊥ ∂A)ᴴ Z], and its Hessian
    the FIM of the fitted energy A⁺Z. Noise alone adds T A⁺A⁺ᴴ to that energy. Row b belongs to
    `frames[b]`, unless there is only one frame. With the look that has the position errors comes
    their `prior`, as `Likelihood.prior_curvature` gives it.
    """
    first_gain = model.width * model.paths
    for row in range(len(parameters)):
        for place in range(len(prior)):
            expansion.hessian[row, place, place] += prior[place]
            if len(signal.energy):
                signal.information[row, place, place] += prior[place]
            if place >= first_gain + 2 * len(model.hosts):
                expansion.cost[row] += parameters[row, place] ** 2 / 2
                expansion.gradient[row, place] += parameters[row, place]
        frame = frames[row] if len(data.total) > 1 else 0
        waves = _waves_at(parameters[row], model, ports, patterns[row % len(patterns)])
        response, at_ports, shares = derivatives_of(
            waves, model.width, model.hosts, parameters[row, first_gain:], ports.shifts
        )
        steering, inverse, _, columns = projected(response, at_ports, ports.mixing)
        weights, visible = conjugate_transpose(inverse), conjugate_transpose(columns)
        matched = data.energy[frame] @ weights
        fitted, pulls, overlaps = inverse @ matched, visible @ matched, visible @ columns
        explained = 0.0
        for source in range(len(fitted)):
            for channel in range(len(steering)):
                explained += (steering[channel, source].conjugate() * matched[channel, source]).real
            for place in range(len(shares)):
                score = shares[place, source].conjugate() * pulls[place, source]
                expansion.gradient[row, place] -= 2 * score.real
        expansion.cost[row] += data.total[frame] - explained
        sharing = conjugate_transpose(shares)
        add_information(expansion.hessian[row], overlaps, shares @ fitted @ sharing)
        if len(signal.energy):
            add_to(fitted, inverse @ weights, -data.snapshots[frame])
            energy = positive_part(fitted)
            put(signal.energy[row], energy)
            add_information(signal.information[row], overlaps, shares @ energy @ sharing)


@inner
def _waves_at(row: Real, model: Model, ports: Ports, pattern: Complex) -> Complex:
    points = np.empty((model.paths, 3))
    for path in range(model.paths):
        points[path, 2] = ports.focus_per_m
        for axis in range(model.width):
            points[path, axis] = row[model.width * path + axis]
    offsets_m, (shifted, steps_m) = ports.offsets_m.copy(), ports.shifts
    for mode, port in enumerate(shifted):
        for axis in range(2):
            offsets_m[port, axis] += row[len(row) - len(shifted) + mode] * steps_m[mode, axis]
    return waves_of(ports.wavenumber, offsets_m, ports.heights_m, points, pattern, LAYERS)
