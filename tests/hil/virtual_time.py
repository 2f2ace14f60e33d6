"""Real stage drivers against virtual controllers, with the wires and every wait on virtual time."""

import heapq
import itertools
from contextlib import ExitStack
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

import emulator
import fas
import faslab
from emulator import instruments as emulated
from emulator.bench import EmulatedStages
from emulator.virtual.faults import FaultInjector
from emulator.virtual.stages.fluidnc import VirtualFluidNc
from emulator.virtual.stages.grbl import VirtualGrbl
from emulator.virtual.stages.grbl_hal import VirtualGrblHal
from emulator.virtual.stages.xy_tables import xy_tables_for
from emulator.virtual.stages.zaber import MICROSTEP_M, VirtualZaberChain
from emulator.virtual.wire import Wire
from faslab.bench.assembly import world_model
from hil.drivers.links.link import Connection
from hil.drivers.stages.fluidnc import FluidNcStage
from hil.drivers.stages.grbl import GrblStage
from hil.drivers.stages.marlin import MarlinStage
from hil.drivers.stages.zaber import ZaberChain, open_stage
from hil.motion.mounts import MountedStage
from hil.motion.stage_group import StageGroup, Supervision

LATENCY_S = 0.005  # of each read
PROFILE = fas.MotionProfile(0.2, 1.0)
FIRMWARES = {
    "grbl": VirtualGrbl,
    "grblhal": VirtualGrblHal,
    "fluidnc": VirtualFluidNc,
    "plug-in": VirtualGrbl,
}


@cache
def small_array(free_ports):
    """A setup's constraints, mechanics and world, in a region so small that paths cross."""
    setup = faslab.example_setup(
        {
            "array.region": ["2.6 lambda", "2.6 lambda"],
            "array.seed_side": 2,
            "array.free_ports": free_ports,
            "array.min_spacing": "0.4 lambda",
        }
    )
    return setup.constraints(), setup.actuator.mechanics(), world_model(setup)


class OneShotFaults(FaultInjector):
    """Faults that a test arms as it goes. Each strikes once, after `after` occasions."""

    def arm(self, rule):
        self.rules += (rule,)
        self._occasions.append(0)


class PlugIn:
    """A user's driver: it has only the members of `Stage`, and counts overlapping calls."""

    def __init__(self, driver):
        self.overlaps, self._busy = 0, False
        self.resolution_m, self.travel_m = driver.resolution_m, driver.travel_m
        for name in ("status", "go", "home", "brake", "confirm_stopped"):
            setattr(self, name, self._alone(getattr(driver, name)))

    def _alone(self, method):
        def call(*arguments):
            self.overlaps += self._busy
            self._busy = True
            try:
                return method(*arguments)
            finally:
                self._busy = False

        return call


class SerialPort:
    """What pyserial gives, on a wire to a virtual controller."""

    def __init__(self, rig, device, faults):
        self._rig, self._unread = rig, b""
        self._wire = Wire(device, faults, rig.now_s)
        self.write = self._wire.receive

    @property
    def in_waiting(self):
        self._unread += self._wire.take()
        return len(self._unread)

    def read(self, _size):
        self._rig.sleep(LATENCY_S)
        if not self.in_waiting:
            self._rig.sleep(0.05)
        data, self._unread = self._unread, b""
        return data

    def close(self):
        pass


class Rig(ExitStack):
    """Stages of one kind, and their clock. `at` makes something happen in the middle of a wait."""

    def __init__(self, kind, free_ports, firmware=None):
        super().__init__()
        self.kind, self._firmware = kind, firmware or FIRMWARES.get(kind)
        self.constraints, self.mechanics, model = small_array(free_ports)
        self.world = emulator.World(model, np.random.default_rng(0))
        self.tables = xy_tables_for(self.constraints)
        self.faults = [OneShotFaults() for _ in self.tables]
        self._agenda, self._order = [], itertools.count()
        self._devices = self._controllers()
        time = SimpleNamespace(monotonic=self.now_s, sleep=self.sleep)
        for module in (
            "stages.grbl",
            "stages.marlin_link",
            "stages.zaber",
            "links.link",
            "links.serial_link",
        ):
            self.enter_context(patch(f"hil.drivers.{module}.time", time))
        self.enter_context(patch("serial.serial_for_url", self._open_port))
        self.connect()

    def connect(self):
        """Open the drivers, as a new process would."""
        if self.kind == "emulated":
            self.stages = EmulatedStages(self.world, wall_clock=self)
            return
        chain = ZaberChain(Connection("chain", "0"))
        self.mounted = [self._mounted(order, chain) for order in range(len(self.tables))]
        self.stages = StageGroup(
            self.mounted, self, self.constraints, self.mechanics, Supervision()
        )

    def now_s(self):
        return self.world.env.now

    def at(self, time_s, action):
        heapq.heappush(self._agenda, (time_s, next(self._order), action))

    def sleep(self, duration_s):
        end_s = self.now_s() + duration_s
        while self._agenda and self._agenda[0][0] <= end_s:
            time_s, _, action = heapq.heappop(self._agenda)
            self._run_until(time_s)
            action()
        self._run_until(end_s)

    def _run_until(self, time_s):
        if time_s > self.now_s():
            self.world.env.run(until=time_s)

    def _controllers(self):
        pairs = list(zip(self.tables, self.faults, strict=True))
        if self.kind == "zaber":
            self.controllers = [table.zaber(self.world, faults) for table, faults in pairs]
            return [VirtualZaberChain(self.controllers)]
        if self.kind == "marlin":
            self.controllers = [table.marlin(self.world, faults) for table, faults in pairs]
            return self.controllers
        if self.kind not in FIRMWARES:
            return []
        firmware = self._firmware
        self.controllers = [t.grbl(self.world, faults, firmware=firmware) for t, faults in pairs]
        return self.controllers

    def _open_port(self, address, **_):
        return SerialPort(self, self._devices[int(address)], self.faults[int(address)])

    def _mounted(self, order, chain):
        table = self.tables[order]
        connection = Connection(f"stage of port {table.port}", str(order))
        if self.kind == "emulated among real":
            pace = emulated.Pace(self.world, self)
            return MountedStage(table.port, emulated.EmulatedStage(pace, table.index))
        if self.kind == "zaber":
            connection = Connection(connection.name, "0")
            driver = open_stage(connection, (order + 1, order + 1), MICROSTEP_M, lambda _: chain)
            return MountedStage(table.port, driver, table.zaber_mount)
        if self.kind == "marlin":
            return MountedStage(table.port, MarlinStage(connection), table.marlin_mount)
        driver = (FluidNcStage if self.kind == "fluidnc" else GrblStage)(connection)
        return MountedStage(
            table.port, PlugIn(driver) if self.kind == "plug-in" else driver, table.grbl_mount
        )
