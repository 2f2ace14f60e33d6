from .bench import Bench, Clock, Countdown, Receiver, Stages
from .controller import Frame, FrameController, FrameSettings
from .errors import InstrumentError
from .moves import check_plan, move
from .policy import Budget, Decision, LayoutPolicy, Mechanics, OnlineDesign
from .timeline import Event

__all__ = [
    "Bench",
    "Budget",
    "Clock",
    "Countdown",
    "Decision",
    "Event",
    "Frame",
    "FrameController",
    "FrameSettings",
    "InstrumentError",
    "LayoutPolicy",
    "Mechanics",
    "OnlineDesign",
    "Receiver",
    "Stages",
    "check_plan",
    "move",
]
