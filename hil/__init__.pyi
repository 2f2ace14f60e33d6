from .bench import Bench, Clock, Countdown, Receiver, Stages
from .codebook import Codebook, CodebookLookup
from .controller import Frame, FrameController, FrameSettings
from .deadline import DeadlineDesign
from .errors import InstrumentError, StoppedError
from .moves import check_plan, move
from .pacing import Pacing
from .policy import Budget, Decision, LayoutPolicy, Mechanics, OnlineDesign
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
    "Stages",
    "StoppedError",
    "check_plan",
    "move",
]
