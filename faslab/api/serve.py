"""The emulator behind real protocols: `faslab.serve`."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import BaseModel

import emulator
from emulator.cabling import Cabling
from emulator.virtual.bench import VirtualBench
from emulator.virtual.faults import FaultInjector
from emulator.virtual.radios.front_end import RadioModel
from emulator.virtual.server import HAS_TERMINALS, Server
from emulator.virtual.stages.xy_tables import xy_tables_for
from fas import InputError
from fas.arguments import checked
from fasio.files import write_text
from fasio.outputs import claim_file
from faslab.bench.assembly import world_model
from faslab.bench.real_instruments import radio_settings
from faslab.results.documents import Document
from faslab.results.file_kinds import SERVED_SETUP
from faslab.setup.loading import SetupLike, as_setup
from faslab.setup.model import Setup
from faslab.setup.tables.instruments import MOST_SPEED_UP, RADIO_KEYS
from hil.drivers.plugins import load
from hil.drivers.registry import (
    BUILT_IN,
    IN_PROCESS,
    Kind,
    Reference,
    UnknownDriverError,
    find_driver,
)

_MOST_STAGES = 99  # the addresses on a Zaber chain
_HEADER = "# Written by `faslab serve`"
_KEPT_KEYS = {"timeout", "retries", "settling_time", "ports", "power_dbm", "slip_check"}
_KEPT_SETTINGS = {"log", "poll_period", "path_tolerance", "home_when_needed"}


@checked
@dataclass(frozen=True)
class ServeSettings:
    """How to serve. A driver that is None is the setup's own if it can be served, else the first.

    Attributes:
        vna: The driver that the served setup names for the VNA; any that has a virtual twin.
        switch: The same for the switch.
        stages: The same for every stage.
        speed_up: How many times faster than the wall clock the world runs.
        tcp: Whether serial instruments use TCP even where there are pseudo-terminals.
        cold: Whether the stages are as at power-on, and GRBL reboots whenever its port is opened.
        receiver: The driver for the radio, such as "kraken" or "zeromq". None is the setup's own
            if it can be served, or else whatever suits the scene.
    """

    vna: str | None = None
    switch: str | None = None
    stages: str | None = None
    speed_up: float = 1.0
    tcp: bool = False
    cold: bool = False
    receiver: str | None = None


class ServedBench:
    """Instruments that listen already, and answer while `run` runs.

    Attributes:
        world: The truth behind them all.
        instruments: For "vna", "switch", "stages" and any "receiver", each driver's table (or list
            of them).
        setup: The setup that was served, now pointing at them.
    """

    def __init__(
        self, setup: Setup, server: Server, cabling: Cabling, how: ServeSettings, seed: int = 0
    ) -> None:
        self.world = cabling.world
        self._source = setup
        self._bench = _virtual_bench(setup, server, cabling, how, seed)
        self._started: dict[Reference, Any] = {}
        own = setup.instruments
        self.instruments: dict[str, dict[str, Any]] = {
            "vna": self._start_all("vna", how.vna, own.vna.driver),
            "switch": self._start_all("switch", how.switch, own.switch.driver),
            "stages": self._start_all("stage", how.stages, *(s.driver for s in own.stages)),
        }
        self.setup = setup.with_values({"instruments": self._chosen(how), "emulator.faults": []})

    def run(self) -> None:
        """Answer until `stop` is called, or Ctrl-C."""
        self._bench.server.run()

    def stop(self) -> None:
        """Make `run` return. Any thread may call it."""
        self._bench.server.stop()

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write `setup`. Without `force` it replaces no file but one that it wrote itself."""
        path = Path(path)
        document = self.setup.document
        del document["emulator"]["faults"]
        _anchor_files(self.setup, document)
        tables = {name: table for name, table in document.items() if table != {}}
        advice = (
            f"{_HEADER}, which replaces it when it next starts.\n"
            "# For a real bench, copy it without these lines, change the addresses and origins,\n"
            "# and delete speed_up and each table whose driver is virtual.\n\n"
        )
        with claim_file(path, SERVED_SETUP, force=force):
            write_text(path, advice + tomli_w.dumps(tables))

    def document(self) -> Document:
        """What `faslab serve --json` prints."""
        return {"instruments": self.setup.document["instruments"], "served": self.instruments}

    def _start_all(self, kind: Kind, *also: str | None) -> dict[str, Any]:
        """Start the twins of faslab's own drivers and of those named; give their tables by name."""
        names = _servable(kind, *also)
        return {name: self._start(kind, name, twin) for name, twin in names.items()}

    def _start(self, kind: Kind, name: str, twin: Reference) -> Any:
        """The table, or for stages the tables, of a twin. Drivers that share one start it once."""
        if twin not in self._started:
            self._started[twin] = load(twin, self._source.path.parent)(self._bench)
        keys = self._started[twin]
        named = {"driver": name}
        return [named | own for own in keys] if kind == "stage" else named | keys

    def _chosen(self, how: ServeSettings) -> dict[str, Any]:
        """The [instruments] tables, with whatever of the source's own still applies."""
        own = self._source.document.get("instruments", {})
        tables = {key: value for key, value in own.items() if key in _KEPT_SETTINGS}
        for kind, wanted in (("vna", how.vna), ("switch", how.switch)):
            own_table = own.get(kind, {})
            served = _pick(kind, self.instruments[kind], wanted, own_table)
            tables[kind] = _merged(served, own_table)
        own_stages = {stage["port"]: stage for stage in own.get("stages", ())}
        tables["stages"] = []
        for order, xy_table in enumerate(self._bench.xy_tables):
            own_table = own_stages.get(xy_table.port, {})
            served = _pick("stages", self.instruments["stages"], how.stages, own_table)
            tables["stages"].append(_merged(served[order], own_table))
        tables["operator"] = self._start_all("operator")["virtual"]
        if receiver := self._receiver(how.receiver, own.get("receiver", {})):
            tables["receiver"] = receiver
        if len(self.world.model.standby_m) == 1:  # a scan's lone antenna is wired to the VNA
            del tables["switch"]
        if how.cold:
            tables["home_when_needed"] = True
        return tables | ({"speed_up": how.speed_up} if how.speed_up != 1 else {})

    def _receiver(self, wanted: str | None, own: dict[str, Any]) -> dict[str, Any] | None:
        """The receiver's table, if one is needed. A live radio never rests, so only one starts."""
        one_tone = len(self._source.scene.sources) <= 1 and self._bench.vna_ports == 2
        if wanted is None and own.get("driver") == "switched":
            return _merged({"driver": "switched"}, own)
        if wanted is None and one_tone and not own:
            return None
        twins = _servable("receiver", wanted, own.get("driver"))
        usual = "zeromq" if self._source.instruments.chosen_receiver.is_live else "virtual"
        name = _pick("receiver", {name: name for name in (usual, *twins)}, wanted, own)
        served = self._start("receiver", name, twins[name])
        self.instruments["receiver"] = {name: served}
        is_live = "radio" in find_driver("receiver", name).settings
        kept = {*RADIO_KEYS, "through_switch"} - {*served, "full_scale"} if is_live else set()
        if name != own.get("driver"):
            kept.discard("gain_db")
        return _merged(served, own) | {key: own[key] for key in own if key in kept}


