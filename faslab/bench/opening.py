"""A setup's instruments, real or emulated, as one bench: `faslab.open_bench` and `faslab.home`."""

import logging
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager

import numpy as np

import emulator
import hil
from emulator import instruments as emulated
from emulator.bench import EmulatedClock, EmulatedStages
from emulator.cabling import Cabling
from fas import InputError
from fas.arguments import checked
from fas.arrays import Real
from faslab.bench.assembly import world_model
from faslab.bench.real_instruments import RealInstruments
from faslab.setup.loading import SetupLike, as_setup
from faslab.setup.model import Setup
from hil.bench import LatchingStages
from hil.clock import WallClock
from hil.drivers.receivers.paired import PairedReceiver
from hil.drivers.receivers.switched import SettledSwitch, SwitchedReceiver
from hil.instruments import Instrument, Operator, Radio, RfBench, Sweep, Switch, Vna
from hil.interrupts import endings_as_ctrl_c, stopping_before_exit
from hil.motion.mounts import ON_TRUST, MountedStage
from hil.motion.moves import stopping_on_fault
from hil.motion.stage_group import StageGroup, Supervision

_LATE_POLLS = 2  # one to learn that the way is clear, and one to learn of the arrival
_logger = logging.getLogger(__name__)


@checked
@contextmanager
def open_bench(setup: SetupLike, *, seed: int = 0) -> Iterator[RfBench]:
    """Connect to the setup's instruments, and bring the ports to standby.

    What the setup leaves out is emulated, with noise drawn by `seed`. With nothing real, the bench
    runs on virtual time. Any error, Ctrl-C or `kill` inside the block first stops the stages.

    Raises:
        InstrumentError: If an instrument is at fault, or has another owner.
    """
    setup = as_setup(setup)
    with endings_as_ctrl_c(), RealInstruments(setup) as real, ExitStack() as guards:
        real.own_all()
        bench = _BenchBuilder(setup, real, seed).bench()
        if isinstance(bench.stages, StageGroup):
            guards.enter_context(_guarded(bench.stages))
            bench.stages.take_over(home_when_needed=setup.instruments.home_when_needed)
        with stopping_on_fault(bench.stages):
            yield bench


@checked
def home(setup: SetupLike, ports: Collection[int] | None = None) -> dict[int, Real]:
    """Home these ports' stages, or all, one at a time; then take every stage to standby.

    A stage finds its switches blindly, so nothing can check that its way there is clear.

    Returns:
        Where each real stage then reports being, by its port.
    """
    setup = as_setup(setup)
    real_ports = [stage.port for stage in setup.instruments.real_stages]
    if not real_ports:
        raise InputError(
            f"{setup.path} has no [[instruments.stages]], so there is nothing to home."
        )
    if unknown := set(ports or ()) - set(real_ports):
        raise InputError(f"{setup.path} has no stage for port {min(unknown)}.")
    with endings_as_ctrl_c(), RealInstruments(setup) as real:
        real.own_all()
        stages = _BenchBuilder(setup, real, seed=0).stage_group()
        with _guarded(stages):
            stages.take_over(home=real_ports if ports is None else ports)
            positions_m = stages.positions_m()
    return {port: positions_m[port - 1] for port in real_ports}


@contextmanager
def _guarded(stages: StageGroup) -> Iterator[None]:
    """Let no move outlive the block, or the process."""
    with stopping_before_exit(stages.stop), closing(stages):
        yield


class _BenchBuilder:
    """Opens each real instrument, and emulates the others on one shared world."""

    def __init__(self, setup: Setup, real: RealInstruments, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._setup = setup
        self._tables = setup.instruments
        self._real = real
        self._world = emulator.World(world_model(setup), rng)
        self._wall_clock = WallClock(self._tables.speed_up) if self._tables.any_real else None
        self._clock: hil.Clock = self._wall_clock or EmulatedClock(self._world)
        self._pace = emulated.Pace(self._world, self._clock)
        self._cabling = Cabling(self._world, rng)
        self._described: dict[str, dict[str, str]] = {}

    def bench(self) -> RfBench:
        """Open everything. Nothing moves."""
        vna = self._vna()
        switch = self._switch()
        receiver = self._receiver(vna, switch)
        named: dict[str, Instrument] = {"vna": vna, "switch": switch, "receiver": receiver}
        self._described |= {name: instrument.describe() for name, instrument in named.items()}
        stages: LatchingStages = EmulatedStages(self._world, self._wall_clock)
        lateness_s = 0.0
        if self._tables.real_stages:
            stages = self.stage_group()
            lateness_s = _LATE_POLLS * self._tables.poll_period_s
        return RfBench(
            clock=self._clock,
            stages=stages,
            receiver=receiver,
            vna=vna,
            switch=switch,
            operator=self._operator(),
            instruments=self._described,
            lateness_s=lateness_s,
        )

    def stage_group(self) -> StageGroup:
        """Open the stages. The world follows what the real ones report."""
        tables = self._tables
        constraints = self._setup.constraints()
        real = {table.port - 1: self._real.stage(table) for table in tables.real_stages}
        for table, stage in zip(tables.real_stages, real.values(), strict=True):
            self._described[table.label] = stage.driver.describe()
            if not stage.status().moving and stage.position_is_on_trust:
                _logger.warning("Warning: the %s %s", table.label, ON_TRUST)

        def follow(index: int, position_m: Real) -> None:
            if index in real:
                self._world.actuators[index].place(position_m)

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
            return self._real.open(table)
        return emulated.EmulatedVna(self._pace, self._cabling, table.ports)

    def _switch(self) -> Switch:
        table = self._tables.switch
        switch: Switch | None = self._real.open(table) if table.is_real else None
        if switch is None or not self._tables.vna.is_real:
            switch = emulated.EmulatedSwitch(self._cabling, real=switch)
        return SettledSwitch(switch, self._clock, table.settling_time_s)

    def _receiver(self, vna: Vna, switch: Switch) -> Radio:
        setup = self._setup
        table = self._tables.chosen_receiver
        if table.through_switch:
            settling_s = self._tables.switch.settling_time_s
            return PairedReceiver(self._real.open(table), switch, settling_s)
        if table.driver != "switched":
            return self._real.open(table) if table.is_real else emulated.PacedReceiver(self._pace)
        if setup.frame.snapshot_period_s == 0:
            raise InputError(f"{setup.path}: a switched receiver needs a frame.snapshot_period.")
        carrier_hz = setup.array.frequency_hz
        tone = Sweep(carrier_hz, carrier_hz, 1, 1 / setup.frame.snapshot_period_s, table.power_dbm)
        return SwitchedReceiver(vna, switch, self._clock, tone, self._tables.switch.settling_time_s)

    def _operator(self) -> Operator:
        table = self._tables.chosen_operator
        return self._real.open(table) if table.is_real else emulated.EmulatedOperator(self._cabling)
