"""From a setup to its instruments: `faslab.open_bench`."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

import emulator
from emulator.cabling import Cabling
from emulator.instruments import EmulatedOperator, EmulatedSwitch, EmulatedVna, Pace
from faslab.assembly import world_model
from faslab.setup.model import Setup
from hil.instruments import RfBench
from hil.moves import stopping_on_fault


@contextmanager
def open_bench(setup: Setup, *, seed: int = 0) -> Iterator[RfBench]:
    """The setup's instruments, with the ports at standby. Any fault stops the stages."""
    rng = np.random.default_rng(seed)
    world = emulator.World(world_model(setup), rng)
    bench, cabling = emulator.emulated_bench(world), Cabling(world, rng)
    vna, switch = EmulatedVna(Pace(world, bench.clock), cabling), EmulatedSwitch(cabling)
    described = {"vna": vna.describe(), "switch": switch.describe()}
    with stopping_on_fault(bench.stages):
        yield RfBench(
            bench.clock,
            bench.stages,
            bench.receiver,
            vna,
            switch,
            EmulatedOperator(cabling),
            described,
        )
