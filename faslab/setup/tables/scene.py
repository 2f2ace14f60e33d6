"""The [scene] table: the truth, which only the emulator and the scoring read."""

import cmath
import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

import emulator
import fas
from emulator import course
from fas.directions.angles import unit_vectors
from faslab.setup.quantities import (
    Angle,
    AngularRate,
    Coordinate,
    Duration,
    PositiveDuration,
    PositiveLength,
    TurnRate,
    Velocity,
)
from faslab.setup.section import Number, Section, or_word

Decibels = Annotated[Number, Field(ge=-100, le=150)]

_MOST_EVENTS = 256


class Turn(Section):
    """A change of heading that begins `at` a time. It is a corner, unless it has a duration."""

    at_s: Duration
    angle_deg: Annotated[Angle, Field(ge=-1e6, le=1e6)]
    duration_s: Duration = 0.0


class Fade(Section):
    """A span in which a source is weaker by `depth_db`, or else silent."""

    at_s: Duration
    duration_s: PositiveDuration
    depth_db: Annotated[Number, Field(ge=0)] = math.inf


class Source(Section):
    """One source, by u and v or by polar and azimuth. It may have its own SNR and drift.

    Its direction and range are seen from the centre of the seed. With no range, it is far.
    """

    u: Number | None = None
    v: Number | None = None
    polar_deg: Annotated[Angle, Field(ge=0, le=90)] | None = None
    azimuth_deg: Angle | None = None
    range_m: Annotated[PositiveLength | None, or_word("far")] = None
    snr_db: Decibels | None = None
    drift_deg_s: AngularRate | None = None
    heading_deg: Angle = math.nan
    towards: tuple[Number, Number] | None = None
    turns: Annotated[tuple[Turn, ...], Field(max_length=_MOST_EVENTS)] = ()
    turn_rate_deg_s: TurnRate = 0.0
    range_rate_m_s: Velocity = 0.0
    appears_s: Duration = 0.0
    vanishes_s: PositiveDuration = math.inf
    fades: Annotated[tuple[Fade, ...], Field(max_length=_MOST_EVENTS)] = ()

    @property
    def uv(self) -> tuple[float, float]:
        """Its direction cosines."""
        match (self.u, self.v, self.polar_deg, self.azimuth_deg):
            case (float(u), float(v), None, None):
                return u, v
            case (None, None, float(polar_deg), float(azimuth_deg)):
                u, v = fas.uv_from_angles(polar_deg, azimuth_deg).tolist()
                return u, v
        raise ValueError("give a source either u and v, or polar and azimuth")

    @property
    def first_heading_deg(self) -> float:
        """The heading as stated, or that of the great circle to `towards`."""
        if self.towards is None:
            return self.heading_deg
        here, there = unit_vectors(np.array([self.uv, self.towards]))
        azimuth = math.atan2(here[1], here[0])
        sideways = np.array([-math.sin(azimuth), math.cos(azimuth), 0.0])
        return math.degrees(math.atan2(there @ sideways, there @ np.cross(sideways, here)))

    def course(self) -> course.Course:
        """Its turns and fades, as the emulator takes them."""
        fades = [course.Fade(f.at_s, f.at_s + f.duration_s, f.depth_db) for f in self.fades]
        if self.appears_s:
            fades.append(course.Fade(-math.inf, self.appears_s))
        if self.vanishes_s < math.inf:
            fades.append(course.Fade(self.vanishes_s))
        turns = tuple(course.Turn(t.at_s, t.angle_deg, t.duration_s) for t in self.turns)
        return course.Course(turns, self.turn_rate_deg_s, self.range_rate_m_s, tuple(fades))

    @model_validator(mode="after")
    def _has_one_course(self) -> Self:
        if self.towards is not None and not math.isnan(self.heading_deg):
            raise ValueError("give a source either heading or towards")
        if self.towards is not None and math.hypot(*self.towards) > 1:
            raise ValueError("towards lies outside the visible disc: u² + v² must be at most 1")
        if self.vanishes_s <= self.appears_s:
            raise ValueError("the source vanishes before it appears")
        if self.range_rate_m_s and self.range_m is None:
            raise ValueError("range_rate needs a range to start from")
        return self

    @model_validator(mode="after")
    def _is_visible(self) -> Self:
        if math.hypot(*self.uv) > 1 + 1e-12:
            raise ValueError("the source lies outside the visible disc: u² + v² must be at most 1")
        return self


class Wall(Section):
    """A mirror at a given x or y. A reflection turns the phase by 180° unless that is given."""

    x_m: Coordinate | None = None
    y_m: Coordinate | None = None
    reflection_db: Annotated[Number, Field(ge=-200, le=0)]
    phase_deg: Angle = 180.0

    def wall(self) -> emulator.Wall:
        """The table as the emulator takes it."""
        reflection = cmath.rect(10 ** (self.reflection_db / 20), math.radians(self.phase_deg))
        match (self.x_m, self.y_m):
            case (float(x_m), None):
                return emulator.Wall("x", x_m, reflection)
            case (None, float(y_m)):
                return emulator.Wall("y", y_m, reflection)
        raise ValueError("give a wall either x or y")

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        self.wall()
        return self


class SceneSection(Section):
    """The sources and the room. With no sources, there is only noise."""

    sources: tuple[Source, ...] = ()
    walls: Annotated[tuple[Wall, ...], Field(max_length=16)] = ()
    snr_db: Decibels = 15.0
    correlation: Annotated[Number, Field(ge=0, le=1)] = 0.0
    drift_deg_s: AngularRate = 0.0

    def scene(self) -> emulator.Scene:
        """The table as the emulator takes it."""
        snr_db = [self.snr_db if s.snr_db is None else s.snr_db for s in self.sources]
        drift = [self.drift_deg_s if s.drift_deg_s is None else s.drift_deg_s for s in self.sources]
        range_m = [s.range_m or math.inf for s in self.sources]
        courses = tuple(source.course() for source in self.sources)
        return emulator.Scene(
            fas.Sources.at([s.uv for s in self.sources], snr_db, self.correlation, range_m),
            np.array(drift),
            np.array([s.first_heading_deg for s in self.sources]),
            tuple(wall.wall() for wall in self.walls),
            courses if any(own != course.Course() for own in courses) else (),
        )

    def check_room(self, constraints: fas.Constraints, wavelength_m: float) -> None:
        """Raise ValueError unless the array and the near sources stand clear within the walls."""
        centre_m = constraints.seed_m.mean(axis=0)
        walls = [wall.wall() for wall in self.walls]
        for number, wall in enumerate(walls, start=1):
            side_m = constraints.region_m["xy".index(wall.axis)]
            if 0 <= wall.position_m <= side_m:
                raise ValueError(
                    f"scene.walls[{number}] runs through array.region, whose {wall.axis} is from "
                    f"0 to {side_m:.4g} m"
                )
        for number, source in enumerate(self.sources, start=1):
            if source.range_m is None:
                continue
            if source.range_m < wavelength_m:
                raise ValueError(
                    f"scene.sources[{number}].range is less than a wavelength, where an antenna "
                    "is no point source; check its unit"
                )
            place_m = centre_m + source.range_m * np.array(source.uv)
            for wall in walls:
                across = "xy".index(wall.axis)
                if (place_m[across] - wall.position_m) * (centre_m[across] - wall.position_m) < 0:
                    raise ValueError(
                        f"scene.sources[{number}] stands at {wall.axis} = {place_m[across]:.4g} m, "
                        f"behind the wall at {wall.position_m:.4g} m"
                    )
