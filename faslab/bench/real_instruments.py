"""Opening the instruments that a setup's tables name, each through its entry in the registry."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Self

from fas import InputError
from faslab.setup.model import Setup
from faslab.setup.tables.instruments import (
    InstrumentSection,
    ReceiverSection,
    StageSection,
    SwitchSection,
)
from hil import InstrumentError
from hil.drivers.links.exchange_log import logging_to
from hil.drivers.links.link import Connection
from hil.drivers.ownership import canonical_address, owning
from hil.drivers.plugins import open_driver
from hil.drivers.receivers.settings import RadioSettings
from hil.instruments import terminals
from hil.motion.mounts import MountedStage


class RealInstruments:
    """A context that owns and opens a setup's real instruments, and closes them all at its end."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._cleanup = ExitStack()
        self._owned: set[str] = set()
        self._shared: dict[str, Any] = {}

    def __enter__(self) -> Self:
        if (log := self._setup.instruments.log) is not None:
            self._cleanup.enter_context(logging_to(log))
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def own_all(self) -> None:
        """Lock the whole bench before any of it is opened, since opening can reset a controller."""
        for table in self._setup.instruments.real_tables:
            self._own(table)

    def open(self, table: InstrumentSection) -> Any:
        """The driver of a table's instrument, with the interface of its kind."""
        self._own(table)
        connection = Connection(
            table.label,
            table.address,
            table.timeout_s,
            table.retries,
            table.baud,
            self._setup.instruments.visa,
        )
        keywords = self._settings(table) | table.options
        folder = self._setup.path.parent
        driver = open_driver(table.KIND, table.driver, folder, connection, keywords)
        self._cleanup.callback(_close, driver)
        return driver

    def stage(self, table: StageSection) -> MountedStage:
        """One port's stage, in its place."""
        patience_s = table.timeout_s * self._setup.instruments.speed_up
        return MountedStage(table.port, self.open(table), table.mount(), patience_s)

    def _settings(self, table: InstrumentSection) -> dict[str, Any]:
        """The values of the setup that the table's driver asks for."""
        setup = self._setup
        offered = dict(table) | {
            "frequency_hz": setup.array.frequency_hz,
            "snapshot_period_s": setup.frame.snapshot_period_s,
            "share": partial(self._share, table.address),
        }
        if isinstance(table, SwitchSection) and (syntax := table.entry.path_syntax):
            antennas = len(setup.constraints().standby_m)
            probes = len(setup.calibration.probe_places_m(setup.array.region_m))
            offered["paths"] = table.paths(terminals(antennas, probes), syntax.template)
        if isinstance(table, ReceiverSection):
            offered["radio"] = radio_settings(setup, table)
        if unknown := [name for name in table.entry.settings if name not in offered]:
            raise InputError(
                f"The driver {table.driver!r} asks for the setting {unknown[0]!r}, but a "
                f"{table.KIND} has only {', '.join(offered)}."
            )
        return {name: offered[name] for name in table.entry.settings}

    def _share(self, address: str, connect: Callable[[], Any]) -> Any:
        """One object for all the drivers at an address, such as the line of a daisy chain."""
        if address not in self._shared:
            self._shared[address] = connect()
            self._cleanup.callback(_close, self._shared[address])
        return self._shared[address]

    def _own(self, table: InstrumentSection) -> None:
        if table.address:
            identity = canonical_address(table.address)
            what = f"The {table.label} at {table.address}"
        elif table.driver != "manual":  # the driver itself knows where its instrument is
            source = table.driver
            if ".py:" in source:
                source = str((self._setup.path.parent / source).resolve())
            identity = f"{source} {table.label} {table.options}"
            what = f"The {table.label} of the driver {table.driver}"
        else:
            return
        if identity not in self._owned:
            self._cleanup.enter_context(owning(identity, what))
            self._owned.add(identity)


def radio_settings(setup: Setup, table: ReceiverSection) -> RadioSettings:
    """What a live radio must do on this setup's array."""
    if table.band_hz and setup.scans:
        raise InputError(f"{setup.path}: a scan takes no receiver band; filter in the radio.")
    antennas = len(setup.constraints().standby_m)
    period_s = setup.frame.snapshot_period_s
    return table.radio(setup.array.frequency_hz, period_s, antennas, setup.instruments.speed_up)


def _close(driver: Any) -> None:
    with suppress(InstrumentError):  # it must not hide the fault that ended the work
        driver.close()
