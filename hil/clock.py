"""The time of a bench that has real instruments."""

import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from hil.bench import Clock


class WallClock:
    """Seconds since it was made. They pass `speed_up` times faster on a virtual bench that does."""

    def __init__(self, speed_up: float = 1.0) -> None:
        self.speed_up = speed_up
        self._origin_s = time.perf_counter()

    def now_s(self) -> float:
        """The time, which never steps back."""
        return (time.perf_counter() - self._origin_s) * self.speed_up

    def sleep(self, duration_s: float) -> None:
        """Wait, if the duration is positive."""
        if duration_s > 0:
            time.sleep(duration_s / self.speed_up)

    def countdown(self, duration_s: float) -> "WallCountdown":
        """Start counting down from now."""
        return WallCountdown(self, self.now_s() + duration_s)

    def computing(self) -> AbstractContextManager[None]:
        """A computation takes the time that it takes."""
        return nullcontext()


@dataclass(frozen=True)
class WallCountdown:
    """The time left until `end_s` on a clock."""

    clock: Clock
    end_s: float

    @property
    def expired(self) -> bool:
        """Whether the end has passed."""
        return self.remaining_s < 0

    @property
    def remaining_s(self) -> float:
        """The time until the end; negative after it."""
        return self.end_s - self.clock.now_s()
