"""How much the tracks have been leaving unexplained, and when that calls for a search."""

import math

from fas.tracking.reading import Reading

_MEMORY = 20  # looks
_DEVIATIONS = 5.0
_MARGIN = 0.15  # for the error of the formula for what noise leaves
_ALARM = 3.0  # times what the last search had to leave unexplained
_FIRST_WAIT_S = 0.25
_LONGEST_WAIT_S = 16.0


class Strain:
    """The readings' excess over what noise would leave, in one layout: about 1 if all is well.

    A model error too slight to show in one look can still outweigh the noise of a filtered track,
    so a running mean is tested too.

    Attributes:
        allowance: The nats that the stated errors of the manifold may account for.
    """

    def __init__(self) -> None:
        self.allowance = 0.0
        self._is_new = True
        self._mean = 1.0
        self._looks = 0
        self._tolerated = 0.0
        self._retry_s = -math.inf
        self._wait_s = _FIRST_WAIT_S

    @property
    def is_new(self) -> bool:
        """Whether this layout has yet to take a look."""
        return self._is_new

    def note(self, reading: Reading) -> None:
        """Take one more look into the running mean."""
        self._is_new = False
        self._looks = min(self._looks + 1, _MEMORY)
        self._mean += (self._level(reading) - self._mean) / self._looks

    def widening(self, reading: Reading) -> float:
        """How many times the noise the misfit is, in this look or of late; 1 if there is none."""
        level = self._level(reading)
        return max(
            level if level > _limit(reading.by_noise) else 1.0,
            self._mean if self._mean > _limit(reading.by_noise * max(self._looks, 1)) else 1.0,
        )

    def calls_for_search(self, reading: Reading, *, is_doubted: bool) -> bool:
        """Whether something new is unexplained, or an old doubt is due for another try."""
        if self._level(reading) > max(_limit(reading.by_noise), self._tolerated):
            return True
        if is_doubted or self.widening(reading) > 1:
            return reading.hearing.time_s >= self._retry_s
        if reading.hearing.time_s >= self._retry_s + self._wait_s:
            self._tolerated = 0.0
            self._wait_s = _FIRST_WAIT_S
        return False

    def searched(self, reading: Reading) -> None:
        """Put up with what a search has left, for twice as long each time."""
        level = self._level(reading)
        self._tolerated = _ALARM * level if level > _limit(reading.by_noise) else 0.0
        self._retry_s = reading.hearing.time_s + self._wait_s
        self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S)

    def forget(self) -> None:
        """Start the running mean again, as the model has changed."""
        self._mean = 1.0
        self._looks = 0

    def _level(self, reading: Reading) -> float:
        return max(reading.excess - self.allowance, 0.0) / reading.by_noise


def _limit(nats: float) -> float:
    """The ratio to its mean that noise of so many nats hardly ever exceeds."""
    return (1 + _DEVIATIONS / (2 * math.sqrt(nats))) ** 2 + _MARGIN
