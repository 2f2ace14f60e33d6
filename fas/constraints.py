"""Which layouts the hardware allows."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fas.arguments import checked
from fas.arrays import Indices, Real, lengths
from fas.errors import InfeasibleError, InputError
from fas.geometry import TOLERANCE_M, pair_distances

_REPAIR_ROUNDS = 60


@checked
@dataclass(frozen=True, eq=False)
class Constraints:
    """The ports, where they rest and where they may go. Standby itself must be feasible.

    Attributes:
        standby_m: All ports at rest, seed first, (N, 2).
        seed_ports: How many of them form the seed.
        region_m: The width and height of the region, whose corner is the origin.
        min_spacing_m: The least distance between two ports.
        reach_m: Each port's own rectangle as (lower corner, upper corner), (N, 2, 2).
        max_port_travel_m: The limit on each port's straight distance from standby.
        max_total_travel_m: The limit on the sum of those distances.
        actuated: The rows of the ports that can move; by default all but the seed.
    """

    standby_m: Real
    seed_ports: int
    region_m: tuple[float, float]
    min_spacing_m: float
    reach_m: Real | None = None
    max_port_travel_m: float = math.inf
    max_total_travel_m: float = math.inf
    actuated: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        ports = len(self.standby_m)
        if np.shape(self.standby_m) != (ports, 2) or not 0 <= self.seed_ports <= ports:
            raise InputError(
                f"Standby needs an x and a y for each port, the seed's {self.seed_ports} first; "
                f"its shape is {np.shape(self.standby_m)}."
            )
        if not set(self.actuated or ()) <= set(range(ports)):
            raise InputError(f"The actuated rows must be from 0 to {ports - 1}.")
        if not 0 < self.min_spacing_m < math.inf:
            raise InputError("The minimum spacing must be positive.")
        if not (self.max_port_travel_m >= 0 and self.max_total_travel_m >= 0):
            raise InputError("A travel limit cannot be negative.")
        if problems := self.violations(self.standby_m):
            raise InfeasibleError(f"The constraints conflict at standby: {'; '.join(problems)}.")

    @property
    def seed_m(self) -> Real:
        """The seed's layout."""
        return self.standby_m[: self.seed_ports]

    @cached_property
    def movable(self) -> Indices:
        """The rows of the ports that can move."""
        if self.actuated is None:
            return np.arange(self.seed_ports, len(self.standby_m))
        return np.array(self.actuated, dtype=int)

    @cached_property
    def port_reach_m(self) -> Real:
        """Each port's rectangle inside the region, (N, 2, 2); a point for one that is fixed."""
        reach_m = np.stack([self.standby_m, self.standby_m], axis=1)
        own_m = [(0.0, 0.0), self.region_m] if self.reach_m is None else self.reach_m[self.movable]
        reach_m[self.movable] = np.clip(own_m, 0.0, self.region_m)
        return reach_m

    @cached_property
    def within_travel_m(self) -> Real:
        """`port_reach_m`, cut down to the square that the travel limits leave each port."""
        travel_m = min(self.max_port_travel_m, self.max_total_travel_m)
        standby_m = self.standby_m[:, None]
        return self.port_reach_m.clip(standby_m - travel_m, standby_m + travel_m)

    @cached_property
    def span_m(self) -> float:
        """The greatest width or height that a layout can have."""
        return float(np.ptp(self.within_travel_m, axis=(0, 1)).max())

    def violations(self, layout_m: Real) -> list[str]:
        """A clause for each kind of constraint that a layout breaks; empty if it is feasible."""
        if layout_m.shape != self.standby_m.shape or not np.isfinite(layout_m).all():
            return [f"a layout needs finite x and y for each of {len(self.standby_m)} ports"]
        problems = []
        outside_m = lengths(layout_m - layout_m.clip(0.0, self.region_m))
        beyond_m = lengths(layout_m - layout_m.clip(*self.port_reach_m.swapaxes(0, 1)))
        travel_m, distances_m = lengths(layout_m - self.standby_m), pair_distances(layout_m)
        if outside_m.max() > TOLERANCE_M:
            problems.append(f"{_worst(outside_m)} outside the region")
        elif beyond_m.max() > TOLERANCE_M:
            problems.append(f"{_worst(beyond_m)} beyond its reach")
        if travel_m.max() > self.max_port_travel_m + TOLERANCE_M:
            problems.append(f"{_worst(travel_m - self.max_port_travel_m)} beyond its travel limit")
        if (excess_m := travel_m.sum() - self.max_total_travel_m) > TOLERANCE_M:
            problems.append(f"the total travel is {excess_m * 1e3:.4g} mm over its budget")
        if distances_m.min() < self.min_spacing_m - TOLERANCE_M:
            first, second = np.unravel_index(distances_m.argmin(), distances_m.shape)
            problems.append(
                f"ports {first + 1} and {second + 1} are {distances_m.min() * 1e3:.4g} mm apart, "
                f"less than the minimum spacing of {self.min_spacing_m * 1e3:.4g} mm"
            )
        return problems

    def require(self, layout_m: Real) -> None:
        """Raise InfeasibleError unless the layout is feasible."""
        if problems := self.violations(layout_m):
            raise InfeasibleError(f"The layout is not feasible: {'; '.join(problems)}.")

    def confine(self, layouts_m: Real) -> Real:
        """Pull layouts (..., N, 2) inside reach and travel limits; spacing is not considered."""
        layouts_m = layouts_m.clip(self.port_reach_m[:, 0], self.port_reach_m[:, 1])
        if math.isinf(min(self.max_port_travel_m, self.max_total_travel_m)):
            return layouts_m
        moves_m = layouts_m - self.standby_m
        travel_m = np.maximum(lengths(moves_m), 1e-3 * TOLERANCE_M)
        allowed_m = np.minimum(travel_m, self.max_port_travel_m)
        allowed_m *= np.minimum(self.max_total_travel_m / (allowed_m.sum(axis=-1) + 1e-15), 1)[
            ..., None
        ]
        return np.asarray(self.standby_m + moves_m * (allowed_m / travel_m)[..., None])

    def repair(self, layout_m: Real, spacing_m: float) -> Real:
        """A feasible layout nearby, if one is found with the ports `spacing_m` apart.

        Crowded ports are pushed apart. Any that stay too close return to standby, one by one,
        which must end in a feasible layout.
        """
        layout_m = self.confine(layout_m)
        for _ in range(_REPAIR_ROUNDS):
            distances_m = pair_distances(layout_m)
            if distances_m.min() >= self.min_spacing_m - TOLERANCE_M:
                return layout_m
            # Leaning towards how they stood at standby parts ports that coincide.
            leaning_m = layout_m + 1e-3 * self.standby_m
            apart = leaning_m[:, None] - leaning_m
            push = np.maximum(spacing_m - distances_m, 0.0) / pair_distances(leaning_m).clip(1e-15)
            layout_m = self.confine(layout_m + 0.7 * np.einsum("ij,ijp->ip", push, apart))
        while (nearest_m := pair_distances(layout_m).min(axis=1)).min() < (
            self.min_spacing_m - TOLERANCE_M
        ):
            away = (layout_m != self.standby_m).any(axis=1)
            crowded = np.where(away, nearest_m, math.inf).argmin()
            layout_m[crowded] = self.standby_m[crowded]
        return layout_m


def _worst(excess_m: Real) -> str:
    return f"port {excess_m.argmax() + 1} is {excess_m.max() * 1e3:.4g} mm"
