"""The moves of one antenna that stands in for many ports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

import fas
from fas.arrays import Indices, Real
from fas.design.discrete import snap
from fas.scan.tour import Tour, short_order
from hil.motion.mechanics import Mechanics

_NO_PORT = -1  # the row of a home that is only the place where the drift is measured


class Visit(NamedTuple):
    """A place's row in the layout, and the move to it."""

    row: int
    leg: fas.Plan


@dataclass(frozen=True, eq=False)
class Scanner:
    """Plans the legs of a tour. Each is a move of the bench's last antenna, round the others.

    Attributes:
        antennas: The bench as it is built. The last antenna's standby position is its home.
        places: The array that it stands in for.
        mechanics: Those of its stage.
        seed_is_fixed: Whether the other antennas are the seed. If not, home is port 1's place.
    """

    antennas: fas.Constraints
    places: fas.Constraints
    mechanics: Mechanics
    seed_is_fixed: bool

    @cached_property
    def seed_visits(self) -> list[Visit]:
        """Those that the seed needs. The first is to stay at home."""
        stay = fas.Plan(self.antennas.standby_m)
        if self.seed_is_fixed:
            return [Visit(_NO_PORT, stay)]
        seed_m = self.places.seed_m
        end_m = None if len(self.places.movable) else seed_m[0]
        rows = 1 + short_order(seed_m[0], seed_m[1:], end_m, self.mechanics.profile)
        return [Visit(0, stay), *self._visits(rows, seed_m, stay.start_m)]

    @property
    def longest_tour_s(self) -> float:
        """Roughly, that of the widest layout: the seed's legs, and then once round the region."""
        stops = len(self.seed_visits) + len(self.places.movable)
        seed_s = sum(leg.duration_s for _, leg in self.seed_visits)
        round_s = 2 * np.sum(self.mechanics.profile.duration_s(np.array(self.places.region_m)))
        return float(seed_s + round_s + stops * self.mechanics.settling_s)

    def visits_beyond_seed(self, layout_m: Real, start_m: Real) -> list[Visit]:
        """Those of a layout's other places, from the antennas at `start_m` and on towards home.

        Raises:
            InfeasibleError: If the fixed antennas shut one in.
        """
        first, home_m = self.places.seed_ports, self.antennas.standby_m[-1]
        rows = first + short_order(start_m[-1], layout_m[first:], home_m, self.mechanics.profile)
        return self._visits(rows, layout_m, start_m)

    def way_home(self, start_m: Real) -> fas.Plan:
        """The last leg."""
        return self._leg(start_m, self.antennas.standby_m[-1])

    def all_visits(self, layout_m: Real) -> list[Visit]:
        """Those of all of a layout's places, the seed's first."""
        return self.seed_visits + self.visits_beyond_seed(
            layout_m, self.seed_visits[-1].leg.target_m
        )

    def planned_tour(self, layout_m: Real) -> Tour:
        """The whole tour of a layout."""
        visits = self.all_visits(layout_m)
        moves = [leg for _, leg in visits]
        places_m = {row: leg.target_m[-1] for row, leg in visits}
        return self.tour(places_m, [*moves, self.way_home(moves[-1].target_m)])

    def tour(self, places_m: Mapping[int, Real], legs: Sequence[fas.Plan]) -> Tour:
        """The record of these legs, on which each row of `places_m` was read in turn."""
        standby_m = self.antennas.standby_m
        visits = tuple(row for row in places_m if row != _NO_PORT)
        layout_m = self.places.standby_m[: max([self.places.seed_ports - 1, *visits]) + 1].copy()
        for row in visits:
            layout_m[row] = places_m[row]
        ways_m = [route.waypoints_m[1:] for leg in legs for route in leg.routes]
        way_m = np.vstack([standby_m[-1:], *ways_m])
        route = fas.Route(len(standby_m) - 1, way_m, self.mechanics.profile)
        return Tour(
            self.places.standby_m,
            (route,) if ways_m else (),
            places_m=layout_m,
            visits=visits,
            fixed_m=standby_m[:-1],
        )

    def legs_through(self, places_m: Real, start_m: Real) -> list[fas.Plan]:
        """The moves to places (n, 2) in turn, from the antennas at `start_m`."""
        legs = []
        for place_m in places_m:
            legs.append(self._leg(start_m, place_m))
            start_m = legs[-1].target_m
        return legs

    def _visits(self, rows: Indices, layout_m: Real, start_m: Real) -> list[Visit]:
        return list(map(Visit, rows.tolist(), self.legs_through(layout_m[rows], start_m)))

    def _leg(self, start_m: Real, place_m: Real) -> fas.Plan:
        target_m = np.vstack([start_m[:-1], place_m])
        if self.mechanics.sites:
            target_m = snap(self.antennas, self.mechanics.sites, target_m)
        return fas.plan_move(self.antennas, target_m, self.mechanics.profile, start_m=start_m)
