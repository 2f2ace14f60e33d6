"""The ways in which a process can end while stages move: signals, console events, and exit.

Python lets only the main thread change how signals are handled.
"""

import atexit
import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType


def _signals(*names: str) -> list[signal.Signals]:
    """Those that this system has."""
    return [number for number in signal.Signals if number.name in names]


_REQUESTS_TO_END = _signals("SIGINT", "SIGTERM", "SIGQUIT", "SIGHUP", "SIGBREAK")
_FATAL_BY_DEFAULT = _signals("SIGABRT", "SIGALRM", "SIGPWR", "SIGUSR1", "SIGUSR2", "SIGXCPU")

_stops: list[Callable[[], None]] = []  # of every open bench, since signals belong to the process


@contextmanager
def stopping_before_exit(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` first, however the process is asked to end within the block.

    Unwinding alone is not enough: another thread may be the one that moves the stages.
    """
    _stops.append(stop)
    atexit.register(stop)  # a daemon thread is never unwound
    try:
        with endings_as_ctrl_c(), _handling_console_events(stop):
            yield
    finally:
        atexit.unregister(stop)
        _stops.remove(stop)


def endings_as_ctrl_c() -> AbstractContextManager[None]:
    """Let every signal that would end the program stop the stages, and unwind it as Ctrl-C does.

    `nohup` still works, and so do the program's own handlers of alarms and user signals.
    """
    requests = [s for s in _REQUESTS_TO_END if not (s.name == "SIGHUP" and _is_ignored(s))]
    unhandled = [s for s in _FATAL_BY_DEFAULT if signal.getsignal(s) == signal.SIG_DFL]
    return _handling(requests + unhandled, _stop_and_unwind)


def uninterrupted() -> AbstractContextManager[None]:
    """Ignore those signals, so that a second Ctrl-C cannot cut short the stop of the first."""
    return _handling(_REQUESTS_TO_END + _FATAL_BY_DEFAULT, lambda *_: None)


def _is_ignored(number: signal.Signals) -> bool:
    return signal.getsignal(number) == signal.SIG_IGN


def _stop_and_unwind(_number: int, _frame: FrameType | None) -> None:
    for stop in tuple(_stops):
        stop()
    raise KeyboardInterrupt


@contextmanager
def _handling(
    signals: list[signal.Signals], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    # A handler that Python did not install reads as None, and could not be put back.
    replaceable = [s for s in signals if in_main and signal.getsignal(s) is not None]
    before = {number: signal.signal(number, handler) for number in replaceable}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def _handling_console_events(stop: Callable[[], None]) -> Iterator[None]:
    """Windows ends a process with no signal when its console closes, and at log-off or shutdown."""
    if sys.platform == "win32":

        def handle(_event: int) -> bool:
            stop()  # in a thread of the system's
            return False  # the event goes on to its usual handler

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(handle)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)
    else:
        yield
