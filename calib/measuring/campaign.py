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

# In hundredths of the carrier. The layouts' are even multiples of the standards' step, as
# `solve_path` needs.
_LAYOUT_POINTS, _STANDARD_POINTS = range(98, 103, 2), range(80, 103)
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
        return schedule(self.constraints, self.mechanics, self._wavelength_m, self.layouts)

    @property
    def reference_visit(self) -> Visit | None:
        """The layout in which the channel gains are measured."""
        full = (visit for visit in self.visits if len(visit.layout_m) == self.ports)
        return None if self.reference_uv is None else next(full)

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
        """The carrier and a step to either side, which tell a probe's phase wraps apart."""
        return self._sweep(_LAYOUT_POINTS)

    @property
    def standards_sweep(self) -> Sweep:
        """The same points and many more below them, which show a path's delay."""
        return self._sweep(_STANDARD_POINTS)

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
        }

    @property
    def _wavelength_m(self) -> float:
        return Manifold(self.frequency_hz).wavelength_m

    def _sweep(self, points: range) -> Sweep:
        start_hz, stop_hz = (self.frequency_hz * point / 100 for point in (points[0], points[-1]))
        return Sweep(start_hz, stop_hz, len(points), self.if_bandwidth_hz, self.power_dbm)
