"""The latch that makes a stop hold until it is reset."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hil.errors import StoppedError


class StopLatch:
    """Remembers a stop. It takes no lock, so any thread or signal handler may set it.

    Each stop is a token of its own, so a move that slept through a stop and a reset still ends.
    """

    def __init__(self) -> None:
        self._last_stop = self._last_cleared = object()

    @property
    def is_set(self) -> bool:
        """Whether there has been a stop since the last reset began."""
        return self._last_stop is not self._last_cleared

    def set(self) -> None:
        """Record a stop."""
        self._last_stop = object()

    def watch(self) -> Callable[[], None]:
        """A check that raises `StoppedError` once there has been another stop."""
        return self._check_against(self._last_stop)

    def permit_move(self) -> Callable[[], None]:
        """A check for one move, like `watch`. If the latch is set, it raises at once."""
        check = self._check_against(self._last_cleared)
        check()
        return check

    @contextmanager
    def resetting(self) -> Iterator[None]:
        """Clear the latch if the block succeeds. A stop that comes meanwhile still holds."""
        stop = self._last_stop
        yield
        self._last_cleared = stop

    def _check_against(self, stop: object) -> Callable[[], None]:
        def check() -> None:
            if self._last_stop is not stop:
                raise StoppedError

        return check
