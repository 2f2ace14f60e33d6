"""Fitting a scan's tour to its deadline, by visiting fewer places or nearer ones."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

import fas
from fas.arrays import Indices, Real, lengths
from fas.geometry import coordinate_covariance
from fas.scan.tour import short_order
from hil.motion.scanner import Scanner, Visit

_BISECTIONS = 7
_TINY_M4 = 1e-24
_MOST_COUNTS = 8  # of places, that are tried
_RETREATS = (1.0, 0.97, 0.9, 0.75, 0.5, 0.0)  # of the distance, if the planned legs take longer


@dataclass(frozen=True, eq=False)
class TimelyTour:
    """Chooses the rest of a tour, once the seed has been read.

    Attributes:
        scanner: Plans the legs.
        start_m: Where the antennas stand now.
        stop_s: What each stop takes beyond its travel: settling, lateness and the reading.
        left_s: Tells the time that remains for the legs and stops, and for the way home.
    """

    scanner: Scanner
    start_m: Real
    stop_s: float
    left_s: Callable[[], float]

    def visits(self, layout_m: Real) -> tuple[list[Visit], str]:
        """Those of the whole layout, or else of the widest part that fits; and a remark if so."""
        seed_ports = self.scanner.places.seed_ports
        if visits := self._timely(layout_m):
            return visits, ""
        options = sorted(
            self._options(layout_m), key=lambda o: -_worth(self._cut(layout_m, *o), seed_ports)
        )
        for rows, widest in options:
            for share in np.multiply(widest, _RETREATS).tolist():
                if visits := self._timely(self._cut(layout_m, rows, share)):
                    return visits, (
                        f"To end in time, the tour has {len(visits)} of the "
                        f"{len(layout_m) - seed_ports} other places, at {share:.0%} of their "
                        "designed distance from standby."
                    )
        return [], "No place beyond the seed can be visited within the coherence time."

    def _options(self, layout_m: Real) -> Iterator[tuple[Indices, float]]:
        """For some counts, the most useful places, and how far out straight legs let them be."""
        seed_ports = self.scanner.places.seed_ports
        ranked = _most_useful_first(layout_m, seed_ports)
        for count in np.unique(np.linspace(1, len(ranked) - seed_ports, _MOST_COUNTS).round()):
            rows = ranked[: seed_ports + int(count)]
            if self._might_fit(self._cut(layout_m, rows, 1.0)):
                yield rows, 1.0
            elif self._might_fit(self._cut(layout_m, rows, 0.0)):
                share = 0.0
                for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
                    share += step * self._might_fit(self._cut(layout_m, rows, share + step))
                yield rows, share

    def _cut(self, layout_m: Real, rows: Indices, share: float) -> Real:
        standby_m = self.scanner.places.standby_m
        return np.asarray(standby_m + share * (layout_m - standby_m))[rows]

    def _might_fit(self, layout_m: Real) -> bool:
        scanner, here_m = self.scanner, self.start_m[-1]
        home_m, profile = scanner.antennas.standby_m[-1], scanner.mechanics.profile
        places_m = layout_m[scanner.places.seed_ports :]
        way_m = np.vstack(
            [here_m, places_m[short_order(here_m, places_m, home_m, profile)], home_m]
        )
        legs_s = profile.duration_s(lengths(np.diff(way_m, axis=0)))
        return bool(np.sum(legs_s + self.stop_s) <= self.left_s())

    def _timely(self, layout_m: Real) -> list[Visit]:
        with suppress(fas.InfeasibleError):  # a place may lie too near a fixed antenna
            visits = self.scanner.visits_beyond_seed(layout_m, self.start_m)
            legs = [visit.leg for visit in visits]
            legs.append(self.scanner.way_home(legs[-1].target_m))
            if sum(leg.duration_s + self.stop_s for leg in legs) <= self.left_s():
                return visits
        return []


def _worth(layout_m: Real, seed_ports: int) -> float:
    """The determinant of one source's FIM in (u, v) with its range unknown, up to a factor."""
    offsets_m = layout_m - layout_m[:seed_ports].mean(axis=0)
    rates = np.column_stack([offsets_m, np.vecdot(offsets_m, offsets_m)])
    scatter = len(rates) * coordinate_covariance(rates) + np.diag([0.0, 0.0, _TINY_M4])
    return float(np.linalg.det(scatter) / scatter[2, 2])


def _most_useful_first(layout_m: Real, seed_ports: int) -> Indices:
    rows, left = list(range(seed_ports)), list(range(seed_ports, len(layout_m)))
    while left:
        rows.append(max(left, key=lambda row: _worth(layout_m[[*rows, row]], seed_ports)))
        left.remove(rows[-1])
    return np.array(rows)
