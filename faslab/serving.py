"""The emulator behind real protocols: `faslab.serve`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import BaseModel

import emulator
from emulator.cabling import Cabling
from emulator.virtual import switches, vnas
from emulator.virtual.console import VirtualConsole
from emulator.virtual.faults import LINK_FAULTS, Faults
from emulator.virtual.server import HAS_TERMINALS, Server
from emulator.virtual.tables import tables_for
from emulator.virtual.wire import Device
from emulator.virtual.zaber import MICROSTEP_M, VirtualZaberChain
from fas import InputError
from faslab.assembly import world_model
from faslab.documents import Document
from faslab.setup.instruments import MOST_SPEED_UP
from faslab.setup.model import Setup
from hil.files import read_text, write_text
from hil.mounts import Mount

_MOST_STAGES = 99  # the addresses on a Zaber chain
_HEADER = "# Written by `faslab serve`"
_KEPT_KEYS = {"timeout", "retries", "settling_time", "ports", "power_dbm", "slip_check"}
_KEPT_SETTINGS = {"log", "poll_period", "path_tolerance", "home_when_needed"}


@dataclass(frozen=True)
class ServeSettings:
    """How to serve. A driver that is None is the setup's own if it can be served, else the first.

    Attributes:
        vna: The driver that the served setup names: pna, zna, znb, copper_mountain or nanovna.
        switch: Likewise: scpi or minicircuits.
        stages: Likewise: grbl, grblhal or zaber.
        speed_up: How many times faster than the wall clock the world runs.
        tcp: Whether serial instruments use TCP even where there are pseudo-terminals.
        cold: Whether the stages are as at power-on, and GRBL reboots whenever its port is opened.
    """

    vna: str | None = None
    switch: str | None = None
    stages: str | None = None
    speed_up: float = 1.0
    tcp: bool = False
    cold: bool = False


class ServedBench:
    """Instruments that listen already, and answer while `run` runs.

    Attributes:
        world: The truth behind them all.
        instruments: For "vna", "switch" and "stages", each driver's table (or list of them).
        setup: The setup that was served, now pointing at them.
    """

    def __init__(self, setup: Setup, server: Server, cabling: Cabling, how: ServeSettings) -> None:
        self._source, self._server, self._cabling, self._how = setup, server, cabling, how
        self._terminals, self.world = HAS_TERMINALS and not how.tcp, cabling.world
        self.instruments: dict[str, dict[str, Any]] = {
            "vna": self._vnas(),
            "switch": self._switches(),
            "stages": self._stages(),
        }
        self.setup = setup.with_values({"instruments": self._chosen(), "emulator.faults": []})

    def run(self) -> None:
        """Answer until `stop` is called, or Ctrl-C."""
        self._server.run()

    def stop(self) -> None:
        """Make `run` return. Any thread may call it."""
        self._server.stop()

    def save(self, path: str | PathLike[str]) -> None:
        """Write `setup`. It replaces no file but one that it wrote itself."""
        path, document = Path(path), self.setup.document
        if path.exists() and (text := read_text(path)).strip() and not text.startswith(_HEADER):
            raise InputError(f"{path} is not from `faslab serve`, so it was left. Name another.")
        del document["emulator"]["faults"]
        _anchor_files(self.setup, document)
        tables = {name: table for name, table in document.items() if table != {}}
        advice = (
            f"{_HEADER}, which replaces it when it next starts.\n"
            "# For a real bench, copy it without these lines, change the addresses and origins,\n"
            "# and delete speed_up and each table whose driver is virtual.\n\n"
        )
        write_text(path, advice + tomli_w.dumps(tables))

    def document(self) -> Document:
        """What `faslab serve --json` prints."""
        return {"instruments": self.setup.document["instruments"], "served": self.instruments}

    def _vnas(self) -> dict[str, Any]:
        env, sweep, ports = self.world.env, self._cabling.sweep, self._source.instruments.vna.ports
        server, faults = self._server, self._faults("vna")
        if ports > self.world.channels:
            raise InputError(f"instruments.vna.ports: there are {self.world.channels} antennas.")
        addresses = {
            "pna": server.on_socket(vnas.VirtualPna(env, sweep, ports), faults),
            "zna": (zna := server.on_socket(vnas.VirtualZna(env, sweep, ports), faults)),
            "znb": zna,
            "copper_mountain": server.on_socket(
                vnas.VirtualCopperMountain(env, sweep, ports), faults
            ),
            "nanovna": server.on_serial(vnas.VirtualNanoVna(env, sweep), faults, self._terminals),
        }
        return {name: {"driver": name, "address": address} for name, address in addresses.items()}

    def _switches(self) -> dict[str, Any]:
        faults = self._faults("switch")
        devices: dict[str, Device] = {
            "scpi": switches.VirtualScpiSwitch(self._cabling),
            "minicircuits": switches.VirtualMiniCircuits(self._cabling),
        }
        return {
            name: {"driver": name, "address": self._server.on_socket(device, faults)}
            for name, device in devices.items()
        }

    def _stages(self) -> dict[str, Any]:
        world, cold, tables = self.world, self._how.cold, tables_for(self._source.constraints())
        faults = [self._faults("stage", table.index + 1) for table in tables]
        chain = VirtualZaberChain(
            [t.zaber(world, f, cold) for t, f in zip(tables, faults, strict=True)]
        )
        of_line = Faults(
            fault for own in faults for fault in own.faults if fault.kind in LINK_FAULTS
        )
        chain_address = self._server.on_serial(chain, of_line, self._terminals)
        stages: dict[str, list[dict[str, Any]]] = {"grbl": [], "grblhal": [], "zaber": []}
        for device, (table, own) in enumerate(zip(tables, faults, strict=True), start=1):
            for driver in ("grbl", "grblhal"):
                board = table.grbl(world, own, cold, hal=driver == "grblhal")
                address = self._server.on_serial(board, own, self._terminals)
                stages[driver].append(_stage(table.index, driver, address, table.grbl_mount))
            stages["zaber"].append(
                _stage(table.index, "zaber", chain_address, table.zaber_mount)
                | {"device": device, "microstep": f"{1e6 * MICROSTEP_M:g} um"}
            )
        return stages

    def _faults(self, instrument: str, port: int | None = None) -> Faults:
        listed = self._source.emulator.faults
        return Faults(f.fault() for f in listed if (f.instrument, f.port) == (instrument, port))

    def _chosen(self) -> dict[str, Any]:
        """The [instruments] tables, with whatever of the source's own still applies."""
        how, own = self._how, self._source.document.get("instruments", {})
        own_stages = {stage["port"]: stage for stage in own.get("stages", ())}
        tables = {key: value for key, value in own.items() if key in _KEPT_SETTINGS}
        for kind, wanted in (("vna", how.vna), ("switch", how.switch)):
            tables[kind] = self._pick(kind, wanted, own.get(kind, {})) | _kept(own.get(kind, {}))
        tables["stages"] = [
            self._pick("stages", how.stages, own_stages.get(port, {}))[order]
            | _kept(own_stages.get(port, {}))
            for order, port in enumerate(self._source.constraints().movable + 1)
        ]
        console = VirtualConsole(self._cabling)
        tables["operator"] = {
            "driver": "virtual",
            "address": self._server.on_socket(console, Faults()),
        }
        receiver = own.get("receiver", {})
        one_tone = len(self._source.scene.sources) <= 1 and tables["vna"].get("ports", 2) == 2
        if receiver.get("driver") == "switched":
            tables["receiver"] = {"driver": "switched"} | _kept(receiver)
        elif receiver or not one_tone:
            tables["receiver"] = tables["operator"] | _kept(receiver)
        if how.cold:
            tables["home_when_needed"] = True
        return tables | ({"speed_up": how.speed_up} if how.speed_up != 1 else {})

    def _pick(self, kind: str, wanted: str | None, own: dict[str, Any]) -> Any:
        offered = self.instruments[kind]
        if wanted is not None and wanted not in offered:
            raise InputError(
                f"No {kind} is served as {wanted!r}; choose from {', '.join(offered)}."
            )
        return offered.get(wanted or own.get("driver", ""), next(iter(offered.values())))


@contextmanager
def serve(
    setup: Setup, settings: ServeSettings | None = None, *, seed: int = 0
) -> Iterator[ServedBench]:
    """Open a virtual instrument for every protocol, on loopback ports and pseudo-terminals."""
    settings, ports = settings or ServeSettings(), (setup.constraints().movable + 1).tolist()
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
        yield ServedBench(setup, server, Cabling(world, rng), settings)


def _stage(index: int, driver: str, address: str, mount: Mount) -> dict[str, Any]:
    origin = [f"{1e3 * coordinate_m:.0f} mm" for coordinate_m in mount.origin_m]
    table = {"port": index + 1, "driver": driver, "address": address, "origin": origin}
    return table | ({"rotation": f"{mount.rotation_deg:g} deg"} if mount.rotation_deg else {})


def _kept(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key in _KEPT_KEYS}


def _anchor_files(section: BaseModel, table: dict[str, Any]) -> None:
    """Make the paths in a setup absolute, so that it can be written to any folder."""
    for name, field in type(section).model_fields.items():
        value, key = getattr(section, name), field.alias or name
        if isinstance(value, Path) and key in table:
            table[key] = str(value.absolute())
        elif isinstance(value, BaseModel) and key in table:
            _anchor_files(value, table[key])
