"""What the user knows and wants of a capture."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from fas.errors import InputError

DcPolicy: TypeAlias = Literal["auto", "remove", "keep"]

_NARROW = 1e-5  # sample rate over carrier: no frequency in such a band turns a source by 0.001°


@dataclass(frozen=True)
class Treatment:
    """How to condition samples.

    Attributes:
        sample_rate_hz: With it, each signal is located at its own frequency.
        band_hz: The lowest and the highest frequency to use: offsets from the centre frequency or,
            if both exceed half the sample rate, radio frequencies.
        dc: Whether the samples' mean is an offset to "remove" or a carrier to "keep". With "auto"
            it is kept if it looks like a wave.
    """

    sample_rate_hz: float | None = None
    band_hz: tuple[float, float] | None = None
    dc: DcPolicy = "auto"

    def __post_init__(self) -> None:
        if self.sample_rate_hz is not None and not 0 < self.sample_rate_hz < math.inf:
            raise InputError(f"The sample rate must be positive, not {self.sample_rate_hz:g} Hz.")
        if self.dc not in get_args(DcPolicy):
            raise InputError(f'dc must be "auto", "remove" or "keep", not {self.dc!r}.')
        if self.band_hz is not None and self.sample_rate_hz is None:
            raise InputError('A band needs the sample rate; give --sample-rate "2.4 MHz".')
        if self.band_hz is not None and not self.band_hz[0] < self.band_hz[1]:
            raise InputError("A band runs from its lowest frequency to its highest.")

    def relative_rate(self, centre_hz: float) -> float:
        """The sample rate over the centre frequency; zero if it is unknown or too low to matter."""
        rate = (self.sample_rate_hz or 0.0) / centre_hz
        if rate >= 2:
            raise InputError(
                f"A sample rate of {self.sample_rate_hz:g} Hz round {centre_hz:g} Hz would reach "
                "below 0 Hz; the frequency must be the one that the radio was tuned to."
            )
        return rate if rate > _NARROW else 0.0

    def span(self, centre_hz: float) -> tuple[float, float]:
        """The band's edges in cycles a sample. The captured band runs from −½ to ½."""
        if self.band_hz is None or self.sample_rate_hz is None:
            return -0.5, 0.5
        low_hz, high_hz = self.band_hz
        origin_hz = centre_hz if low_hz > self.sample_rate_hz / 2 else 0.0
        low = (low_hz - origin_hz) / self.sample_rate_hz
        high = (high_hz - origin_hz) / self.sample_rate_hz
        return max(low, -0.5), min(high, 0.5)
