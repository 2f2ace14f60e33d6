"""How paths move across the sky: an interacting multiple model filter (Blom and Bar-Shalom, 1988).

A path's state is its point (u, v, κ), with κ = 1/range, and the rates (u̇, v̇, κ̇/κ). It runs along
a great circle, disturbed by white acceleration. Each *mode* gives each source one of a few
strengths of that, and the looks decide the modes' odds. So a steady source is averaged over
seconds, and one that turns is followed within a look or two.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from fas.arrays import Real


class _Manoeuvre(NamedTuple):
    """How much of the speed changes in a second, how often that begins, and how long it lasts."""

    strength: float
    per_s: float
    lasts_s: float


_STEADY = 0.002
_MANOEUVRES = (
    _Manoeuvre(0.04, 0.05, 4.0),  # a bend
    _Manoeuvre(0.4, 0.05, 2.0),  # a turn
    _Manoeuvre(5.0, 0.03, 0.1),  # a corner
)
_LEAST_SPEED = math.radians(0.3)  # per second: even a source at rest may set off
_WILD_DEVIATIONS = 30.0
_HELD_VARIANCE = 1e-26  # what rounding leaves of none
_LEAST_HEIGHT = 0.1  # of w, at which a rate in (u, v) stands for an endless one on the sky
_RANGE_RATE_MEMORY_S = 30.0  # keeps the variance of κ̇/κ finite for a far source


class Measurement(NamedTuple):
    """Minus the log likelihood of a look, to second order in K weighted sums of the paths' points.

    Attributes:
        weights: (K, P).
        points: Where it was expanded, (K, 3).
        gradient: (3K,).
        information: (3K, 3K). It may be singular.
    """

    weights: Real
    points: Real
    gradient: Real
    information: Real

    def widened(self, factor: float) -> Self:
        """With so many times the variance."""
        return self._replace(gradient=self.gradient / factor, information=self.information / factor)


@dataclass(frozen=True, eq=False)
class Motion:
    """The states of P paths under each of M modes.

    Attributes:
        means: (M, 6P).
        covariances: (M, 6P, 6P).
        odds: The modes' probabilities, (M,).
        sources: For each path, a label of the source whose manoeuvres it shares.
    """

    means: Real
    covariances: Real
    odds: Real
    sources: tuple[int, ...]

    @classmethod
    def of(cls, states: Real, covariance: Real, sources: Sequence[int]) -> Self:
        """States (P, 6) with their covariance (6P, 6P), with the modes at their usual odds."""
        odds = _modes(tuple(sources)).usual_odds
        means = np.tile(states.ravel(), (len(odds), 1))
        return cls(means, np.tile(covariance, (len(odds), 1, 1)), odds, tuple(sources))

    @cached_property
    def states(self) -> Real:
        """The mean over the modes, (P, 6)."""
        return (self.odds @ self.means).reshape(-1, 6)

    @cached_property
    def covariance(self) -> Real:
        """The covariance over the modes, (6P, 6P)."""
        offsets = self.means - self.states.ravel()
        within = self.odds @ self.covariances.reshape(len(self.odds), -1)
        return within.reshape(self.covariances.shape[1:]) + offsets.T * self.odds @ offsets

    def own_covariance(self, path: int) -> Real:
        """One path's own block of it, (6, 6)."""
        return self.covariance[6 * path : 6 * path + 6, 6 * path : 6 * path + 6]

    def widest_covariance(self, weights: Real) -> Real:
        """That of weighted sums of the points, (3K, 3K), if every source has turned a corner."""
        picking = _picking(weights)
        return picking @ self.covariances[-1] @ picking.T

    def predicted(self, step_s: float) -> Self:
        """The states so much later."""
        modes = _modes(self.sources)
        flows = modes.transitions(step_s) * self.odds[:, None]
        odds = flows.sum(axis=0)
        shares = (flows / odds).T
        offsets = self.means - self.states.ravel()
        moments = self.covariances + offsets[:, :, None] * offsets[:, None]
        offsets = shares @ offsets
        covariances = (shares @ moments.reshape(len(odds), -1)).reshape(moments.shape)
        covariances -= offsets[:, :, None] * offsets[:, None]

        transition, noise = _dynamics(self.states, step_s)
        noise *= self.covariance.diagonal() > _HELD_VARIANCE  # a range that was given stays so
        covariances = transition @ covariances @ transition.T + modes.powers[:, None] * noise
        return type(self)(shares @ self.means @ transition.T, covariances, odds, self.sources)

    def updated(self, measurement: Measurement) -> Self:
        """The states after a look. This form inverts neither the information nor a covariance."""
        weights, points, gradient, information = measurement
        picking = _picking(weights)
        cross = self.covariances @ picking.T
        spread = picking @ cross
        offsets = self.means @ picking.T - points.ravel()
        slopes = gradient + offsets @ information
        damping = np.eye(len(gradient)) + information @ spread
        inverse = np.linalg.inv(damping)
        pulls = inverse @ slopes[..., None]
        covariances = self.covariances - cross @ (inverse @ information) @ cross.mT

        costs = np.vecdot(offsets, gradient + slopes) - np.vecdot(slopes, (spread @ pulls)[..., 0])
        costs = (costs + np.linalg.slogdet(damping)[1]) / 2 - np.log(self.odds)
        odds = np.exp(np.maximum(costs.min() - costs, -200))
        means = self.means - (cross @ pulls)[..., 0]
        return type(self)(
            means, (covariances + covariances.mT) / 2, odds / odds.sum(), self.sources
        )

    def reined_in(self, rate_per_s: float) -> Self:
        """With the rates of any path forgotten that are far beyond this deviation of a new one's.

        A manoeuvre scales with the speed, so the jumps of a model that does not fit could feed it
        without end.
        """
        squares = (self.states**2 + self.covariance.diagonal().reshape(-1, 6))[:, 3:]
        if squares.max() < (_WILD_DEVIATIONS * rate_per_s) ** 2:
            return self
        is_wild = squares.max(axis=1, keepdims=True) >= (_WILD_DEVIATIONS * rate_per_s) ** 2
        kept = ~(is_wild & (np.arange(6) >= 3)).ravel()
        fresh = np.diag(~kept * (self.covariance.diagonal() > 0) * rate_per_s**2)
        covariances = self.covariances * np.outer(kept, kept) + fresh
        return replace(self, means=self.means * kept, covariances=covariances)

    def loosened(self, covariances: Sequence[Real]) -> Self:
        """With a covariance (3, 3) added to that of each path's point."""
        loose = self.covariances.copy()
        for path, covariance in enumerate(covariances):
            loose[:, 6 * path : 6 * path + 3, 6 * path : 6 * path + 3] += covariance
        return replace(self, covariances=loose)


