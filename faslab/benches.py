"""A setup's instruments, real or emulated, as one bench: `faslab.open_bench` and `faslab.home`."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

import emulator
import hil
from emulator import instruments as emulated
from emulator.bench import EmulatedClock
from emulator.cabling import Cabling
from fas import InputError
from fas.arrays import Real
from faslab.assembly import world_model
from faslab.rack import Rack, stage_name
from faslab.setup.model import Setup
from hil.clock import WallClock
from hil.instruments import Instrument, Operator, Radio, RfBench, Sweep, Switch, Vna
from hil.interrupts import endings_as_ctrl_c
from hil.mounts import ON_TRUST, MountedStage
from hil.moves import stopping_on_fault
from hil.stages import StageGroup, Supervision
from hil.switched import SettledSwitch, SwitchedReceiver

_LATE_POLLS = 2  # one to learn that the way is clear, and one to learn of the arrival
_logger = logging.getLogger(__name__)


@contextmanager
def open_bench(setup: Setup, *, seed: int = 0) -> Iterator[RfBench]:
    """Connect to the setup's instruments, and bring the ports to standby.

    What the setup leaves out is emulated, with noise drawn by `seed`. With nothing real, the bench
    runs on virtual time. Any error, Ctrl-C or `kill` inside the block first stops the stages.
    """
    with endings_as_ctrl_c(), Rack(setup) as rack:
        parts = BenchParts(setup, rack, seed)
        bench = parts.bench()
        with stopping_on_fault(bench.stages):
            if isinstance(bench.stages, StageGroup):
                bench.stages.take_over(home_when_needed=setup.instruments.home_when_needed)
            yield bench


def home(setup: Setup, ports: Collection[int] | None = None) -> dict[int, Real]:
    """Home these ports' stages, or all, one at a time; then take every stage to standby.

    A stage finds its switches blindly, so nothing can check that its way there is clear.

    Returns:
        Where each real stage then reports being, by its port.
    """
    real = [stage.port for stage in setup.instruments.real_stages]
    if not real:
        raise InputError(
            f"{setup.path} has no [[instruments.stages]], so there is nothing to home."
        )
    if unknown := set(ports or ()) - set(real):
        raise InputError(f"{setup.path} has no stage for port {min(unknown)}.")
    with endings_as_ctrl_c(), Rack(setup) as rack:
        stages = BenchParts(setup, rack, seed=0).stage_group()
        stages.take_over(home=real if ports is None else ports)
        positions_m = stages.positions_m()
    return {port: positions_m[port - 1] for port in real}


class BenchParts:
    """Puts an emulated instrument, on one shared world, wherever the rack has no real one."""

    def __init__(self, setup: Setup, rack: Rack, seed: int) -> None:
        self._setup, self._tables, self._rack = setup, setup.instruments, rack
        rng = np.random.default_rng(seed)
        self.world = emulator.World(world_model(setup), rng)
        self._clock: hil.Clock = EmulatedClock(self.world)
        if self._tables.any_real:
            self._clock = WallClock(self._tables.speed_up)
        self._pace, self._cabling = emulated.Pace(self.world, self._clock), Cabling(self.world, rng)
        self._described: dict[str, dict[str, str]] = {}

    def bench(self) -> RfBench:
        """Open everything. Nothing moves."""
        vna, switch = self._vna(), self._switch()
        receiver = self._receiver(vna, switch)
        named: dict[str, Instrument] = {"vna": vna, "switch": switch, "receiver": receiver}
        self._described |= {name: instrument.describe() for name, instrument in named.items()}
        stages = (
            self.stage_group() if self._tables.real_stages else emulated.PacedStages(self._pace)
        )
        lateness_s = _LATE_POLLS * self._tables.poll_period_s * bool(self._tables.real_stages)
        rf = vna, switch, self._operator(), self._described
        return RfBench(self._clock, stages, receiver, *rf, lateness_s=lateness_s)

    def stage_group(self) -> StageGroup:
        """Open the stages. The world follows what the real ones report."""
        tables, constraints = self._tables, self._setup.constraints()
        real = {table.port - 1: self._rack.stage(table) for table in tables.real_stages}
        self._described |= {stage_name(s.port): s.driver.describe() for s in real.values()}
        for stage in real.values():
            if not stage.status().moving and stage.position_is_on_trust:
                _logger.warning("Warning: the %s %s", stage_name(stage.port), ON_TRUST)

        def follow(index: int, position_m: Real) -> None:
            if index in real:
                self.world.actuators[index].place(position_m)

        stages = [
            real.get(index) or MountedStage(index + 1, emulated.EmulatedStage(self._pace, index))
            for index in constraints.movable.tolist()
        ]
        supervision = Supervision(tables.poll_period_s, tables.path_tolerance_m)
        mechanics = self._setup.actuator.mechanics()
        return StageGroup(stages, self._clock, constraints, mechanics, supervision, follow)

    def _vna(self) -> Vna:
        table = self._tables.vna
        if table.is_real:
            return self._rack.vna()
        return emulated.EmulatedVna(self._pace, self._cabling, table.ports)

    def _switch(self) -> Switch:
        table = self._tables.switch
        switch = self._rack.switch() if table.is_real else None
        if switch is None or not self._tables.vna.is_real:
            switch = emulated.EmulatedSwitch(self._cabling, real=switch)
        return SettledSwitch(switch, self._clock, table.settling_time_s)

    def _receiver(self, vna: Vna, switch: Switch) -> Radio:
        table, setup = self._tables.chosen_receiver, self._setup
        if table.driver != "switched":
            return self._rack.radio() if table.is_real else emulated.PacedReceiver(self._pace)
        if setup.frame.snapshot_period_s == 0:
            raise InputError(f"{setup.path}: a switched receiver needs a frame.snapshot_period.")
        carrier_hz, bandwidth_hz = setup.array.frequency_hz, 1 / setup.frame.snapshot_period_s
        tone = Sweep(carrier_hz, carrier_hz, 1, bandwidth_hz, table.power_dbm)
        return SwitchedReceiver(vna, switch, self._clock, tone, self._tables.switch.settling_time_s)

    def _operator(self) -> Operator:
        if self._tables.chosen_operator.is_real:
            return self._rack.operator()
        return emulated.EmulatedOperator(self._cabling)
