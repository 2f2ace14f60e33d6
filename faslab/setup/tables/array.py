"""The [array] table: the ports, and where they may go."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

import fas
from fas import limits
from fas.arrays import Real
from fas.geometry import TOLERANCE_M
from fas.seeds import nearest_alias, parked_beside
from faslab.setup.quantities import Coordinate, Frequency, Length, Point, PositiveLength
from faslab.setup.section import Count, Section

_ALIAS_POWER = 0.9  # of the main lobe: a few degrees of phase error can make such a sidelobe win


class Reach(Section):
    """The rectangle that one port's actuator can cover."""

    port: Count
    x_m: tuple[Coordinate, Coordinate]
    y_m: tuple[Coordinate, Coordinate]


class ArraySection(Section):
    """The geometry of the array."""

    frequency_hz: Frequency
    region_m: tuple[PositiveLength, PositiveLength]
    scan: Literal["none", "all", "free"] = "none"
    phase_reference: Literal["source", "antenna"] | None = None
    seed_side: Annotated[Count, Field(ge=2)] = 3
    seed_m: Annotated[tuple[Point, ...], Field(max_length=limits.DESIGNED_PORTS)] | None = None
    stated_seed_origin_m: Point | None = Field(None, alias="seed_origin")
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
    def seed_origin_m(self) -> tuple[float, float]:
        """As stated, or zero. A square seed that is only visited lies in the middle by default.

        There the other places surround it, so that curvature cannot pass for a change of direction.
        """
        if self.stated_seed_origin_m is not None:
            return self.stated_seed_origin_m
        if self.scan != "all" or self.seed_m is not None:
            return 0.0, 0.0
        side_m = (self.seed_side - 1) * self.wavelength_m / 2
        x_m, y_m = (max(math.floor(500 * (size_m - side_m)), 0) / 1e3 for size_m in self.region_m)
        return x_m, y_m

    @property
    def seed_ports(self) -> int:
        """The number of ports in the seed."""
        return self.seed_side**2 if self.seed_m is None else len(self.seed_m)

    @property
    def ports(self) -> int:
        """The number of ports in all."""
        return self.seed_ports + self.free_ports

    @property
    def is_referenced_to_source(self) -> bool:
        """Whether it is a scan with no fixed antenna, whose receiver must feed the transmitter."""
        return self.scan == "all" and self.phase_reference != "antenna"

    @property
    def caution(self) -> str | None:
        """A sentence on the directions that a listed seed confuses, if there are any."""
        if self.seed_m is None:
            return None
        alias = nearest_alias(self._seed_layout_m(), self.wavelength_m, _ALIAS_POWER)
        if alias is None:
            return None
        u, v = np.round(alias.lag_uv, 2) + 0.0
        return (
            f"array.seed leaves directions ambiguous: any two that differ by ({u:g}, {v:g}) in "
            f"(u, v) look {alias.power:.0%} alike to it. It is safe only for sources within "
            f"{alias.clear_polar_deg:.0f}° of broadside. Bring neighbouring ports within half a "
            f"wavelength, {self.wavelength_m * 500:.4g} mm."
        )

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

    def antennas(self) -> fas.Constraints:
        """The bench as it is built. In a scan the last antenna alone moves, from place to place.

        A lone reference antenna is taken to stand a wavelength beyond the region's far edge in x.
        """
        places = self.constraints()
        if self.scan == "none":
            return places
        width_m, height_m = self.region_m
        if self.scan == "free":
            standby_m = places.standby_m[: self.seed_ports + 1]
        elif self.is_referenced_to_source:
            standby_m = places.standby_m[:1]
        else:
            width_m += max(self.wavelength_m, 2 * self.min_spacing_m)
            standby_m = np.array([(width_m, height_m / 2), places.standby_m[0]])
        reach_m = np.tile([(0.0, 0.0), self.region_m], (len(standby_m), 1, 1))
        return fas.Constraints(
            standby_m, len(standby_m) - 1, (width_m, height_m), self.min_spacing_m, reach_m
        )

    @model_validator(mode="after")
    def _scan_has_its_reference(self) -> Self:
        if self.scan == "none" and self.phase_reference:
            raise ValueError('phase_reference is for a scan; set scan = "all", or leave it out')
        if self.scan == "free" and self.phase_reference == "source":
            raise ValueError('with scan = "free" the seed is the phase reference; leave that out')
        if self.scan == "free" and not self.free_ports:
            raise ValueError(
                'scan = "free" visits the places of the free ports, and there are none'
            )
        return self

    @model_validator(mode="after")
    def _is_feasible(self) -> Self:
        self._require_in_limits()
        if self.seed_m is not None:
            self._require_usable_seed()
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

    def _require_usable_seed(self) -> None:
        if "seed_side" in self.model_fields_set:
            raise ValueError("give either seed or seed_side")
        seed_m = self._seed_layout_m()
        if len(seed_m) < 3 or fas.Aperture(seed_m, self.wavelength_m).is_linear:
            raise ValueError(
                "seed needs three ports or more that are not on one line, which cannot tell apart "
                "the directions on a cone round it"
            )
        if (seed_m < -TOLERANCE_M).any():
            x_mm, y_mm = np.ceil(1e3 * (self.seed_origin_m - seed_m.min(axis=0).clip(max=0.0)))
            raise ValueError(
                "seed reaches outside the region, whose corner is the origin; shift it with "
                f'seed_origin = ["{x_mm + 0.0:g} mm", "{y_mm + 0.0:g} mm"]'
            )

    def _seed_layout_m(self) -> Real:
        if self.seed_m is None:
            return fas.square_patch(self.seed_side, self.wavelength_m / 2, self.seed_origin_m)
        return np.asarray(np.reshape(self.seed_m, (-1, 2)) + self.seed_origin_m)

    def _standby_layout_m(self) -> Real:
        pitch_m = self.wavelength_m / 2
        if self.standby_m is None and self.seed_m is not None:
            pitch_m = max(pitch_m, self.min_spacing_m)
            return parked_beside(self._seed_layout_m(), self.free_ports, pitch_m, self.region_m)
        if self.standby_m is None:
            return fas.standby_layout(
                self.seed_side, self.free_ports, pitch_m, self.seed_origin_m, self.region_m
            )
        if len(self.standby_m) != self.free_ports:
            raise ValueError(
                f"standby lists {len(self.standby_m)} positions for {self.free_ports} free ports"
            )
        return np.concatenate([self._seed_layout_m(), np.reshape(self.standby_m, (-1, 2))])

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