def ahead(states: Real, step_s: float) -> Real:
    """States (P, 6) so much later, if nothing disturbs them."""
    return (_dynamics(states, step_s)[0] @ states.ravel()).reshape(-1, 6)


def sky_speed(u: float, v: float, u_per_s: float, v_per_s: float) -> float:
    """The rate on the sky, in radians a second."""
    rising = (u * u_per_s + v * v_per_s) ** 2 / max(1 - u * u - v * v, _LEAST_HEIGHT**2)
    return math.sqrt(u_per_s**2 + v_per_s**2 + rising)


def _dynamics(states: Real, step_s: float) -> tuple[Real, Real]:
    """The transition, and the noise of a manoeuvre of unit strength, both (6P, 6P)."""
    transition, noise = np.zeros((2, len(states), 6, len(states), 6))
    integrals = np.array([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]])
    fading = math.exp(-step_s / _RANGE_RATE_MEMORY_S)
    for path, (u, v, kappa, u_per_s, v_per_s, nearing) in enumerate(states.tolist()):
        speed = max(sky_speed(u, v, u_per_s, v_per_s), 1e-12)
        cos, sin = math.cos(speed * step_s), math.sin(speed * step_s)
        transition[path, :, path] = (
            (cos, 0, 0, sin / speed, 0, 0),
            (0, cos, 0, 0, sin / speed, 0),
            (0, 0, 1, 0, 0, kappa * step_s),
            (-sin * speed, 0, 0, cos, 0, 0),
            (0, -sin * speed, 0, 0, cos, 0),
            (0, 0, 0, 0, 0, fading),
        )
        shrink = 1 / max(u * u + v * v + _LEAST_HEIGHT**2, 1.0)
        uu, uv, vv = 1 - shrink * u * u, -shrink * u * v, 1 - shrink * v * v
        shape = np.array(((uu, uv, 0), (uv, vv, 0), (0, 0, 1)))
        own = (integrals[:, None, :, None] * shape[:, None]).reshape(6, 6)
        own[2] *= kappa
        own[:, 2] *= kappa
        noise[path, :, path] = own * (speed**2 + nearing**2 + _LEAST_SPEED**2)
    return transition.reshape(states.size, states.size), noise.reshape(states.size, states.size)


def _picking(weights: Real) -> Real:
    """The matrix (3K, 6P) that takes weighted sums of the points from the states."""
    return (weights[:, None, :, None] * _POINT[:, None]).reshape(3 * len(weights), -1)


_POINT = np.eye(3, 6)


class _Modes(NamedTuple):
    """All sources steady; then for each manoeuvre, each source alone in it, and all together.

    Attributes:
        powers: The squared strength that each mode gives each state, (M, 6P).
        entering: The share of changes of mode that lead to each, (M,).
        lasts_s: How long each lasts on average, (M,).
    """

    powers: Real
    entering: Real
    lasts_s: Real

    @property
    def usual_odds(self) -> Real:
        return self.entering * self.lasts_s / (self.entering @ self.lasts_s)

    def transitions(self, step_s: float) -> Real:
        """The chance of going from each mode to each, (M, M)."""
        leaving = -np.expm1(-step_s / self.lasts_s)
        return np.diag(1 - leaving) + leaving[:, None] * self.entering


@lru_cache(maxsize=16)
def _modes(sources: tuple[int, ...]) -> _Modes:
    groups = [np.equal(sources, source) for source in dict.fromkeys(sources)]
    if len(groups) != 1:
        groups.append(np.ones(len(sources), dtype=bool))
    any_per_s = sum(manoeuvre.per_s for manoeuvre in _MANOEUVRES)
    modes = [(np.full(len(sources), _STEADY), any_per_s, 1 / any_per_s)] + [
        (np.where(group, strength, _STEADY), per_s / len(groups), lasts_s)
        for strength, per_s, lasts_s in _MANOEUVRES
        for group in groups
    ]
    strengths, rates, lasts_s = map(np.array, zip(*modes, strict=True))
    return _Modes(np.repeat(strengths**2, 6, axis=1), rates / rates.sum(), lasts_s)
