"""What a GRBL controller says of its own set-up."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fas import MotionProfile
from fas.arrays import Real
from hil.drivers.links.link import LinkError
from hil.drivers.stages.limits import lateness
from hil.instruments import UNLIMITED_TRAVEL_M

_SETTING = re.compile(r"\$([0-9]{1,4})=([0-9]{1,9}(?:\.[0-9]{0,9})?)")
_HOMING_ON = 1  # a bit of $22
_ZERO_AT_HOME = 8  # another, on grblHAL
_ALWAYS_POWERED = 255
_USUAL_SEEK_MM_MIN = 500.0


@dataclass(frozen=True)
class GrblSettings:
    """Those that matter here, in SI units. The arrays are for X and Y.

    Attributes:
        locks_until_homed: Whether it boots into an alarm, so that being idle shows it was homed.
    """

    firmware: str
    version: str
    step_m: Real
    fastest: MotionProfile
    travel_m: Real
    report_unit_m: float
    homes: bool
    locks_until_homed: bool
    homing_s: float
    has_soft_limits: bool
    holds_at_rest: bool

    @classmethod
    def read(cls, settings: list[str], build: list[str]) -> Self:
        """From the lines that answer `$$`, and `$I` or `$I+`."""
        values = {int(m[1]): float(m[2]) for line in settings if (m := _SETTING.fullmatch(line))}
        info = dict(line.strip("[]").partition(":")[::2] for line in build)
        try:
            steps, speed, acceleration, length = (
                np.array([values[first], values[first + 1]]) for first in (100, 110, 120, 130)
            )
            homing = int(values[22])
            in_inches = values[13]
            version = info["VER"]
        except KeyError:
            raise LinkError("did not list the settings of GRBL 1.1") from None
        seek = values.get(25, _USUAL_SEEK_MM_MIN)
        if min(*steps, *speed, *acceleration, seek) <= 0:
            raise LinkError("listed settings that cannot be right")
        is_hal = info.get("FIRMWARE") == "grblHAL"
        options = info.get("OPT", "").split(",")[0]
        pull_off_mm = values.get(27, 0.0) if values.get(21) else 0.0
        travel_mm = _travel_mm(
            length,
            homes_low=int(values.get(23, 0)) & np.array([1, 2]) > 0,
            zero_at_home="Z" in options or bool(homing & _ZERO_AT_HOME),
            home_margin_mm=pull_off_mm,
            far_margin_mm=pull_off_mm if is_hal else 0.0,
        )
        return cls(
            firmware="grblHAL" if is_hal else "GRBL",
            version=version.rstrip(":"),
            step_m=1e-3 / steps,
            fastest=MotionProfile(float(speed.min() / 6e4), float(acceleration.min() / 1e3)),
            travel_m=1e-3 * travel_mm if homing & _HOMING_ON else UNLIMITED_TRAVEL_M,
            report_unit_m=0.0254 if in_inches else 1e-3,
            homes=bool(homing & _HOMING_ON),
            locks_until_homed="L" not in options and not is_hal,
            homing_s=10 + 2 * 60 * length.sum() / seek,
            has_soft_limits=bool(values.get(20)),
            holds_at_rest=values.get(1) == _ALWAYS_POWERED,
        )

    def cautions(
        self,
        planned: MotionProfile,
        for_soft_limits: str = "Enter its travel in $130 and $131, and set $20=1",
        for_holding: str = "Set $1=255",
        speed_setting: str = "$110 and $111",
        acceleration_setting: str = "$120 and $121",
    ) -> list[str]:
        """What may spoil moves that are planned so. Each continues a sentence about the stage."""
        doubts = {
            f"has no soft limits. {for_soft_limits}.": self.homes and not self.has_soft_limits,
            f"releases its motors at rest, so a cable can pull it out of place. {for_holding}.": (
                not self.holds_at_rest
            ),
        }
        late = lateness(self.fastest, planned, speed_setting, acceleration_setting)
        return [doubt for doubt, applies in doubts.items() if applies] + late


def _travel_mm(
    length_mm: Real,
    homes_low: NDArray[np.bool_],
    zero_at_home: bool,
    home_margin_mm: float,
    far_margin_mm: float,
) -> Real:
    """The corners (2, 2) of the space in which no limit trips.

    That is [−length, 0], with the home switch tripping at one end. With `zero_at_home`, zero is
    where homing leaves the stage, already clear of the switch, and the space runs away from there.
    """
    if zero_at_home:
        home_mm = np.zeros(2)
        far_mm = np.where(homes_low, 1, -1) * (length_mm - far_margin_mm)
    else:
        home_mm = np.where(homes_low, home_margin_mm - length_mm, -home_margin_mm)
        far_mm = np.where(homes_low, -far_margin_mm, far_margin_mm - length_mm)
    return np.sort([home_mm, far_mm], axis=0)
