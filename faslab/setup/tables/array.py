"""The [array] table: the ports, and where they may go."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

import fas
from fas import limits
from fas.arrays import Real
from faslab.setup.quantities import Coordinate, Frequency, Length, Point, PositiveLength
from faslab.setup.section import Count, Section


class Reach(Section):
    """The rectangle that one port's actuator can cover."""

    port: Count
    x_m: tuple[Coordinate, Coordinate]
    y_m: tuple[Coordinate, Coordinate]


class ArraySection(Section):
    """The geometry of the array."""

    frequency_hz: Frequency
    region_m: tuple[PositiveLength, PositiveLength]
    seed_side: Annotated[Count, Field(ge=2)] = 3
    seed_origin_m: Point = (0.0, 0.0)
    free_ports: Annotated[int, Field(strict=True, ge=0)] = 7
    min_spacing_m: PositiveLength
    standby_m: tuple[Point, ...] | None = None
    reach: tuple[Reach, ...] = ()
    max_port_travel_m: Length = math.inf
    max_total_travel_m: Length = math.inf

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength."""
        return fas.Manifold(self.frequency_hz).wavelength_m

    @property
    def seed_ports(self) -> int:
        """The number of ports in the seed."""
        return self.seed_side**2

    @property
    def ports(self) -> int:
        """The number of ports in all."""
        return self.seed_ports + self.free_ports

    def constraints(self) -> fas.Constraints:
        """The table as the maths takes it."""
        return fas.Constraints(
            standby_m=self._standby_layout_m(),
            seed_ports=self.seed_ports,
            region_m=self.region_m,
            min_spacing_m=self.min_spacing_m,
            reach_m=self._reach_m(),
            max_port_travel_m=self.max_port_travel_m,
            max_total_travel_m=self.max_total_travel_m,
        )

    @model_validator(mode="after")
    def _is_feasible(self) -> Self:
        self._require_in_limits()
        self.constraints()
        return self

    def _require_in_limits(self) -> None:
        """Refuse too many ports, a region that is absurd in wavelengths, or a vanishing spacing."""
        limits.require_at_most(limits.DESIGNED_PORTS, self.ports, "ports")
        wavelengths = max(self.region_m) / self.wavelength_m
        if wavelengths > limits.APERTURE_WAVELENGTHS * (1 + 1e-9):
            raise ValueError(
                f"the region is {wavelengths:.4g} wavelengths across, past the limit of "
                f"{limits.APERTURE_WAVELENGTHS}; check the units of region and frequency"
            )
        if self.min_spacing_m < limits.SMALLEST_SPACING_M:
            raise ValueError(
                f"min_spacing is {self.min_spacing_m:.4g} m, below the limit of "
                f"{limits.SMALLEST_SPACING_M:g} m; check its unit, and that of frequency"
            )

    def _standby_layout_m(self) -> Real:
        pitch_m = self.wavelength_m / 2
        if self.standby_m is None:
            return fas.standby_layout(
                self.seed_side, self.free_ports, pitch_m, self.seed_origin_m, self.region_m
            )
        if len(self.standby_m) != self.free_ports:
            raise ValueError(
                f"standby lists {len(self.standby_m)} positions for {self.free_ports} free ports"
            )
        seed_m = fas.square_patch(self.seed_side, pitch_m, self.seed_origin_m)
        return np.concatenate([seed_m, np.reshape(self.standby_m, (-1, 2))])

    def _reach_m(self) -> Real:
        reach_m = np.tile([(0.0, 0.0), self.region_m], (self.ports, 1, 1))
        for reach in self.reach:
            if not self.seed_ports < reach.port <= self.ports:
                raise ValueError(
                    f"reach names port {reach.port}, but the free ports are "
                    f"{self.seed_ports + 1} to {self.ports}"
                )
            if sum(other.port == reach.port for other in self.reach) > 1:
                raise ValueError(f"reach names port {reach.port} twice")
            reach_m[reach.port - 1] = np.sort([reach.x_m, reach.y_m]).T
        return reach_m
