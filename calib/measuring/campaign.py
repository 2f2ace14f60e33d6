"""All that a calibration will measure, worked out and checked before anything moves."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from calib.fitting.positions import require_identifiable
from calib.measuring.schedule import Visit, schedule
from calib.measuring.settling import SettlingTrial
from fas import Constraints, InfeasibleError, Manifold
from fas.arrays import Real
from hil import Mechanics
from hil.instruments import Sweep
from hil.policies.reuse import Designs, fingerprint

_SCHEDULES: Designs[list[Visit]] = Designs(most=1)  # the benches of a study share theirs

NARROW_SPAN = 0.04
"""The narrowest sweep, as a share of the carrier. Its three points tell phase wraps apart."""

_STANDARDS_STEPS = 10  # below the carrier in a narrow sweep: a span of 20% shows a path's delay
_MOST_SETTLING_TRIALS = 3


@dataclass(frozen=True, eq=False)
class Campaign:
    """A calibration's settings.

    Attributes:
        frequency_hz: The carrier.
        constraints: The array.
        mechanics: How its ports are moved.
        probes_m: Where the probe antennas stand, (P, 3).
        layouts: How many layouts to measure.
        paths: Where the cable and switch paths come from: standards, a folder of Touchstone
            files, or nowhere if the VNA's planes are at the antennas.
        reference_uv: The direction of the source that gives the channel gains, if there is one.
        if_bandwidth_hz: The VNA's.
        power_dbm: The VNA's.
        span: That of each sweep, as a share of the carrier. A wide one tells echoes apart.
        reference_range_m: How far away the reference source stands. None is far.
        reference_layouts: In how many layouts it is heard. Several show where it really is.
    """

    frequency_hz: float
    constraints: Constraints
    mechanics: Mechanics
    probes_m: Real
    layouts: int = 12
    paths: Literal["standards"] | Path | None = "standards"
    reference_uv: tuple[float, float] | None = (0.0, 0.0)
    if_bandwidth_hz: float = 1e3
    power_dbm: float = 0.0
    span: float = 0.2
    reference_range_m: float | None = None
    reference_layouts: int = 6

    def __post_init__(self) -> None:
        movable = self.constraints.movable
        places_m = [visit.layout_m[movable] for visit in self.visits if visit.plans]
        if places_m and len(self.probes_m):
            require_identifiable(self.probes_m, np.concatenate(places_m))

    @property
    def ports(self) -> int:
        """N."""
        return len(self.constraints.standby_m)

    @cached_property
    def visits(self) -> list[Visit]:
        """The layouts, in order."""
        terms = self.constraints, self.mechanics, self._wavelength_m, self.layouts
        return _SCHEDULES.get(fingerprint(terms), lambda: schedule(*terms))

    @property
    def reference_visits(self) -> list[Visit]:
        """The layouts in which the reference is heard: the spread ones first."""
        if self.reference_uv is None:
            return []
        moved = [visit for visit in self.visits if visit.plans]
        return [*moved[::2], *moved[1::2]][: self.reference_layouts] or self.visits[:1]

    @property
    def reference_point(self) -> Real:
        """Where the operator is asked to put it: (u, v), or (u, v, 1/range)."""
        nearness = () if self.reference_range_m is None else (1 / self.reference_range_m,)
        return np.array([*(self.reference_uv or ()), *nearness])

    def probes_for(self, visit: Visit) -> int:
        """How many probes are measured there: none where nothing has moved."""
        return len(self.probes_m) if visit.plans else 0

    @cached_property
    def settling_trials(self) -> list[SettlingTrial]:
        """A few ports that can come and go alone. Only stages have room for the known step."""
        trials = []
        for row in self.constraints.movable.tolist() if self.mechanics.motion == "plane" else ():
            target_m = self.visits[1].layout_m[row]
            with suppress(InfeasibleError):
                trials.append(
                    SettlingTrial(
                        self.constraints, self.mechanics, row, target_m, self._wavelength_m
                    )
                )
        return trials[-_MOST_SETTLING_TRIALS:]

    @property
    def sweep(self) -> Sweep:
        """The carrier, and as many steps to either side."""
        return self._sweep(-self._steps, self._steps, self._step)

    @property
    def standards_sweep(self) -> Sweep:
        """The same points at even multiples of its step, as `solve_path` needs, and more."""
        lowest = (
            _STANDARDS_STEPS if self.span <= NARROW_SPAN else 2 * _STANDARDS_STEPS - self._steps
        )
        lowest = max(lowest, self._steps)
        return self._sweep(-2 * lowest, 2 * self._steps, self._step / 2)

    def document(self) -> dict[str, Any]:
        """The settings as JSON holds them. A resumed run must have the same."""
        return {
            "frequency_hz": self.frequency_hz,
            "standby_m": self.constraints.standby_m.round(9).tolist(),
            "layouts_m": {visit.name: visit.layout_m.round(9).tolist() for visit in self.visits},
            "probes_m": self.probes_m.round(9).tolist(),
            "paths": "files" if isinstance(self.paths, Path) else self.paths or "none",
            "reference_uv": None if self.reference_uv is None else list(self.reference_uv),
            "if_bandwidth_hz": self.if_bandwidth_hz,
            "power_dbm": self.power_dbm,
            "span": self.span,
            "reference_range_m": self.reference_range_m,
            "reference_layouts": self.reference_layouts,
        }

    @property
    def _wavelength_m(self) -> float:
        return Manifold(self.frequency_hz).wavelength_m

    @property
    def _step(self) -> float:
        return 0.01 if self.span > NARROW_SPAN else NARROW_SPAN / 2

    @property
    def _steps(self) -> int:
        return round(self.span / 2 / self._step)

    def _sweep(self, first: int, last: int, step: float) -> Sweep:
        start_hz, stop_hz = (self.frequency_hz * (1 + step * end) for end in (first, last))
        return Sweep(start_hz, stop_hz, last - first + 1, self.if_bandwidth_hz, self.power_dbm)
