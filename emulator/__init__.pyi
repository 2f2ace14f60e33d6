from .actuator import ActuatorModel
from .bench import emulated_bench
from .scene import Scene, Wall
from .stage_error import StageError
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
