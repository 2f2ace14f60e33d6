"""Which of a radio's samples were certainly taken after a given moment."""

import math

from hil.drivers.receivers.stream import Block

_CLOCK_DRIFT = 1e-3  # the most by which the radio's clock may run slow
_CATCHING_UP = 0.25  # of the latency: a smaller gain on the wall clock is jitter


class Freshness:
    """Relates the radio's count of samples to this computer's clock. Neither needs to be set.

    A block that ends with sample n and arrives at time t has the lag t − n/rate. Every queue on the
    way adds to that, so the least lag seen is the clocks' offset plus a bare latency of at most L.
    Sample n was therefore taken after n/rate + least lag − L, however long it was queued.

    That needs one block which did not queue. While a backlog drains the lag keeps falling, so no
    sample counts as fresh until the lag has held for L. A protocol that bounds a block's time in
    the queues needs no count: its last sample was taken after that bound, less L.

    Args:
        latency_s: L.
        speed_up: How many of the radio's seconds pass in one of `time.monotonic`.
    """

    def __init__(self, latency_s: float, speed_up: float = 1.0) -> None:
        self.latency_s = latency_s
        self._speed_up = speed_up
        self._arrived_s = 0.0
        self._least_lag_s = math.inf
        self._held_lag_s = math.inf
        self._steady_from = 0

    def observe(self, block: Block) -> None:
        """Learn from the arrival of the next usable block."""
        if block.after_loss:
            self._least_lag_s = self._held_lag_s = math.inf
        arrived_s = block.arrived_s * self._speed_up
        lag_s = arrived_s - block.end / block.rate_hz
        drift_s = _CLOCK_DRIFT * max(arrived_s - self._arrived_s, 0.0)
        self._least_lag_s = min(self._least_lag_s + drift_s, lag_s)
        self._held_lag_s = max(self._held_lag_s, self._least_lag_s)
        self._arrived_s = arrived_s
        if lag_s < self._held_lag_s - _CATCHING_UP * self.latency_s:
            self._held_lag_s = lag_s
            self._steady_from = block.end + math.ceil(self.latency_s * block.rate_hz)

    def fresh_part(self, block: Block, moment_s: float) -> Block:
        """What of an observed block cannot have been taken before a moment of `time.monotonic`.

        Later blocks may show it to be less.
        """
        needed_s = moment_s * self._speed_up + self.latency_s
        by_lag = max((needed_s - self._least_lag_s) * block.rate_hz, self._steady_from)
        by_queue = block.end - (block.queued_after_s * self._speed_up - needed_s) * block.rate_hz
        return block.since(math.ceil(min(by_lag, by_queue)))
