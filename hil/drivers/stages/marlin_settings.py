"""What a Marlin controller says of its own set-up."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from fas import MotionProfile
from fas.arrays import Real
from hil.drivers.links.link import Connection, LinkError
from hil.drivers.stages.limits import lateness

_NUMBER = r"(-?[0-9]{1,9}(?:\.[0-9]{1,9})?)\b"
_XY = rf"X:? *{_NUMBER} +Y:? *{_NUMBER}"
_FIRMWARE = re.compile(r"FIRMWARE_NAME:(.*?)(?: \(| SOURCE_CODE_URL|$)")
_REPORT_STEP_M = 1e-5


@dataclass(frozen=True)
class MarlinSettings:
    """Those that matter here, in SI units."""

    firmware: str
    resolution_m: float
    fastest: MotionProfile
    travel_m: Real

    @classmethod
    def read(
        cls, connection: Connection, build: list[str], settings: list[str], limits: list[str]
    ) -> Self:
        """From the lines that answer `M115`, `M503` and `M211`. An unsafe build is refused."""
        firmware = next(filter(None, map(_FIRMWARE.match, build)), None)
        if firmware is None:
            raise LinkError("did not name its firmware as Marlin does")
        if "Cap:EMERGENCY_PARSER:1" not in build:
            raise connection.fault(
                "does not report EMERGENCY_PARSER, without which a stop can wait in its queue",
                "Build Marlin with that and EXTENDED_CAPABILITIES_REPORT",
            )
        if any("M665" in line for line in settings):
            raise connection.fault(
                "is a delta or SCARA machine, on which X and Y cannot home by themselves",
                "Use a Cartesian or CoreXY one",
            )
        steps_per_mm = _numbers(rf"M92 {_XY}", settings, "steps (M503)")
        speed_mm_s = _numbers(rf"M203 {_XY}", settings, "top speeds (M503)").min()
        acceleration_mm_s2 = min(
            *_numbers(rf"M201 {_XY}", settings, "top accelerations (M503)"),
            *_numbers(rf"M204 P.* T{_NUMBER}", settings, "acceleration (M503)"),
        )
        if min(*steps_per_mm, speed_mm_s, acceleration_mm_s2) <= 0:
            raise LinkError("listed settings that cannot be right")
        corners_mm = _numbers(rf"Min: *{_XY}.*Max: *{_XY}", limits, "software endstops (M211)")
        return cls(
            firmware=firmware[1],
            resolution_m=max(1e-3 / float(steps_per_mm.min()), _REPORT_STEP_M),
            fastest=MotionProfile(1e-3 * float(speed_mm_s), 1e-3 * float(acceleration_mm_s2)),
            travel_m=1e-3 * corners_mm.reshape(2, 2),
        )

    def cautions(self, planned: MotionProfile) -> list[str]:
        """What may spoil moves that are planned so. Each continues a sentence about the stage."""
        return lateness(self.fastest, planned, "M203", "M201 and M204")


def _numbers(pattern: str, lines: list[str], what: str) -> Real:
    for line in lines:
        if match := re.search(pattern, line):
            return np.array(match.groups(), dtype=float)
    raise LinkError(f"did not list its {what}")
