"""Looks from a radio that streams without pause."""

import logging
import math
import time
from collections import deque
from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import replace

import numpy as np

from fas import InputError
from fas.arrays import Complex
from hil.drivers.links.exchange_log import record
from hil.drivers.links.link import Connection
from hil.drivers.receivers.health import clipped_channels, slipped_channels
from hil.drivers.receivers.listener import Listener
from hil.drivers.receivers.settings import RadioSettings
from hil.drivers.receivers.stream import Block, Stream, in_mhz
from hil.errors import InstrumentError
from hil.looks import RadioConditioner

_BLOCKS_OF_WAITING = 2  # one to fill the last block, and one for the way here
_CHECK_PERIOD_S = 0.25
_MOST_CHECKED = 2**14
_logger = logging.getLogger(__name__)


class LiveReceiver:
    """A `Radio` whose looks hold only samples taken after they were asked for.

    Channel k is port k. It is open once a usable block has come.

    Attributes:
        sample_rate_hz: The radio's rate, which is that of the snapshots.
        channels: How many it has.
        conditioner: What treats the ordinary flaws of its samples; see `hil.looks`.
    """

    def __init__(self, connection: Connection, stream: Stream, settings: RadioSettings) -> None:
        self._connection = connection
        self._stream = stream
        self._settings = settings
        self._block_s = 0.0
        self._warned_of: set[object] = set()
        self._listener = Listener(connection, stream, settings)
        try:
            with closing(self._arriving()) as blocks:
                first = next(block for block in blocks if not block.unusable)
            self.sample_rate_hz = first.rate_hz
            self.channels = len(first.samples)
            self._require_channels(settings.channels)
            self.conditioner = RadioConditioner(settings.treatment(first.rate_hz))
        except BaseException:
            self.close()
            raise

    def describe(self) -> dict[str, str]:
        """What the radio says of itself, and the latency that is allowed for."""
        return self._stream.describe() | {
            "channels": str(self.channels),
            "sample rate": in_mhz(self.sample_rate_hz),
            "latency": f"{1e3 * self._listener.freshness.latency_s:.4g} ms",
        }

    def close(self) -> None:
        """Stop listening, and let go of the radio."""
        self._listener.close()

    def duration_s(self, ports: int, snapshots: int) -> float:
        """The wait for fresh samples, and then their own time."""
        return self._waiting_s + snapshots / self.sample_rate_hz

    def acquire(self, ports: int, snapshots: int) -> Complex:
        """Samples (ports, snapshots), all taken after this call began. A flawed look is retaken."""
        self._require_channels(ports)
        flaws: list[InstrumentError] = []
        while len(flaws) <= self._connection.retries:
            blocks = self._look(ports, snapshots)
            samples = np.hstack([block.samples for block in blocks], dtype=complex)
            overdriven = {channel for block in blocks for channel in block.overdriven}
            if (flaw := self._flaw_of(samples, overdriven)) is None:
                if (dropped := blocks[-1].end - blocks[0].first - snapshots) > 0:
                    self._report_loss(dropped)
                return samples
            record(self._connection.name, "note", str(flaw))
            flaws.append(flaw)
        raise flaws[-1]

    def fresh_blocks(self, ports: int) -> Generator[Block, None, None]:
        """Without end, the usable samples of ports 1 to `ports` that are taken from now on.

        They cannot be taken again, so a flaw is only warned of. A few blocks a second are checked.
        """
        self._require_channels(ports)
        checked_s = -math.inf
        end = None
        with closing(self._since(time.monotonic())) as blocks:
            for block in (block for block in blocks if not block.unusable):
                block = replace(block, samples=block.samples[:ports])
                if end not in (None, block.first):
                    self._report_loss("some")
                end = block.end
                if block.overdriven or block.arrived_s > checked_s + _CHECK_PERIOD_S:
                    checked_s = block.arrived_s
                    if flaw := self._flaw_of(block.samples[:, :_MOST_CHECKED], block.overdriven):
                        self._warn_once("flaw", str(flaw))
                yield block

    def _flaw_of(self, samples: Complex, overdriven: Iterable[int]) -> InstrumentError | None:
        """Why samples (ports, T) would mislead, if they would. See `Block.overdriven`."""
        fault = self._connection.fault
        if not np.isfinite(samples).all():
            return fault("sent samples that are not finite", "It must send complex float32")
        flagged = {channel for channel in overdriven if channel < len(samples)}
        if clipped := sorted(flagged.union(clipped_channels(samples, self._settings.full_scale))):
            listed = ", ".join(str(channel + 1) for channel in clipped)
            return fault(
                f"clips on channel{'s' * (len(clipped) > 1)} {listed}",
                "Lower its gain or the transmitter's power",
            )
        for channel, lag in slipped_channels(samples).items():
            return fault(
                f"has lost sync: channel {channel + 1} is {abs(lag)} sample{'s' * (abs(lag) > 1)} "
                f"{'behind' if lag > 0 else 'ahead of'} channel 1",
                "Give all channels one clock and one start time, then calibrate again",
            )
        return None

    @property
    def _waiting_s(self) -> float:
        return self._listener.freshness.latency_s + _BLOCKS_OF_WAITING * self._block_s

    def _look(self, ports: int, snapshots: int) -> list[Block]:
        """Fresh blocks with just that many samples, and none from before a loss of sync."""
        asked_s = time.monotonic()
        held = deque[Block]()
        count = 0
        patience_s = self._connection.timeout_s + self._settings.sync_timeout_s
        end_s = asked_s + patience_s + 4 * self.duration_s(ports, snapshots)
        with closing(self._since(asked_s)) as blocks:
            while count < snapshots:
                block = next(blocks)
                # What seemed fresh does not, once the stream turns out to have been catching up.
                while held and (block.unusable or self._is_stale(held[0], asked_s)):
                    count -= held.popleft().length
                    if time.monotonic() > end_s:
                        raise self._connection.fault(
                            "keeps losing its sync or its samples before a look is complete",
                            "Lower its sample rate, or take fewer snapshots",
                        )
                if not block.unusable:
                    # A copy, so that a few samples do not keep a huge block alive.
                    samples = block.samples[:ports, : snapshots - count].copy()
                    held.append(replace(block, samples=samples))
                    count += held[-1].length
        return list(held)

    def _is_stale(self, block: Block, asked_s: float) -> bool:
        return self._listener.fresh_part(block, asked_s).length < block.length

    def _since(self, asked_s: float) -> Generator[Block, None, None]:
        """What is fresh of each usable block, and the unusable ones as they are."""
        waiting_since_s = asked_s
        received = 0
        with closing(self._arriving()) as blocks:
            for block in blocks:
                if block.after_loss and block.first:
                    self._report_loss("some")
                if not block.unusable:
                    received += block.length
                    block = self._listener.fresh_part(block, asked_s)
                waited_s = time.monotonic() - waiting_since_s
                if block.unusable or block.length:
                    yield block
                    waiting_since_s = time.monotonic()
                    received = 0
                elif waited_s > self._connection.timeout_s + 2 * self._wall_s(self._waiting_s):
                    raise self._out_of_step(received / waited_s / self._settings.speed_up)

    def _arriving(self) -> Generator[Block, None, None]:
        """Every block from now on. Silence is a fault, and so is an endless calibration."""
        connection = self._connection
        silent_s = 0.0
        usable_at_s = time.monotonic()
        with self._listener.keeping():
            while True:
                began_s = time.monotonic()
                if (block := self._listener.take()) is None:
                    silent_s += time.monotonic() - began_s
                    if silent_s > connection.timeout_s + 2 * self._wall_s(self._block_s):
                        raise connection.fault(
                            f"has sent no samples for {silent_s:.1f} s",
                            "Check that it is running and streams to this address; if it is only "
                            "slow, raise its timeout",
                        )
                    continue
                silent_s = 0.0
                if not block.unusable:
                    self._block_s = max(self._block_s, block.duration_s)
                    usable_at_s = time.monotonic()
                elif (unusable_s := began_s - usable_at_s) > self._settings.sync_timeout_s:
                    raise connection.fault(
                        f"was {block.unusable} for {unusable_s:.1f} s",
                        "Check its power supply and its log, or raise its sync_timeout",
                    )
                yield block

    def _wall_s(self, radio_s: float) -> float:
        return radio_s / self._settings.speed_up

    def _out_of_step(self, delivered_hz: float) -> InstrumentError:
        remedy = "It has fallen behind or dropped samples: lower its rate, or use a faster link"
        if not math.isclose(delivered_hz, self.sample_rate_hz, rel_tol=0.1):
            remedy = "Correct instruments.receiver.sample_rate and channels, or use a faster link"
        return self._connection.fault(
            f"does not keep pace with the clock, so no sample is known to be fresh: it delivers "
            f"{delivered_hz:.3g} samples a second where {self.sample_rate_hz:.3g} are due",
            remedy,
        )

    def _require_channels(self, ports: int) -> None:
        if ports > self.channels:
            raise InputError(
                f"The {self._connection.name} has {self.channels} channels, which is too few for "
                f"{ports} ports. Use fewer, or set instruments.receiver.through_switch = true."
            )

    def _report_loss(self, count: int | str) -> None:
        """All channels lose the same samples, so those that are left still give directions."""
        name = self._connection.name
        record(name, "note", f"dropped {count} samples")
        self._warn_once(
            "loss",
            f"the {name} dropped {count} samples, and later ones were taken in their place. If "
            "that recurs, lower its sample rate.",
        )

    def _warn_once(self, subject: object, warning: str) -> None:
        if subject not in self._warned_of:
            self._warned_of.add(subject)
            _logger.warning("Warning: %s", warning)
