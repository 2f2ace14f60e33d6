"""From the [instruments] tables to open drivers."""

from contextlib import ExitStack, suppress
from typing import Self, TypeVar, cast

import hil
from faslab.setup.instruments import InstrumentSection, StageSection
from faslab.setup.model import Setup
from hil.drivers.grbl import GrblStage
from hil.drivers.link import Connection
from hil.drivers.log import logging_to
from hil.drivers.manual import Person
from hil.drivers.nanovna import NanoVna
from hil.drivers.plugins import Plugin
from hil.drivers.served import ServedOperator, ServedRadio
from hil.drivers.switches import MiniCircuitsSwitch, ScpiSwitch
from hil.drivers.vnas import CopperMountain, KeysightPna, RohdeSchwarzZn, ScpiVna
from hil.drivers.zaber import Axis, ZaberChain, ZaberStage
from hil.instruments import Instrument, Operator, Radio, Stage, Switch, Vna, terminals
from hil.mounts import MountedStage

Driver = TypeVar("Driver", bound=Instrument)

_SCPI_VNAS: dict[str, type[ScpiVna]] = {
    "pna": KeysightPna,
    "zna": RohdeSchwarzZn,
    "znb": RohdeSchwarzZn,
    "copper_mountain": CopperMountain,
}


def stage_name(port: int) -> str:
    """What messages, logs and reports call a stage."""
    return f"stage of port {port}"


class Rack:
    """Opens a setup's real instruments as they are asked for, and closes them all at the end."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._tables = setup, setup.instruments
        self._opened, self._chains = ExitStack(), dict[str, ZaberChain]()

    def __enter__(self) -> Self:
        if self._tables.log is not None:
            self._opened.enter_context(logging_to(self._tables.log))
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def vna(self) -> Vna:
        """The network analyser."""
        table = self._tables.vna
        connection = self._connection("VNA", table)
        if table.is_plugin:
            return cast(Vna, self._plugin(table, Vna, connection))
        if table.driver == "nanovna":
            return self._kept(NanoVna(connection))
        return self._kept(_SCPI_VNAS[table.driver](connection, table.ports))

    def switch(self) -> Switch:
        """The switch."""
        table, array = self._tables.switch, self._setup.array
        connection = self._connection("switch", table)
        if table.is_plugin:
            return cast(Switch, self._plugin(table, Switch, connection))
        if table.driver == "manual":
            return Person()
        probes = len(self._setup.calibration.probe_places_m(array.region_m))
        antennas = terminals(array.ports, probes)
        if table.driver == "scpi":
            wiring = table.wiring(antennas, ScpiSwitch.TEMPLATE)
            return self._kept(ScpiSwitch(connection, wiring, table.open_others))
        wiring = table.wiring(antennas, MiniCircuitsSwitch.TEMPLATE)
        return self._kept(MiniCircuitsSwitch(connection, wiring))

    def radio(self) -> Radio:
        """A receiver that is an instrument of its own."""
        table, period_s = self._tables.chosen_receiver, self._setup.frame.snapshot_period_s
        connection = self._connection("receiver", table)
        if not table.is_plugin:
            return self._kept(ServedRadio(connection, period_s))
        tuning = {"frequency_hz": self._setup.array.frequency_hz, "snapshot_period_s": period_s}
        return cast(Radio, self._plugin(table, hil.Receiver, connection, **tuning))

    def operator(self) -> Operator:
        """Whoever fits the standards."""
        table = self._tables.chosen_operator
        connection = self._connection("operator", table)
        if table.is_plugin:
            return cast(Operator, self._plugin(table, Operator, connection))
        return Person() if table.driver == "manual" else self._kept(ServedOperator(connection))

    def stage(self, table: StageSection) -> MountedStage:
        """One port's stage, in its place."""
        connection = self._connection(stage_name(table.port), table)
        if table.is_plugin:
            driver = cast(Stage, self._plugin(table, Stage, connection))
        elif table.driver in ("grbl", "grblhal"):
            driver = self._kept(GrblStage(connection))
        else:
            driver = self._kept(self._zaber(table, connection))
        patience_s = table.timeout_s * self._tables.speed_up
        return MountedStage(table.port, driver, table.mount(), patience_s)

    def _zaber(self, table: StageSection, connection: Connection) -> ZaberStage:
        if table.address not in self._chains:
            self._chains[table.address] = chain = ZaberChain(connection)
            self._opened.callback(chain.link.close)
        x, y = table.device
        axes = Axis(x, 1), Axis(y, 2 if x == y else 1)
        assert table.microstep_m is not None  # the table has seen to that
        return ZaberStage(connection, self._chains[table.address], axes, table.microstep_m)

    def _plugin(
        self, table: InstrumentSection, interface: type, connection: Connection, **given: float
    ) -> Plugin:
        folder = self._setup.path.parent
        return self._kept(
            Plugin(table.driver, folder, interface, connection, given | table.options)
        )

    def _connection(self, name: str, table: InstrumentSection) -> Connection:
        visa = self._tables.visa
        return Connection(name, table.address, table.timeout_s, table.retries, table.baud, visa)

    def _kept(self, driver: Driver) -> Driver:
        def close() -> None:
            with suppress(hil.InstrumentError):  # it must not hide the fault that ended the work
                driver.close()

        self._opened.callback(close)
        return driver
