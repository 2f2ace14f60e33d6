"""What a driver's virtual twin is built on: one world, and a server to listen on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from emulator.cabling import Cabling
from emulator.virtual.faults import FaultInjector
from emulator.virtual.radios.front_end import FrontEnd, RadioModel
from emulator.virtual.server import Server
from emulator.virtual.stages.xy_tables import XyTable
from emulator.virtual.wire import Device
from emulator.world import World
from hil.motion.mounts import Mount

SetupKeys: TypeAlias = dict[str, Any]
"""The keys of an instrument's table in a setup, all but `driver`."""


@dataclass(frozen=True, eq=False)
class VirtualBench:
    """The hardware that all virtual instruments share.

    Attributes:
        server: Carries their bytes.
        cabling: The RF paths, and through them the world.
        xy_tables: The mechanics under each movable port, in the order of the ports.
        faults: What is to go wrong with the "vna", "switch", "receiver" and each port's stage.
        vna_ports: How many ports the VNA has.
        cold: Whether the stages are as at power-on.
        has_terminals: Whether serial instruments get pseudo-terminals, and not TCP ports.
        radio: What a live radio is to be.
    """

    server: Server
    cabling: Cabling
    xy_tables: list[XyTable]
    faults: Mapping[str | int, FaultInjector]
    vna_ports: int
    cold: bool
    has_terminals: bool
    radio: RadioModel

    def __post_init__(self) -> None:
        # The first wave loads a kernel, for which a client would not wait.
        self.world.model.manifold.at(self.world.model.standby_m).steering([[0.0, 0.0]])

    @property
    def world(self) -> World:
        """The truth behind every instrument."""
        return self.cabling.world

    def front_end(self, least_channels: int = 2) -> FrontEnd:
        """The channels of a live radio."""
        model = replace(self.radio, channels=max(self.radio.channels, least_channels))
        return FrontEnd(self.cabling, model, self.faults["receiver"], self.server.speed_up)

    def on_socket(self, device: Device, faults: FaultInjector | None = None) -> SetupKeys:
        """Serve a device at a VISA address."""
        return {"address": self.server.on_socket(device, faults or FaultInjector())}

    def on_serial(self, device: Device, faults: FaultInjector | None = None) -> SetupKeys:
        """Serve a device at an address for pyserial."""
        address = self.server.on_serial(device, faults or FaultInjector(), self.has_terminals)
        return {"address": address}


def mount_keys(table: XyTable, mount: Mount) -> SetupKeys:
    """The keys that say which port a stage carries, and where its machine coordinates lie."""
    keys = {"port": table.port, "origin": [f"{1e3 * x_m:.0f} mm" for x_m in mount.origin_m]}
    return keys | ({"rotation": f"{mount.rotation_deg:g} deg"} if mount.rotation_deg else {})
