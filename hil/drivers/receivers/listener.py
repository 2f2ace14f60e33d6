"""Reading a radio all the time, so that nothing piles up and no retuning goes unseen."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from hil.drivers.links.link import Connection
from hil.drivers.receivers.freshness import Freshness
from hil.drivers.receivers.settings import RadioSettings
from hil.drivers.receivers.stream import POLL_S, Block, Stream
from hil.errors import InstrumentError

_MOST_QUEUED_BYTES = 2**26


class Listener:
    """A thread that reads a stream, times its blocks, and drops them unless they are wanted."""

    def __init__(self, connection: Connection, stream: Stream, settings: RadioSettings) -> None:
        self._connection = connection
        self._stream = stream
        self._settings = settings
        self._changed = threading.Condition()
        self._freshness: Freshness | None = None
        self._queue: deque[Block] | None = None
        self._queued_bytes = 0
        self._fault: InstrumentError | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._listen, name=connection.name, daemon=True)
        self._thread.start()

    @property
    def freshness(self) -> Freshness:
        """The stream's timing, once a usable block has come."""
        assert self._freshness is not None
        return self._freshness

    def fresh_part(self, block: Block, moment_s: float) -> Block:
        """See `Freshness.fresh_part`."""
        with self._changed:
            return self.freshness.fresh_part(block, moment_s)

    @contextmanager
    def keeping(self) -> Iterator[None]:
        """Keep the blocks that arrive, for `take`. If too many wait, the oldest are dropped."""
        self._queued_bytes = 0
        self._queue = deque()
        try:
            yield
        finally:
            with self._changed:
                self._queue = None

    def take(self) -> Block | None:
        """The next block, or None if none comes within `POLL_S`. The stream's fault is raised."""
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._fault, POLL_S)
            if self._queue:
                self._queued_bytes -= self._queue[0].samples.nbytes
                return self._queue.popleft()
            if self._fault:
                raise self._fault
            return None

    def close(self) -> None:
        """End the thread, which closes the stream. A driver that hangs is left behind."""
        self._closing = True
        self._thread.join(self._connection.timeout_s + POLL_S)

    def _listen(self) -> None:
        try:
            while not self._closing:
                if (block := self._stream.read()) is not None:
                    self._offer(block)
        except InstrumentError as error:
            self._fault = error
        except Exception as error:  # whatever a radio's library raises must reach the look
            problem = f"failed ({type(error).__name__}: {error})"
            self._fault = self._connection.fault(problem, "Check its power and cable")
        finally:
            self._stream.close()

    def _offer(self, block: Block) -> None:
        with self._changed:
            if not block.unusable:
                if self._freshness is None:
                    latency_s = self._settings.latency_s or self._stream.usual_latency_s(block)
                    self._freshness = Freshness(latency_s, self._settings.speed_up)
                self._freshness.observe(block)
            if self._queue is not None:
                while self._queued_bytes > _MOST_QUEUED_BYTES:
                    self._queued_bytes -= self._queue.popleft().samples.nbytes
                self._queue.append(block)
                self._queued_bytes += block.samples.nbytes
                self._changed.notify()
