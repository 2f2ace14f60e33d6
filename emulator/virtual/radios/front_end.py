"""What the virtual radios share: channels on the ports, a pipeline, and faults."""

from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass
from itertools import count

import numpy as np
import simpy

from emulator.cabling import Cabling
from emulator.virtual.faults import STREAM_FAULTS, FaultInjector
from emulator.virtual.radios.samples import Exposure, RadioFlaws, Sampler
from fas import InputError

_LEAST_BLOCK_S = 0.005  # of wall time
_LEAST_BLOCK_SAMPLES = 16
_MOST_SAMPLES_A_SECOND = 2e7  # of wall time, over all channels
_MOST_BLOCK_SAMPLES = 2**24
_RETUNING = 1.01


@dataclass(frozen=True)
class RadioModel:
    """What a virtual radio is to be.

    Attributes:
        channels: At least this many.
        sample_rate_hz: Its rate, in the world's time.
        through_switch: Whether its first two channels are on the switch's arms, and not on ports.
        flaws: How it falls short.
        seed: Of its noise and flaws.
    """

    channels: int
    sample_rate_hz: float
    through_switch: bool = False
    flaws: RadioFlaws = RadioFlaws()  # noqa: RUF009, since it is frozen
    seed: int = 0


class FrontEnd:
    """Samples the world without pause. Each block comes out two blocks' time after it began.

    A block sees the ports where they stood at its start.

    Attributes:
        sampler: Draws a block's samples.
        length: The samples in a block.
        block_s: Their time.
        frequency_hz: Where it is tuned.
        is_stalled: Whether a fault has silenced it for good.
    """

    def __init__(
        self, cabling: Cabling, model: RadioModel, faults: FaultInjector, speed_up: float
    ) -> None:
        self.model = model
        self.faults = faults
        self._cabling = cabling
        self._world = world = cabling.world
        rate_hz = model.sample_rate_hz
        block_s = max(model.flaws.buffer_s / 2, _LEAST_BLOCK_S * speed_up)
        self.length = max(round(block_s * rate_hz), _LEAST_BLOCK_SAMPLES)
        self.block_s = self.length / rate_hz
        load = model.channels * rate_hz * speed_up
        if load > _MOST_SAMPLES_A_SECOND or model.channels * self.length > _MOST_BLOCK_SAMPLES:
            raise InputError(
                f"A virtual radio cannot draw {load:.2g} samples a second, in blocks of "
                f"{model.channels} × {self.length}. Lower the speed-up, its sample rate or "
                "emulator.radio.buffer."
            )
        rng = np.random.default_rng(model.seed)
        self.sampler = Sampler(
            model.flaws, world.model, (model.channels, self.length), rate_hz, rng
        )
        self.frequency_hz = world.model.manifold.frequency_hz
        self.is_stalled = False

    def start(self, deliver: Callable[[Exposure], None], is_wanted: Callable[[], bool]) -> None:
        """Begin to sample, and hand on each block that was wanted when it began."""
        self._world.env.process(self._sampling(deliver, is_wanted))

    def strike(self) -> str | None:
        """Count a block that goes to a client, and give the kind of any fault that strikes it.

        A stall and a retuning have taken effect on return.
        """
        if (fault := self.faults.strike(STREAM_FAULTS)) is None:
            return None
        self.is_stalled |= fault.kind == "stall"
        if fault.kind == "retuned":
            self.tune(_RETUNING * self.frequency_hz)
        return fault.kind

    def tune(self, frequency_hz: float) -> None:
        """Go to a frequency, which gives each channel a new phase."""
        self.frequency_hz = frequency_hz
        self.sampler.scramble()

    def _sampling(
        self, deliver: Callable[[Exposure], None], is_wanted: Callable[[], bool]
    ) -> Generator[simpy.Event, None, None]:
        env = self._world.env
        pipeline = deque[Exposure | None]([None, None])
        for index in count():
            if leaving := pipeline.popleft():
                deliver(leaving)
            pipeline.append(self._expose(index) if is_wanted() else None)
            yield env.timeout(self.block_s)

    def _expose(self, index: int) -> Exposure:
        world = self._world
        ports = len(world.model.standby_m)
        rows: list[int | None] = list(range(ports))
        if self.model.through_switch:
            rows = [end.number - 1 if end.kind == "port" else None for end in self._cabling.joined]
        rows += [None] * (self.model.channels - len(rows))
        # While the free ports are parked, they may not count for the seed's channels.
        first = world.aperture(self._cabling.live_ports(0))
        whole = first if first.channels == ports else world.aperture(ports)
        feeds = [
            None if row is None else (first if row < first.channels else whole, row) for row in rows
        ]
        return Exposure(index, world.env.now + self.block_s / 2, world.transmitting, feeds)
