from .bench import emulated_bench
from .mechanics.actuator import ActuatorModel
from .mechanics.stage_error import StageError
from .scene import Scene, Wall
from .world import World, WorldModel

__all__ = [
    "ActuatorModel",
    "Scene",
    "StageError",
    "Wall",
    "World",
    "WorldModel",
    "emulated_bench",
]
