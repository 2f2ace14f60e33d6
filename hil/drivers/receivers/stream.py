"""A radio's endless samples, as its protocol delivers them."""

import math
from dataclasses import dataclass, replace
from typing import Protocol, Self

from fas.arrays import Complex

POLL_S = 0.05
"""How long a `Stream.read` waits at most."""

USUAL_LATENCY_S = 0.1

_MOST_MISTUNING = 1e-4  # of the frequency; at 60° from broadside it is worth 0.01°
_RATE_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive samples of every channel.

    Attributes:
        samples: (channels, T).
        first: The first sample's number on the radio's own count, which includes any dropped.
        rate_hz: The sample rate.
        arrived_s: When it reached this computer, by `time.monotonic`.
        queued_after_s: A time, by the same clock, before which it was surely not yet in any queue.
        after_loss: Whether samples went missing before it that `first` does not count.
        overdriven: The channels, from 0, that the radio itself says have clipped.
        unusable: Why it must not be used, as in "The receiver was ..."; empty if it may.
    """

    samples: Complex
    first: int
    rate_hz: float
    arrived_s: float
    queued_after_s: float = -math.inf
    after_loss: bool = False
    overdriven: tuple[int, ...] = ()
    unusable: str = ""

    @property
    def length(self) -> int:
        """How many samples each channel has."""
        return int(self.samples.shape[1])

    @property
    def end(self) -> int:
        """The number of the sample that follows it."""
        return self.first + self.length

    @property
    def duration_s(self) -> float:
        """The time that it spans."""
        return self.length / self.rate_hz

    def since(self, first: int) -> Self:
        """The part from that sample on, which may be empty."""
        skipped = min(max(first - self.first, 0), self.length)
        return replace(self, samples=self.samples[:, skipped:], first=self.first + skipped)


class Stream(Protocol):
    """One radio's protocol. Only one thread calls it at a time."""

    def read(self) -> Block | None:
        """The next block, or None if none is whole within `POLL_S`.

        Raises:
            InstrumentError: If the stream is over, or its channels' phases have changed for good.
        """

    def usual_latency_s(self, block: Block) -> float:
        """The latency to allow if the setup states none."""

    def describe(self) -> dict[str, str]:
        """Its `identity`, and what only this kind of radio has."""

    def close(self) -> None:
        """Let go of the radio."""


class TimeStamps:
    """Compares a radio's time stamps with the count of its samples."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._last: tuple[int, int, float] | None = None

    def show_a_loss(self, sample: int, whole_s: int, fraction_s: float) -> bool:
        """Whether the time since the last stamp is not that of the samples between them.

        The first stamp is taken for one too, since a radio stamps the sample after an overflow.
        """
        last = self._last
        self._last = sample, whole_s, fraction_s
        if last is None:
            return True
        counted = sample - last[0]
        stamped = (whole_s - last[1] + fraction_s - last[2]) * self._rate_hz
        return abs(stamped - counted) > 1 + _RATE_ROUNDING * counted


def is_tuned(actual_hz: float, wanted_hz: float) -> bool:
    """Whether a synthesiser is as near to a frequency as matters for directions."""
    return abs(actual_hz - wanted_hz) <= _MOST_MISTUNING * wanted_hz


def in_mhz(frequency_hz: float) -> str:
    """A frequency as messages give it."""
    return f"{frequency_hz / 1e6:.9g} MHz"
