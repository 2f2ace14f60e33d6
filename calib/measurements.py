"""What a calibration folder holds, in memory."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from calib.sweep import Sweep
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
    """What the receiver's N channels gave for a lone source, up to a common factor."""

    layout: str
    commanded_m: Real
    uv: Real
    response: Complex


@dataclass(frozen=True, eq=False)
class Measurements:
    """A calibration folder.

    Attributes:
        name: What to call it in messages.
        layouts: The layouts of all N ports.
        seed_states: Those of fewer ports, taken with the rest parked.
        standby_m: Where the ports park, (N, 2), if the folder says.
        references: The looks that give the channel gains.
        moves: The length in metres and the duration in seconds of straight moves, (moves, 2).
        ringing: For some moves, the time since arrival and the displacement, each (points, 2).
        provenance: The files' digests, and what the measuring run noted.
        flags: What could not be used.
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

    @cached_property
    def commanded_m(self) -> Real:
        """The commands of all the full layouts, (L, N, 2)."""
        return np.array([layout.commanded_m for layout in self.layouts])

    @cached_property
    def heading(self) -> Real:
        """Their headings, (L, N, 2)."""
        return np.array([layout.heading for layout in self.layouts])

    @cached_property
    def fixed(self) -> Mask:
        """The ports that never move, (N,). One that the seed states lack has been parked."""
        still = (np.ptp(self.commanded_m, axis=0) <= SAME_PLACE_M).all(axis=1)
        seed_ports = max((len(state.commanded_m) for state in self.seed_states), default=len(still))
        return np.asarray(still & (np.arange(len(still)) < seed_ports))
