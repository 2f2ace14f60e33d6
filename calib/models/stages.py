"""What calibration learns of the stages: where they put their ports, and how soon."""

from dataclasses import dataclass

import numpy as np

from fas.arrays import Real


@dataclass(frozen=True, eq=False)
class StageErrors:
    """reached = r + offset + distortion · r − backlash ∘ heading / 2, for a command r.

    A port that never moves has zeros throughout.

    Attributes:
        offset_m: The error at the array's origin, (N, 2).
        distortion: Scale errors on the diagonal and skew off it, (N, 2, 2).
        backlash_m: Each axis's dead band, (N, 2).
    """

    offset_m: Real
    distortion: Real
    backlash_m: Real

    def error_m(self, commanded_m: Real, heading: Real) -> Real:
        """The error of ports 1 to n at (..., n, 2), which arrived with signs `heading`."""
        own = slice(commanded_m.shape[-2])
        strain_m = (self.distortion[own] @ commanded_m[..., None])[..., 0]
        return np.asarray(self.offset_m[own] + strain_m - self.backlash_m[own] * heading / 2)


@dataclass(frozen=True, eq=False)
class StageModel:
    """The stages as a frame uses them: each move begins at standby.

    Attributes:
        errors: Their systematic errors.
        std: The standard deviation of each of those figures.
        repeatability_m2: Σp, the covariance of the error that is new after each move, (N, 2, 2).
        uncertainty_m2: That of the fitted correction, where it is least certain, (N, 2, 2).
        standby_m: Where the ports park, (N, 2). If that is unknown, backlash is left out.
    """

    errors: StageErrors
    std: StageErrors
    repeatability_m2: Real
    uncertainty_m2: Real
    standby_m: Real | None = None

    @property
    def covariance_m2(self) -> Real:
        """All that is unknown of a port's position after a corrected move, (N, 2, 2)."""
        return self.repeatability_m2 + self.uncertainty_m2

    def reached_m(self, commanded_m: Real) -> Real:
        """Where ports commanded to (..., n, 2) arrive on average."""
        heading = np.zeros_like(commanded_m)
        if self.standby_m is not None:
            own = slice(commanded_m.shape[-2])
            # A move that is shorter than the play takes up only a part of it.
            play_m = np.maximum(np.abs(self.errors.backlash_m[own]) / 2, 1e-9)
            heading = ((commanded_m - self.standby_m[own]) / play_m).clip(-1, 1)
        return commanded_m + self.errors.error_m(commanded_m, heading)


@dataclass(frozen=True)
class ActuatorTiming:
    """How the actuators were seen to move.

    Attributes:
        speed_m_s: The cruising speed.
        acceleration_m_s2: The acceleration.
        latency_s: What each leg takes beyond its trapezoid: commands, polling and the like.
        settling_s: From the report of arrival until the port is still. None if not measured.
    """

    speed_m_s: float
    acceleration_m_s2: float
    latency_s: float
    settling_s: float | None
