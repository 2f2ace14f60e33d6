"""An XY stage on FluidNC, which speaks GRBL's protocol but is set up in a tree of named items."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fas import MotionProfile
from fas.arrays import Real
from hil.drivers.links.link import LinkError, garbled
from hil.drivers.stages.grbl import GrblStage, RefusedError
from hil.drivers.stages.grbl_codes import FLUIDNC_CODES
from hil.drivers.stages.grbl_settings import GrblSettings

_NUMBER = re.compile(r"-?[0-9]{1,9}(?:\.[0-9]{0,9})?")
_ALWAYS_POWERED = "255"
_MACROS = ("after_homing", "after_reset")  # every stop ends in a reset


class FluidNcStage(GrblStage):
    """Homes X and then Y, and never Z. Each needs a `homing` section in the board's config."""

    _CODES = FLUIDNC_CODES
    _HOMING_COMMANDS = ("$HX", "$HY")
    _BOOT_S = 8.0

    def cautions(self, planned: MotionProfile) -> list[str]:
        """Its settings that may spoil moves. Each continues a sentence about the stage."""
        return self._machine.cautions(
            planned,
            for_soft_limits="Set soft_limits: true for X and Y",
            for_holding="Set stepping/idle_ms to 255",
            speed_setting="max_rate_mm_per_min",
            acceleration_setting="acceleration_mm_per_sec2",
        )

    def home(self, profile: MotionProfile) -> None:
        """Run the homing cycle of X and then that of Y, at the controller's own speeds."""
        self._position_lost = True  # it can be idle between the two
        super().home(profile)
        if not self.status().referenced:
            raise self._link.connection.fault(
                "is still locked after homing X and Y, so another axis must be waiting to home",
                "faslab moves no other: home that one yourself, or set its homing cycle to 0",
            )

    def _read_settings(self) -> GrblSettings:
        build = self._query("$I")
        if not any("FluidNC" in line for line in build):
            raise self._link.connection.fault("does not run FluidNC", 'Try driver = "grbl"')
        for macro in _MACROS:
            if text := self._item(f"macros/{macro}"):
                raise self._link.connection.fault(
                    f"has the macro {macro}, {text!r}, which could move it unchecked",
                    "Remove that from its config",
                )
        listed = GrblSettings.read(self._query("$$"), build)
        length_mm = self._per_axis("max_travel_mm")
        home_mm = self._per_axis("homing/mpos_mm")
        seek_mm_min = self._per_axis("homing/seek_mm_per_min")
        if seek_mm_min.min() <= 0:
            raise LinkError("listed settings that cannot be right")
        homes_high = [self._item(f"axes/{x}/homing/positive_direction") == "true" for x in "xy"]
        far_mm = home_mm + np.where(homes_high, -length_mm, length_mm)
        return replace(
            listed,
            firmware="FluidNC",
            version=listed.version.partition("FluidNC")[2].partition(":")[0].strip(),
            travel_m=1e-3 * np.sort([home_mm, far_mm], axis=0),
            locks_until_homed=self._item("start/must_home") == "true",
            homing_s=10 + 2 * 60 * float((np.abs(length_mm) / seek_mm_min).max()),
            holds_at_rest=self._item("stepping/idle_ms") == _ALWAYS_POWERED,
        )

    def _is_homed(self) -> bool:
        return self._machine.locks_until_homed or self._homed_by_us

    def _per_axis(self, name: str) -> Real:
        """A numeric item of X and of Y."""
        values = []
        for path in (f"axes/x/{name}", f"axes/y/{name}"):
            if (text := self._item(path)) is None:
                raise self._link.connection.fault(
                    f"has no {path} in its config", "Give X and Y a homing section each"
                )
            if not _NUMBER.fullmatch(text):
                raise garbled(text)
            values.append(float(text))
        return np.array(values)

    def _item(self, path: str) -> str | None:
        """The value of an item of its config, or None if it has no such item."""
        with suppress(RefusedError):
            for line in self._query(f"$/{path}"):
                name, _, value = line.partition("=")
                if name.lower() == f"$/{path}":
                    return value
            raise LinkError(f"did not give its {path}")
        return None
