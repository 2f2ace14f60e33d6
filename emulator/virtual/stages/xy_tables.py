"""The mechanics under the virtual motion controllers: one XY table for each port."""

from dataclasses import dataclass

import numpy as np

from emulator.virtual.faults import FaultInjector
from emulator.virtual.stages.carriage import Carriage
from emulator.virtual.stages.grbl import VirtualGrbl
from emulator.virtual.stages.marlin import VirtualMarlin
from emulator.virtual.stages.zaber import ZaberController
from emulator.world import World
from fas import Constraints
from fas.arrays import Real
from hil.motion.mounts import Mount

_OVERTRAVEL_M = 0.01
_STEPS_PER_MM = 250.0


@dataclass(frozen=True, eq=False)
class XyTable:
    """One port's XY table. It homes to `corner_m`, and reaches `size_m` back from there."""

    index: int
    corner_m: Real
    size_m: Real

    @property
    def port(self) -> int:
        """The port that it carries, counting from 1."""
        return self.index + 1

    @property
    def grbl_mount(self) -> Mount:
        """GRBL counts down from its home."""
        return Mount(self.corner_m)

    @property
    def zaber_mount(self) -> Mount:
        """A Zaber axis counts up from its home."""
        return Mount(self.corner_m, 180.0)

    @property
    def marlin_mount(self) -> Mount:
        """So does a printer's."""
        return self.zaber_mount

    def grbl(
        self,
        world: World,
        faults: FaultInjector,
        cold: bool = False,
        firmware: type[VirtualGrbl] = VirtualGrbl,
    ) -> VirtualGrbl:
        """A board of the GRBL family, set up for this table and the world's actuator."""
        profile = world.model.actuator.profile
        settings = {1: 255, 20: 1, 21: 1, 22: 1, 25: 6e4 * profile.speed_m_s}
        for axis in (0, 1):
            settings[100 + axis] = _STEPS_PER_MM
            settings[130 + axis] = 1e3 * self.size_m[axis]
            settings[110 + axis] = 6e4 * profile.speed_m_s
            settings[120 + axis] = 1e3 * profile.acceleration_m_s2
        return firmware(self._carriage(world, self.grbl_mount, faults), settings, cold)

    def zaber(self, world: World, faults: FaultInjector, cold: bool = False) -> ZaberController:
        """A Zaber controller, set up for this table and the world's actuator."""
        carriage = self._carriage(world, self.zaber_mount, faults)
        return ZaberController(carriage, self.size_m, world.model.actuator.profile, homed=not cold)

    def marlin(self, world: World, faults: FaultInjector, cold: bool = False) -> VirtualMarlin:
        """A printer's board, set up for this table and the world's actuator."""
        carriage = self._carriage(world, self.marlin_mount, faults)
        return VirtualMarlin(carriage, self.size_m, world.model.actuator.profile, cold)

    def _carriage(self, world: World, mount: Mount, faults: FaultInjector) -> Carriage:
        return Carriage(world.env, world.actuators[self.index], self.index, mount, faults)


def xy_tables_for(constraints: Constraints) -> list[XyTable]:
    """A table under each movable port, in whole millimetres. Their homes stand apart."""
    tables = []
    for order, index in enumerate(constraints.movable.tolist()):
        lower_m, upper_m = constraints.port_reach_m[index]
        apart_m = (3 * order * constraints.min_spacing_m, 0.0)
        corner_m = np.round(upper_m + _OVERTRAVEL_M + apart_m, 3)
        tables.append(XyTable(index, corner_m, np.round(corner_m - lower_m + _OVERTRAVEL_M, 3)))
    return tables
