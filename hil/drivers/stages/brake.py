"""A stage driver's brake, which another thread may apply while a move is being sent."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hil.errors import StoppedError


class Brake:
    """Sees to it that no move reaches the controller after its order to stop.

    Args:
        send_stop: Writes that order, without waiting for an answer.
    """

    def __init__(self, send_stop: Callable[[], None]) -> None:
        self._send_stop = send_stop
        self._applied = False

    def apply(self) -> None:
        """Send the order, but only once: a second one halts some controllers dead."""
        if not self._applied:
            self._applied = True
            self._send_stop()

    def release(self) -> None:
        """Allow moves again."""
        self._applied = False

    @contextmanager
    def sending_move(self) -> Iterator[None]:
        """Enclose the write that starts a move. An order that it overtakes is sent again."""
        if self._applied:
            raise StoppedError
        try:
            yield
        finally:
            if self._applied:
                self._send_stop()