@checked
@contextmanager
def serve(
    setup: SetupLike, settings: ServeSettings | None = None, *, seed: int = 0
) -> Iterator[ServedBench]:
    """Open a virtual instrument for every protocol, on loopback ports and pseudo-terminals."""
    setup = as_setup(setup)
    settings = settings or ServeSettings()
    ports = (setup.constraints().movable + 1).tolist()
    if not 1 <= settings.speed_up <= MOST_SPEED_UP:
        raise InputError(
            f"The speed-up must be from 1 to {MOST_SPEED_UP}, not {settings.speed_up}."
        )
    if setup.actuator.kind != "stage":
        raise InputError(f'{setup.path}: only actuator.kind = "stage" has a protocol to serve.')
    if len(ports) > _MOST_STAGES:
        raise InputError(f"{setup.path}: at most {_MOST_STAGES} stages can be served.")
    for fault in setup.emulator.faults:
        if fault.port is not None and fault.port not in ports:
            raise InputError(f"{setup.path}: emulator.faults: port {fault.port} has no stage.")
    rng = np.random.default_rng(seed)
    world = emulator.World(world_model(setup), rng)
    with Server(world.env, settings.speed_up) as server:
        yield ServedBench(setup, server, Cabling(world, rng), settings, seed)


def _virtual_bench(
    setup: Setup, server: Server, cabling: Cabling, how: ServeSettings, seed: int
) -> VirtualBench:
    if setup.instruments.vna.ports > cabling.world.channels:
        raise InputError(f"instruments.vna.ports: there are {cabling.world.channels} antennas.")
    xy_tables = xy_tables_for(setup.constraints())
    listed = setup.emulator.faults
    keys: list[str | int] = ["vna", "switch", "receiver", *(table.port for table in xy_tables)]
    faults = {
        key: FaultInjector(f.rule() for f in listed if (f.port or f.instrument) == key)
        for key in keys
    }
    receiver = setup.instruments.chosen_receiver
    radio = radio_settings(setup, receiver)
    antennas = len(setup.constraints().standby_m)
    return VirtualBench(
        server=server,
        cabling=cabling,
        xy_tables=xy_tables,
        faults=faults,
        vna_ports=setup.instruments.vna.ports,
        cold=how.cold,
        has_terminals=HAS_TERMINALS and not how.tcp,
        radio=RadioModel(
            channels=max(radio.channels, 2 if receiver.through_switch else antennas),
            sample_rate_hz=radio.sample_rate_hz,
            through_switch=receiver.through_switch,
            flaws=setup.emulator.radio.flaws(),
            seed=seed,
        ),
    )


def _servable(kind: Kind, *also: str | None) -> dict[str, Reference]:
    """The twins of faslab's own drivers and of those named, by the driver's name."""
    twins = {}
    for name in dict.fromkeys([*BUILT_IN[kind], *filter(None, also)]):
        with suppress(UnknownDriverError):  # `_pick` says which can be served
            if name not in IN_PROCESS[kind] and (twin := find_driver(kind, name).twin):
                twins[name] = twin
    return twins


def _pick(kind: str, offered: dict[str, Any], wanted: str | None, own: dict[str, Any]) -> Any:
    """What is served for the driver that is wanted, or else the setup's own, or else the first."""
    if wanted is not None and wanted not in offered:
        raise InputError(f"No {kind} is served as {wanted!r}; choose from {', '.join(offered)}.")
    return offered.get(wanted or own.get("driver", ""), next(iter(offered.values())))


def _merged(served: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A served instrument's table, with those keys of the setup's own that still apply."""
    merged = served | {key: value for key, value in own.items() if key in _KEPT_KEYS}
    if "options" in own and own.get("driver") == served["driver"]:
        merged["options"] = own["options"] | served.get("options", {})
    return merged


def _anchor_files(section: BaseModel, table: dict[str, Any]) -> None:
    """Make the paths in a setup absolute, so that it can be written to any folder."""
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        key = field.alias or name
        if isinstance(value, Path) and key in table:
            table[key] = str(value.absolute())
        elif isinstance(value, BaseModel) and key in table:
            _anchor_files(value, table[key])
