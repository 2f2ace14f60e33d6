"""What was wrong with a capture, and what was done about it."""

from enum import Enum, auto
from typing import NamedTuple

FALSE_ALARM = 1e-6
"""The chance that sound samples fail any one test for a flaw."""


class Flaw(Enum):
    """The kinds of flaw."""

    NOT_FINITE = auto()
    SILENT = auto()
    GAPS = auto()
    DC_REMOVED = auto()
    DC_KEPT = auto()
    IQ_IMAGE = auto()
    OFF_CENTRE = auto()
    WIDEBAND = auto()
    OUT_OF_BAND = auto()
    UNEQUAL_NOISE = auto()
    INVERTED_CHANNEL = auto()


class Finding(NamedTuple):
    """A flaw, and a remark for the user that has no capital and no full stop."""

    flaw: Flaw
    remark: str


SILENT = Finding(Flaw.SILENT, "all the samples of a look are zero, as if squelched")
NOT_FINITE = Finding(Flaw.NOT_FINITE, "the data hold non-finite values (NaN or infinity)")
