"""What the estimator reports."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum
from functools import cached_property

import numpy as np

from fas.arrays import Complex, Indices, Mask, Real, reciprocal
from fas.directions.angles import angles_from_uv, angular_std_deg, source_blocks
from fas.presenting import Tabular


class Doubt(Enum):
    """A reason not to trust an estimate. The value is the sentence for the user."""

    NO_SIGNAL = "Nothing stands out from the noise."
    UNRESOLVED = "The data show fewer sources than were asked for: one is weak, merged or absent."
    AMBIGUOUS = "Other directions fit almost as well: a sidelobe or grating lobe may have won."
    MISFIT = (
        "The array model does not explain the data (multipath, more or nearer sources, channels "
        "out of order, or an uncalibrated array), so the standard deviations are widened."
    )
    HORIZON = "A direction lies beyond the horizon: check the frequency and the element spacing."
    FEW_SNAPSHOTS = "There are too few snapshots to measure the noise."
    RANGE = "The wavefront is not curved as the range that was assumed would make it."
    DRIFT = (
        "The phase drifted by over 45° during the tour, and that is only corrected if it was "
        "steady: let the instruments warm up, and check that the stage has lost no steps."
    )
    CONE = (
        "The ports lie on one line, so only the angle from that line is known: the source may be "
        "anywhere on a cone round it."
    )
    WIDEBAND = "The signal is too wide to be taken as one frequency: give its sample rate."


@dataclass(frozen=True, eq=False)
class Echo:
    """A path that repeats a source's waveform.

    Attributes:
        source: That source's row in the estimate.
        uv: The direction from which it arrives, (2,).
        range_m: How far away it seems to start; infinite if the data do not show that.
        gain: Its amplitude over the source's, at the centre from which both are seen.
    """

    source: int
    uv: Real
    range_m: float
    gain: complex

    @property
    def gain_db(self) -> float:
        """Its power over the source's."""
        return 20 * math.log10(abs(self.gain))


@dataclass(frozen=True, eq=False)
class Estimate(Tabular):
    """One frame's L sources, strongest first.

    Attributes:
        uv: Direction cosines, (L, 2).
        covariance_uv: Their covariance, ordered (u₁, v₁, u₂, …), (2L, 2L).
        snr: The waveforms' covariance over the noise power of one port, (L, L).
        doubts: Why the result may be wrong; empty if nothing speaks against it.
        dead_ports: Channels that were left out, counting from 1.
        inverse_range_per_m: 1 / range, (L,); zero for a source that is taken as far.
        inverse_range_std_per_m: Its deviation, (L,); zero where it was not fitted.
        inverse_range_limit_per_m: For a source that is taken as far, the most that the data allow
            at 95% confidence, (L,); zero for the others.
        far_bias_uv: The square, (2L, 2L), of the error that sources at that limit would cause.
        echoes: The paths that were fitted along with their sources.
        seen_from_m: The x, y from which directions and ranges are seen.
        budget: The parts of `covariance_uv`, by cause: "noise", and where they apply "positions",
            "range", "ambiguity", "misfit", "cone" and those of the calibration.
        line: If the ports lie on one line, the unit vector along it, (2,). Only the part of `uv`
            along it is known.
    """

    uv: Real
    covariance_uv: Real
    snr: Complex
    doubts: tuple[Doubt, ...] = ()
    dead_ports: tuple[int, ...] = ()
    _: KW_ONLY
    inverse_range_per_m: Real | float = 0.0
    inverse_range_std_per_m: Real | float = 0.0
    inverse_range_limit_per_m: Real | float = 0.0
    far_bias_uv: Real | float = 0.0
    echoes: tuple[Echo, ...] = ()
    seen_from_m: Real | None = None
    budget: Mapping[str, Real] = field(default_factory=dict)
    line: Real | None = None

    @classmethod
    def of_nothing(cls, seen_from_m: Real) -> "Estimate":
        """The estimate of a frame in which nothing stands out."""
        empty = np.empty((0, 2)), np.empty((0, 0)), np.empty((0, 0), complex)
        return cls(*empty, (Doubt.NO_SIGNAL,), seen_from_m=seen_from_m)

    @property
    def caveats(self) -> list[str]:
        """A sentence for each dead channel and each doubt."""
        dead = [f"Channel {port} is dead and was left out." for port in self.dead_ports]
        return dead + [doubt.value for doubt in self.doubts]

    @property
    def range_m(self) -> Real:
        """Each source's range, (L,); infinite if it is taken as far."""
        return reciprocal(self._each(self.inverse_range_per_m), at_zero=math.inf)

    @property
    def range_std_m(self) -> Real:
        """Its deviation, (L,); zero for a given range, and NaN for a far source."""
        inverse_per_m = self._each(self.inverse_range_per_m)
        return self.inverse_range_std_per_m * reciprocal(inverse_per_m, at_zero=math.nan) ** 2

    @property
    def least_range_m(self) -> Real:
        """How near a source that is taken as far could be, (L,); NaN for the others."""
        return reciprocal(self._each(self.inverse_range_limit_per_m), at_zero=math.nan)

    @property
    def far_bias_deg(self) -> Real:
        """How far off each would be, (L,), if those that are taken as far stood that near."""
        return angular_std_deg(self.uv, self.far_bias_uv + 0 * self.covariance_uv)[0]

    @property
    def polar_deg(self) -> Real:
        """Angles from broadside, (L,)."""
        return angles_from_uv(self.uv)[0]

    @property
    def azimuth_deg(self) -> Real:
        """Angles from +x towards +y, (L,)."""
        return angles_from_uv(self.uv)[1]

    @property
    def snr_db(self) -> Real:
        """Each source's SNR at one port, (L,); no lower than −100 dB."""
        return 10 * np.log10(np.maximum(self.snr.diagonal().real, 1e-10))

    @property
    def std_deg(self) -> Real:
        """√(var polar + var azimuth), (L,): the measure of the RMSE and the CRB."""
        return self._deviations_deg[0]

    @property
    def great_circle_std_deg(self) -> Real:
        """The expected RMS error on the sky, (L,)."""
        return self._deviations_deg[1]

    def covers(self, uv: Real, sources: Indices, level: float = 0.95) -> Mask:
        """Whether each direction (K, 2) lies in the confidence ellipse of its source (K,)."""
        error = uv - self.uv[sources]
        scaled = np.linalg.solve(source_blocks(self.covariance_uv)[sources], error[..., None])
        return np.asarray(np.vecdot(error, scaled[..., 0]) <= -2 * math.log(1 - level))

    def _each(self, values: Real | float) -> Real:
        return np.broadcast_to(values, len(self.uv))

    @cached_property
    def _deviations_deg(self) -> tuple[Real, Real]:
        return angular_std_deg(self.uv, self.covariance_uv)
