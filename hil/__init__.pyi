from .bench import Bench, Clock, Countdown, Receiver, Stages
from .errors import InstrumentError, StoppedError
from .frames.controller import Frame, FrameController, FrameSettings
from .frames.scan_controller import ScanController
from .motion.mechanics import Mechanics
from .motion.moves import check_plan, move
from .policies.codebook import Codebook, CodebookLookup
from .policies.deadline import DeadlineDesign
from .policies.online import OnlineDesign
from .policies.pacing import Pacing
from .policies.policy import Budget, Decision, LayoutPolicy
from .timeline import Event

__all__ = [
    "Bench",
    "Budget",
    "Clock",
    "Codebook",
    "CodebookLookup",
    "Countdown",
    "DeadlineDesign",
    "Decision",
    "Event",
    "Frame",
    "FrameController",
    "FrameSettings",
    "InstrumentError",
    "LayoutPolicy",
    "Mechanics",
    "OnlineDesign",
    "Pacing",
    "Receiver",
    "ScanController",
    "Stages",
    "StoppedError",
    "check_plan",
    "move",
]
