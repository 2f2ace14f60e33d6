"""What the estimator reports."""

import math
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from fas.angles import angles_from_uv, angular_std_deg, source_blocks
from fas.arrays import Complex, Indices, Mask, Real


class Doubt(Enum):
    """A reason not to trust an estimate. The value is the sentence for the user."""

    NO_SIGNAL = "Nothing stands out from the noise."
    UNRESOLVED = "The data show fewer sources than were asked for: one is weak, merged or absent."
    AMBIGUOUS = "Other directions fit almost as well: a sidelobe or grating lobe may have won."
    MISFIT = (
        "The array model does not explain the data (multipath, more sources, channels out of "
        "order, or an uncalibrated array), so the standard deviations are widened."
    )
    HORIZON = "A direction lies on the horizon: check the frequency and the element spacing."
    FEW_SNAPSHOTS = "There are too few snapshots to measure the noise."


@dataclass(frozen=True, eq=False)
class Estimate:
    """One frame's L directions, strongest first.

    Attributes:
        uv: Direction cosines, (L, 2).
        covariance_uv: Their covariance, ordered (u₁, v₁, u₂, …), (2L, 2L).
        snr: The waveforms' covariance over the noise power of one port, (L, L).
        doubts: Why the result may be wrong; empty if nothing speaks against it.
        dead_ports: Channels that were left out, counting from 1.
    """

    uv: Real
    covariance_uv: Real
    snr: Complex
    doubts: tuple[Doubt, ...] = ()
    dead_ports: tuple[int, ...] = ()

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

    @cached_property
    def _deviations_deg(self) -> tuple[Real, Real]:
        return angular_std_deg(self.uv, self.covariance_uv)
