"""The offline sector codebook: moves that were designed and planned beforehand.

What a layout is worth depends on where the sources are, through coupling and position error, and
still more on how the closest two lie to each other. So a page serves one sector of the sky and one
bearing of that pair, and holds moves from short to long.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import combinations, product
from operator import attrgetter
from typing import NamedTuple

import numpy as np

import fas
from fas.directions.angles import onto_visible_disc
from hil.policies.deadline import DeadlineDesign
from hil.policies.pacing import Option, Pacing, Precision
from hil.policies.policy import Budget, Decision

_PRIOR_SAMPLES = 16
_RESOLVED = (0.2, 2.0)  # the pair's separations, in lobe radii of the seed
_MERGED = (0.1, 0.5)
_SHORTEST_MOVE = 0.5  # wavelengths
_LEAST_GAIN = 0.02  # of the variance, over the next shorter move


class Address(NamedTuple):
    """A sector by its place along u and v, and a bearing; None if the seed sees no pair."""

    column: int
    row: int
    bearing: int | None


@dataclass(frozen=True)
class Index:
    """The sky cut into sectors × sectors squares of (u, v), and half a turn into bearings."""

    sectors: int
    bearings: int

    def addresses(self) -> list[Address]:
        """The address of every page."""
        steps = range(self.sectors)
        return [Address(*place) for place in product(steps, steps, [None, *range(self.bearings)])]

    def address(self, uv: list[list[float]]) -> Address:
        """The page for sources in these directions."""
        u, v = uv[0] if uv else (0.0, 0.0)
        bearing = None
        if len(uv) > 1 and self.bearings:
            (u, v), (other_u, other_v) = min(combinations(uv, 2), key=lambda p: math.dist(*p))
            half_turns = math.atan2(other_v - v, other_u - u) / math.pi
            bearing = round(half_turns * self.bearings) % self.bearings
            u = (u + other_u) / 2
            v = (v + other_v) / 2
        column, row = (min(int((x + 1) / 2 * self.sectors), self.sectors - 1) for x in (u, v))
        return Address(column, row, bearing)

    def prior(self, address: Address, count: int, snr_db: float, lobe_radius: float) -> fas.Sources:
        """Scenes that have this address: a pair in the sector, and any others anywhere."""
        rng = np.random.default_rng(0)
        size = (_PRIOR_SAMPLES, 1)
        uv = rng.uniform(-0.7, 0.7, (_PRIOR_SAMPLES, count, 2))
        places = np.add(address[:2], rng.random((*size, 2)))
        uv[:, :2] = onto_visible_disc(2 * places / self.sectors - 1)
        if count > 1:
            half_turns = rng.random(size)
            spans = _MERGED if self.bearings else _RESOLVED
            if address.bearing is not None:
                half_turns = (address.bearing + half_turns - 0.5) / self.bearings
                spans = _RESOLVED
            apart = np.geomspace(*spans, _PRIOR_SAMPLES)[:, None] * lobe_radius
            half = (apart / 2 * np.exp(1j * np.pi * half_turns)).view(float)
            uv[:, :2] += np.stack([half, -half], axis=1)
        return fas.Sources(uv, fas.Sources.at(np.zeros((count, 2)), snr_db).snr)


class Page(NamedTuple):
    """What the seed is worth in one sector, and the options there: to stay, then ever longer."""

    seed: Precision
    options: tuple[Option, ...]


@dataclass(frozen=True, eq=False)
class Codebook:
    """Pages by their address, with their precisions for sources of `snr_db`."""

    index: Index
    snr_db: float
    pages: dict[Address, Page]


@dataclass(frozen=True)
class CodebookLookup:
    """Take each frame's move from a codebook, in place of solving for it."""

    codebook: Codebook
    pacing: Pacing

    def decide(self, survey: fas.Survey, budget: Budget) -> Decision:
        """The stored move that pays best and ends in time, or none."""
        book = self.codebook
        found = survey.resolved
        seed, options = book.pages[book.index.address(found.uv.tolist())]
        stay, *moves = options
        if self.pacing.max_snapshots is None:  # a shorter move would earn no more snapshots
            timely = bisect_right(moves, self.pacing.travel_s(budget), key=attrgetter("travel_s"))
            moves = moves[:timely][-1:]
        weakest = min(found.snr.diagonal().real.tolist(), default=1.0)
        noise = 10 ** (book.snr_db / 10) / max(weakest, 1e-6)
        scaled = [Option(*o[:2], o.precision.noisier(noise)) for o in (stay, *moves)]
        return self.pacing.choose(seed.noisier(noise), scaled, budget)


def design_page(
    design: DeadlineDesign,
    prior: fas.Sources,
    snapshots: tuple[int, int],
    moves: int,
    usual_travel_s: float,
) -> Page:
    """Design the best move, shorter ones in even ratios of time, and one of `usual_travel_s`."""

    def options_within(travel_s: float) -> list[Option]:
        plans = design.moves(prior, snapshots, lambda: travel_s)
        return [design.option(plan, prior, snapshots[1]) for plan in plans]

    online = design.online
    found = options_within(math.inf)
    longest_s = max((option.travel_s for option in found), default=0.0)
    shortest_s = online.mechanics.profile.duration_s(_SHORTEST_MOVE * online.manifold.wavelength_m)
    if online.mechanics.motion != "switch" and longest_s > shortest_s:
        for travel_s in (*np.geomspace(longest_s, shortest_s, moves)[1:], usual_travel_s):
            if 0 < travel_s < longest_s:
                found += options_within(travel_s)

    kept = [design.option(fas.Plan(online.constraints.standby_m), prior, snapshots[1])]
    for option in sorted(found, key=attrgetter("travel_s")):
        variance, so_far = (o.precision.variance(snapshots[1]) for o in (option, kept[-1]))
        if variance < (1 - _LEAST_GAIN) * so_far:
            kept.append(option)
    seed = online.manifold.at(online.constraints.seed_m)
    return Page(Precision.of(seed, prior, snapshots[0]), tuple(kept))
