"""The SimPy world: the scene, the actuators and the RF truth."""

from emulator.actuator import ActuatorModel
from emulator.bench import emulated_bench
from emulator.scene import Scene
from emulator.stage_error import StageError
from emulator.world import World, WorldModel

__all__ = [
    "ActuatorModel",
    "Scene",
    "StageError",
    "World",
    "WorldModel",
    "emulated_bench",
]
