"""The bench: instrument interfaces, drivers and the frame controller."""

from hil.bench import Bench, Clock, Countdown, Receiver, Stages
from hil.controller import Frame, FrameController, FrameSettings
from hil.errors import InstrumentError
from hil.moves import check_plan, move
from hil.policy import Budget, Decision, LayoutPolicy, Mechanics, OnlineDesign
from hil.timeline import Event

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
