"""What a calibration folder holds, in memory."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from calib.folder.s_parameters import Sweep
from fas import InputError
from fas.arrays import Complex, Mask, Real

SAME_PLACE_M = 1e-6


class Flag(NamedTuple):
    """A measurement that was left out, and why."""

    measurement: str
    reason: str


class ProbeSweep(NamedTuple):
    """The paths from one probe to all N ports, at one frequency."""

    place_m: Real
    frequency_hz: float
    s21: Complex


@dataclass(frozen=True, eq=False)
class Layout:
    """One state of ports 1 to n.

    Attributes:
        name: As in layouts.csv.
        commanded_m: (n, 2).
        heading: The sign of each axis's last motion, or 0 if that is unknown, (n, 2).
        sweep: Its S-parameters at the antenna planes.
        probes: What the probes sent to it.
    """

    name: str
    commanded_m: Real
    heading: Real
    sweep: Sweep
    probes: tuple[ProbeSweep, ...] = ()


def reciprocal_s(layouts: Iterable[Layout], frequency_hz: float) -> Complex:
    """Their S-matrices (L, N, N) at one frequency, with S_ij and S_ji averaged."""
    s = np.array([layout.sweep.at(frequency_hz) for layout in layouts])
    return np.asarray((s + s.mT) / 2, dtype=complex)


class ReferenceLook(NamedTuple):
    """A sighting: what the receiver's N channels gave for a lone source, up to a common factor.

    The source is at `point` = (u, v, 1/range), as stated and as seen from the fixed ports' centre.
    """

    layout: str
    commanded_m: Real
    heading: Real
    point: Real
    response: Complex


@dataclass(frozen=True)
class Tolerances:
    """How well the user placed the sources: standard deviations that suit a tape measure.

    Attributes:
        probe_m: Of each coordinate of a probe, and of the origin that they were measured from.
        direction_deg: Of a sighting's direction, along each axis.
        range_m: Of its range, where that is stated.
    """

    probe_m: float = 0.002
    direction_deg: float = 0.25
    range_m: float = 0.02

    def __post_init__(self) -> None:
        if not all(isinstance(size, int | float) and 0 < size < 100 for size in astuple(self)):
            raise InputError("The uncertainty of a place or a direction must be small and above 0.")


@dataclass(frozen=True, eq=False)
class Measurements:
    """A calibration folder.

    Attributes:
        name: What to call it in messages.
        layouts: The layouts of all N ports whose S-parameters were measured.
        seed_states: Those of fewer ports, taken with the rest parked.
        standby_m: Where the ports park, (N, 2), if the folder says.
        references: The sightings.
        moves: The length in metres and the duration in seconds of straight moves, (moves, 2).
        ringing: For some moves, the time since arrival and the displacement, each (points, 2).
        provenance: The files' digests, and what the measuring run noted.
        flags: What could not be used.
        tolerances: How well the probes and the sighted sources were placed.
    """

    name: str
    layouts: tuple[Layout, ...]
    seed_states: tuple[Layout, ...] = ()
    standby_m: Real | None = None
    references: tuple[ReferenceLook, ...] = ()
    moves: Real | None = None
    ringing: tuple[Real, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict)
    flags: tuple[Flag, ...] = ()
    tolerances: Tolerances = Tolerances()

    @cached_property
    def visited(self) -> tuple[Layout, ...] | tuple[ReferenceLook, ...]:
        """The L layouts. Without S-parameters, one sighting stands for each."""
        return self.layouts or tuple({look.layout: look for look in self.references}.values())

    @property
    def names(self) -> list[str]:
        """Their names."""
        return [at.name if isinstance(at, Layout) else at.layout for at in self.visited]

    @cached_property
    def commanded_m(self) -> Real:
        """Their commands, (L, N, 2)."""
        return np.array([layout.commanded_m for layout in self.visited])

    @cached_property
    def heading(self) -> Real:
        """Their headings, (L, N, 2)."""
        return np.array([layout.heading for layout in self.visited])

    @cached_property
    def fixed(self) -> Mask:
        """The ports that never move, (N,). One that the seed states lack has been parked."""
        still = (np.ptp(self.commanded_m, axis=0) <= SAME_PLACE_M).all(axis=1)
        seed_ports = max((len(state.commanded_m) for state in self.seed_states), default=len(still))
        return np.asarray(still & (np.arange(len(still)) < seed_ports))

    @property
    def centre_m(self) -> Real:
        """The x, y from which sightings are seen: the mean of the fixed ports, or else of all."""
        return self.commanded_m[:, self.fixed | ~self.fixed.any()].mean(axis=(0, 1))
