"""The [scene] table: the truth, which only the emulator and the scoring read."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

import emulator
import fas
from faslab.setup.quantities import Angle, AngularRate
from faslab.setup.section import Number, Section

Decibels = Annotated[Number, Field(ge=-100, le=150)]


class Source(Section):
    """One source, by u and v or by polar and azimuth. It may have its own SNR and drift."""

    u: Number | None = None
    v: Number | None = None
    polar_deg: Annotated[Angle, Field(ge=0, le=90)] | None = None
    azimuth_deg: Angle | None = None
    snr_db: Decibels | None = None
    drift_deg_s: AngularRate | None = None
    heading_deg: Angle = math.nan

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

    @model_validator(mode="after")
    def _is_visible(self) -> Self:
        if math.hypot(*self.uv) > 1 + 1e-12:
            raise ValueError("the source lies outside the visible disc: u² + v² must be at most 1")
        return self


class SceneSection(Section):
    """The sources. With none, there is only noise."""

    sources: tuple[Source, ...] = ()
    snr_db: Decibels = 15.0
    correlation: Annotated[Number, Field(ge=0, le=1)] = 0.0
    drift_deg_s: AngularRate = 0.0

    def scene(self) -> emulator.Scene:
        """The table as the emulator takes it."""
        snr_db = [self.snr_db if s.snr_db is None else s.snr_db for s in self.sources]
        drift = [self.drift_deg_s if s.drift_deg_s is None else s.drift_deg_s for s in self.sources]
        sources = fas.Sources.at([s.uv for s in self.sources], snr_db, self.correlation)
        return emulator.Scene(
            sources, np.array(drift), np.array([s.heading_deg for s in self.sources])
        )
