"""Access to the stages' drivers: one call at a time, and a stop that cuts in from anywhere."""

import logging
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress

from hil.errors import InstrumentError
from hil.interrupts import uninterrupted
from hil.motion.mounts import MountedStage
from hil.motion.stop_latch import StopLatch

_GRACE_S = 0.1  # for another thread's call to return, before a driver is braked in spite of it
_logger = logging.getLogger(__name__)


class Interlock:
    """Every call to a stage's driver is made inside `exclusive`.

    A stop has two steps: brake every stage, then confirm that each stands. Confirming reads
    replies, so it needs the drivers to itself. Braking only writes, and need not wait for that.
    """

    def __init__(self, stages: Collection[MountedStage]) -> None:
        self.latch = StopLatch()
        self._stages = stages
        self._lock = threading.RLock()  # a signal handler runs in the thread that may hold it
        self._in_call = False
        self._halt_is_due = False
        self._closed = False

    @contextmanager
    def exclusive(self, check: Callable[[], None]) -> Iterator[None]:
        """Have the drivers to this thread alone. `check` raises if a stop forbids going on."""
        with self._lock:
            if self._closed:
                raise InstrumentError("The bench is closed. Open it again to use its stages.")
            self._in_call = True
            try:
                check()
                yield
                check()
            except InstrumentError:
                check()  # a driver may take the stop for a fault
                raise
            finally:
                self._finish_call()

    def stop(self) -> None:
        """Set the latch and halt every stage. It never raises; failures are logged.

        It returns once they stand, unless it has interrupted a driver's call in its own thread, as
        a signal handler can. The halt is then completed as that call ends.
        """
        if self._closed:
            return
        with uninterrupted():
            self._halt_is_due = True
            self.latch.set()
            _brake([stage for stage in self._stages if stage.brake_is_thread_safe])
            if not self._lock.acquire(timeout=_GRACE_S):
                _brake(self._stages)
                self._lock.acquire()
            try:
                if not self._in_call:
                    self._finish_call()
            finally:
                self._lock.release()

    def halt(self) -> None:
        """Inside `exclusive`: brake every stage, and only then wait for each. Nothing latches."""
        with uninterrupted():
            failures = _brake(self._stages)
            for stage in self._stages:
                try:
                    stage.driver.confirm_stopped()
                except Exception as error:  # nothing may keep the others from stopping
                    failures[stage.port] = error
        for port, failure in failures.items():
            _logger.warning(
                "Warning: the stage of port %d was told to stop, but did not confirm it. Unless "
                "it is homing, it can only run on to its last target, which is clear of the other "
                "ports. Switch it off if it still moves. %s",
                port,
                failure,
            )

    def close(self) -> None:
        """Refuse all further calls, since the instruments may have another owner by then."""
        with suppress(InstrumentError), self.exclusive(lambda: None):
            self._closed = True
            self.latch.set()

    def _finish_call(self) -> None:
        self._in_call = True
        try:
            while self._halt_is_due:
                self._halt_is_due = False
                self.halt()
        finally:
            self._in_call = False


def _brake(stages: Collection[MountedStage]) -> dict[int, Exception]:
    """Order stages to stop, and give the failures by port."""
    failures = {}
    for stage in stages:
        try:
            stage.driver.brake()
        except Exception as error:  # nothing may keep the others from stopping
            failures[stage.port] = error
    return failures
