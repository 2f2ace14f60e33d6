"""Signals, while stages may be moving. Only the main thread can change how they are handled."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

_ENDINGS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")]


def endings_as_ctrl_c() -> AbstractContextManager[None]:
    """Let `kill`, or a closed terminal, unwind the program as Ctrl-C does. `nohup` still works."""
    heeded = [s for s in _ENDINGS if s.name != "SIGHUP" or signal.getsignal(s) != signal.SIG_IGN]
    return _handling(heeded, signal.default_int_handler)


def uninterrupted() -> AbstractContextManager[None]:
    """Ignore them all, so that a second Ctrl-C cannot cut short the stop that the first began."""
    return _handling(_ENDINGS, lambda *_: None)


@contextmanager
def _handling(
    signals: list[signal.Signals], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in signals if in_main}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)
