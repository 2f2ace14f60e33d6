"""The [actuator] table: what carries the free ports."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

import emulator
import fas
import hil
from calib.store import load_calibration
from emulator.mechanics.ringing import Resonance
from fas.arrays import Real
from fas.paths import sites
from fas.paths.direct import INSTANT
from faslab.setup.quantities import (
    Acceleration,
    Duration,
    Frequency,
    Length,
    Point,
    PositiveLength,
    Speed,
)
from faslab.setup.section import Count, Number, Section
from faslab.setup.tables.actuator_presets import PRESETS

_FINEST_STEP_M = 1e-9


class ChannelEnd(Section):
    """Where one port's channel ends. It begins at the port's standby position."""

    port: Count
    end_m: Point


class ActuatorSection(Section):
    """The actuators, all alike. A preset, or else the kind's own, fills in the keys left out."""

    kind: Literal["stage", "liquid_metal", "pixel"] = "stage"
    preset: Literal["belt", "screw", "liquid_metal", "pixel"] | None = None
    timings: Path | None = None
    speed_m_s: Speed = 0.2
    acceleration_m_s2: Acceleration = 1.0
    settling_time_s: Duration = 0.05
    timing_slack_s: Duration = 0.02
    switching_time_s: Duration = 0.0
    step_m: Length = 0.0
    backlash_m: Length = 0.0
    resonance_hz: Frequency | None = None
    damping: Annotated[Number, Field(gt=0, lt=1)] = 0.05
    position_error_m: Length = 0.0
    position_error_shape: tuple[tuple[Number, Number], tuple[Number, Number]] = ((1, 0), (0, 1))
    channel_length_m: PositiveLength = math.inf
    channels: tuple[ChannelEnd, ...] = ()

    @property
    def position_covariance_m2(self) -> Real:
        """Σp of one port's random error after a move, (2, 2)."""
        return self.position_error_m**2 * np.array(self.position_error_shape, dtype=float)

    @property
    def source(self) -> str:
        """Where the figures come from."""
        name = self.preset or self.kind
        if self.timings is not None:
            return f"Speed, acceleration and settling were measured: {self.timings.name}."
        if name not in PRESETS:
            return "As the setup states."
        return f"The preset {name}, except where the setup differs. {PRESETS[name].source}"

    def mechanics(self, constraints: fas.Constraints | None = None) -> hil.Mechanics:
        """What the controller plans with. Without the array, it holds the timings alone."""
        places = {} if constraints is None else self._sites(constraints)
        if self.kind == "pixel":
            return hil.Mechanics(INSTANT, self.switching_time_s, 0.0, places, "switch")
        return hil.Mechanics(
            fas.MotionProfile(self.speed_m_s, self.acceleration_m_s2),
            self.settling_time_s,
            self.timing_slack_s,
            places,
            "plane" if self.kind == "stage" else "channel",
        )

    def model(self, constraints: fas.Constraints | None = None) -> emulator.ActuatorModel:
        """What the emulator moves."""
        mechanics, resonance = self.mechanics(constraints), None
        if self.resonance_hz is not None and self.kind != "pixel":
            resonance = Resonance(self.resonance_hz, self.damping)
        return emulator.ActuatorModel(
            mechanics.profile, mechanics.settling_s, mechanics.sites, resonance
        )

    def error(self) -> emulator.StageError:
        """The errors that this table gives every port. Those of [emulator] come on top."""
        error = emulator.StageError(repeatability_m2=self.position_covariance_m2)
        if self.kind == "pixel":
            return error
        return replace(error, backlash_m=np.full(2, self.backlash_m))

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, dict):
            return table
        if isinstance(table.get("timings"), str):
            table = _with_timings(table, Path((info.context or {}).get("folder", "")))
        name = table.get("preset", table.get("kind"))
        if not isinstance(name, str) or name not in PRESETS:
            return table
        keys = PRESETS[name].keys
        if "preset" in table and table.get("kind", keys["kind"]) != keys["kind"]:
            raise ValueError(f"the preset {name!r} is of kind {keys['kind']!r}; leave out `kind`")
        return keys | table

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.kind != "stage" and self.step_m < _FINEST_STEP_M:
            raise ValueError("step, the pitch of the sites, must be positive for this kind")
        (xx, xy), (yx, yy) = self.position_error_shape
        if xy != yx or min(xx, yy) < 0 or xy * yx > xx * yy * (1 + 1e-9):
            raise ValueError(
                "position_error_shape must be a covariance, [[xx, xy], [xy, yy]] with xy² ≤ xx·yy"
            )
        return self

    def _sites(self, constraints: fas.Constraints) -> sites.Sites:
        if self.step_m < _FINEST_STEP_M:
            return {}
        if self.kind != "liquid_metal":
            return sites.lattices(constraints, self.step_m, shared=self.kind == "pixel")
        if not len(constraints.movable):
            return {}
        ends_m = {channel.port - 1: np.array(channel.end_m) for channel in self.channels}
        if len(ends_m) < len(self.channels) or not set(ends_m) <= set(constraints.movable):
            raise fas.InputError("actuator.channels must name ports that move, each at most once.")
        return sites.channels(constraints, self.step_m, self.channel_length_m, ends_m)


def _with_timings(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The table with the speed, acceleration and settling that its calibration measured."""
    path = folder / table["timings"]
    timing = load_calibration(path).actuator
    if timing is None:
        raise ValueError(f"{path} holds no timings; `faslab calibrate` measures them on stages")
    measured = {
        "speed": f"{timing.speed_m_s!r} m/s",
        "acceleration": f"{timing.acceleration_m_s2!r} m/s^2",
    }
    if timing.settling_s is not None:
        measured["settling_time"] = f"{timing.settling_s + max(timing.latency_s, 0.0)!r} s"
    if stated := [key for key in measured if key in table]:
        raise ValueError(f"timings gives the measured {', '.join(stated)}, so leave those keys out")
    return table | measured | {"timings": path}
