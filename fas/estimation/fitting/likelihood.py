"""The concentrated likelihood of one or two states, for a batch of frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, reduce
from typing import NamedTuple, Self

import numpy as np

from fas.arrays import Complex, Indices, Real, adjoint
from fas.estimation.fitting.expansion import (
    NO_SIGNAL,
    Expansion,
    Model,
    Signal,
    add_look,
)
from fas.estimation.fitting.state import State
from fas.estimation.look import Look
from fas.response.linearisation import Echoes, Tangent, linearise
from fas.response.wave import NO_PATTERN, Wave, points_at

STIFFENING = 1 + 1e-12

_NO_PRIOR: Real = np.empty(0)


class Workings(NamedTuple):
    """One state at B rows of parameters.

    Attributes:
        state: Its energy is R.
        wave: Along each path.
        tangent: The manifold to first order.
        matched: R A⁺ᴴ: what goes with each source's waveform at each channel, (B, N, L).
        fitted: A⁺ R A⁺ᴴ, the waveforms' energy, (B, L, L).
    """

    state: State
    wave: Wave
    tangent: Tangent
    matched: Complex
    fitted: Complex

    @property
    def left(self) -> Complex:
        """The part of `matched` that the steering vectors do not explain."""
        return self.matched - self.tangent.steering @ self.fitted

    @property
    def signal(self) -> Complex:
        """`fitted` less the noise's share, T A⁺ A⁺ᴴ. Chance can leave it indefinite."""
        inverse = self.tangent.pseudo_inverse
        return self.fitted - self.state.snapshots[:, None, None] * (inverse @ adjoint(inverse))


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Σ_m (T_m / σ_m²) tr[Π⊥_m(η) R̂_m]: minus the log likelihood, waveforms eliminated.

    With equal noise in both states this is the paper's criterion. Weighing each by its own noise
    also makes it blind to a change of receiver gain between them.

    Parameters come in rows (B, I), ordered as `linearise` has them: the point of each source and
    then of each echo; the echoes' gains; and optionally the last state's position errors z, which
    add ½‖z‖² for their prior. Row b belongs to frame b, or, if there is one frame, every row does.

    Attributes:
        states: The looks, all seen from one centre, with the widest aperture last.
        count: The number of sources.
        ranged: Whether points have an inverse range. If not, they lie at the apertures' focus.
        hosts: For each echo, the source whose waveform it repeats.
        pinned: The sources whose inverse range stays where it starts.
    """

    states: tuple[State, ...]
    count: int
    ranged: bool = False
    hosts: tuple[int, ...] = ()
    pinned: tuple[int, ...] = ()

    @classmethod
    def of(cls, looks: Sequence[Look], count: int) -> Self:
        """The likelihood of `count` sources; the widest aperture comes last in `looks`.

        A look with too few snapshots to show its own noise is taken to have the other's.
        """
        states = [State.of(look, count) for look in looks]
        measured = [(look.n_snapshots or math.inf) > count for look in looks]
        if measured.count(True) == measured.count(False):
            short, long = measured.index(False), measured.index(True)
            states[short] = State.of(looks[short], count, states[long].noise)
        return cls(tuple(states), count)

    @property
    def frames(self) -> int:
        """The number of frames, F."""
        return len(self.finest.snapshots)

    @property
    def finest(self) -> State:
        """The state with the widest aperture."""
        return self.states[-1]

    @cached_property
    def floor(self) -> Real:
        """The cost (F,) if steering vectors could be anything, which no directions can beat."""
        return reduce(np.add, (s.eigenvalues[:, self.count :].sum(axis=1) for s in self.states))

    @cached_property
    def gap(self) -> Real:
        """λ_L − λ_{L+1} of the widest state, (F,): how firmly it holds its signal subspace."""
        return self.finest.eigenvalues[:, self.count - 1] - self.finest.eigenvalues[:, self.count]

    @property
    def width(self) -> int:
        """The number of parameters in a point."""
        return 2 + self.ranged

    @property
    def paths(self) -> int:
        """The number of sources and echoes, P."""
        return self.count + len(self.hosts)

    @property
    def first_error(self) -> int:
        """Where in a row the position errors begin."""
        return self.width * self.paths + 2 * len(self.hosts)

    @cached_property
    def model(self) -> Model:
        """The form that kernels take."""
        return Model(int(self.paths), int(self.width), np.array(self.hosts, np.int64))

    def select(self, frames: Indices | slice) -> Self:
        """Only the given frames."""
        return replace(self, states=tuple(state.select(frames) for state in self.states))

    def with_count(self, count: int) -> Self:
        """The same data and noise scale, for another number of sources and no echoes."""
        return type(self)(self.states, count, self.ranged)

    def points(self, parameters: Real) -> Real:
        """A view of every path's point, (B, P, 2 or 3), among the parameters."""
        return parameters[:, : self.width * self.paths].reshape(
            len(parameters), self.paths, self.width
        )

    def directions(self, parameters: Real) -> Real:
        """The sources' directions, (B, L, 2)."""
        return self.points(parameters)[:, : self.count, :2]

    def gains(self, parameters: Real) -> Complex:
        """The echoes' gains, (B, K)."""
        parts = parameters[:, self.width * self.paths : self.first_error]
        return parts[:, ::2] + 1j * parts[:, 1::2]

    def with_ranges(self, parameters: Real) -> tuple[Self, Real]:
        """The same model and parameters, with every path's inverse range among them and free."""
        if self.ranged:
            return replace(self, pinned=()), parameters
        points = points_at(self.points(parameters), self.finest.aperture.focus_per_m)
        rest = parameters[:, 2 * self.paths :]
        ranged = type(self)(self.states, self.count, True, self.hosts, self.pinned)
        return ranged, np.concatenate([points.reshape(len(points), -1), rest], axis=1)

    def expand(
        self, parameters: Real, rows: Indices | None = None, signal: Signal = NO_SIGNAL
    ) -> Expansion:
        """The cost to second order. `rows` says which frame each row is for, if not all.

        A `signal` gets each state's information added, and is left with the last one's energy.
        """
        (count, size), has_errors = parameters.shape, self._has_errors(parameters)
        expansion = Expansion(
            np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size))
        )
        if rows is None:
            rows = np.arange(count)
            assert self.frames in (1, count)
        for state in self.states:
            aperture, prior = state.aperture, _NO_PRIOR
            ports, pattern = aperture.ports, NO_PATTERN
            if state is self.finest:
                prior = self.prior_curvature(size)
                ports = ports._replace(shifts=aperture.shifts) if has_errors else ports
            if aperture.pattern is not None:
                pattern = self.wave(state, parameters).pattern_layers()
            add_look(
                expansion, signal, parameters, rows, self.model, state.data, ports, pattern, prior
            )
        if self.pinned:
            cost, gradient, hessian = expansion
            free = free_parameters(parameters.shape[1], self.pinned)
            return Expansion(cost, gradient * free, restricted(hessian, free))
        return expansion

    def wave(self, state: State, parameters: Real) -> Wave:
        """What one state's ports receive along each path, where the parameters put them."""
        aperture, displacements_m = state.aperture, None
        if state is self.finest and self._has_errors(parameters):
            modes_m = aperture.error_modes / aperture.wavenumber
            displacements_m = np.tensordot(parameters[:, self.first_error :], modes_m, axes=1)
        return aperture.wave(self.points(parameters), displacements_m)

    def workings(self, state: State, parameters: Real) -> Workings:
        """What `expand` works out of one state, along those of the parameters that it has."""
        wave = self.wave(state, parameters)
        tangent = linearise(
            state.aperture,
            wave,
            ranged=self.ranged,
            echoes=self.echoes(parameters),
            hybrid=state is self.finest and self._has_errors(parameters),
        )
        matched = state.energy @ adjoint(tangent.pseudo_inverse)
        return Workings(state, wave, tangent, matched, tangent.pseudo_inverse @ matched)

    def echoes(self, parameters: Real) -> Echoes | None:
        """The echoes' hosts and gains, if there are any."""
        return Echoes(self.hosts, self.gains(parameters)) if self.hosts else None

    def prior_curvature(self, size: int) -> Real:
        """That of the errors' prior, (I,). The rest get the curvature of their possible span."""
        nearest_m = self.finest.aperture.nearest_m if self.ranged else 1.0
        return _prior_curvature(size, self.paths if self.ranged else 0, nearest_m)

    def _has_errors(self, parameters: Real) -> bool:
        errors = parameters.shape[1] - self.first_error
        assert errors in (0, len(self.finest.aperture.shifts.ports))
        return errors > 0


@lru_cache(maxsize=64)
def _prior_curvature(size: int, ranged_paths: int, nearest_m: float) -> Real:
    curvature = np.ones(size)
    curvature[2 : 3 * ranged_paths : 3] = nearest_m**2
    return curvature


@cache
def free_parameters(size: int, pinned: tuple[int, ...]) -> Real:
    """Ones (I,), but for a zero at the inverse range of each pinned path."""
    free = np.ones(size)
    free[[3 * path + 2 for path in pinned]] = 0
    return free


def restricted(hessian: Real, free: Real) -> Real:
    """Hessians (B, I, I) in which the parameters that have a 0 in `free` (I,) touch no others."""
    return hessian * np.outer(free, free) + np.diag(1 - free)


def stiffened(hessian: Real) -> Real:
    """Hessians (B, I, I) with enough on the diagonal that rounding cannot make them singular."""
    return hessian * _stiffening(hessian.shape[-1])


@cache
def _stiffening(size: int) -> Real:
    return np.where(np.eye(size), STIFFENING, 1.0)
