"""The [actuator] table: what carries the free ports."""

from typing import Literal

import emulator
import fas
import hil
from faslab.setup.quantities import Acceleration, Duration, Length, Speed
from faslab.setup.section import Section


class ActuatorSection(Section):
    """The actuators, all alike."""

    kind: Literal["stage"] = "stage"
    speed_m_s: Speed = 0.2
    acceleration_m_s2: Acceleration = 1.0
    settling_time_s: Duration = 0.05
    position_error_m: Length = 0.0
    timing_slack_s: Duration = 0.02

    def mechanics(self) -> hil.Mechanics:
        """What the controller plans with."""
        profile = fas.MotionProfile(self.speed_m_s, self.acceleration_m_s2)
        return hil.Mechanics(profile, self.settling_time_s, self.timing_slack_s)

    def model(self) -> emulator.ActuatorModel:
        """What the emulator moves."""
        return emulator.ActuatorModel(self.mechanics().profile, self.settling_time_s)
