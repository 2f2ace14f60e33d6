"""The G-code and the settings that the virtual GRBL knows."""

import re
from dataclasses import dataclass, field

import numpy as np

from fas.arrays import Real

DEFAULT_SETTINGS: dict[int, float] = {
    **{0: 10, 1: 25, 2: 0, 3: 0, 4: 0, 5: 0, 6: 0, 10: 1, 11: 0.01, 12: 0.002, 13: 0},
    **{20: 0, 21: 0, 22: 0, 23: 0, 24: 25.0, 25: 500.0, 26: 250, 27: 1.0, 30: 1000, 31: 0, 32: 0},
    **{
        first + axis: value
        for first, value in ((100, 250.0), (110, 500.0), (120, 10.0), (130, 200.0))
        for axis in range(3)
    },
}

_WORD = re.compile(r"([A-Z])([-+]?(?:[0-9]{1,8}\.?[0-9]*|\.[0-9]+))?|(.)")
_ACCEPTED_CODES = {0, 1, 4, 17, 20, 21, 53, 54, 90, 91, 92, 94}


class GrblError(Exception):
    """A line was refused, with this code."""

    def __init__(self, code: int) -> None:
        self.code = code


@dataclass(frozen=True)
class Move:
    """To a machine position, at a feed in mm/min."""

    target_mm: Real
    feed: float


@dataclass(frozen=True)
class Dwell:
    """A wait that begins once all motion has ended."""

    duration_s: float


@dataclass
class Modes:
    """What the parser remembers from line to line."""

    rapid: bool = True
    inches: bool = False
    relative: bool = False
    feed: float = 0.0
    offset_mm: Real = field(default_factory=lambda: np.zeros(3))

    def report(self) -> str:
        """The answer to `$G`."""
        motion = int(not self.rapid)
        units = 21 - self.inches
        distance = 90 + self.relative
        return f"[GC:G{motion} G54 G17 G{units} G{distance} G94 M5 M9 T0 F{self.feed:.0f} S0]"

    def interpret(self, line: str, position_mm: Real) -> Move | Dwell | None:
        """Take in a line that has no spaces. Use a copy, which a GrblError leaves half changed."""
        codes, values = _words(line)
        self.inches = 20 in codes or (self.inches and 21 not in codes)
        self.relative = 91 in codes or (self.relative and 90 not in codes)
        self.rapid = 0 in codes or (self.rapid and 1 not in codes)
        unit_mm = 25.4 if self.inches else 1.0
        self.feed = unit_mm * values["F"] if "F" in values else self.feed
        if 4 in codes:
            if "P" not in values:
                raise GrblError(28)
            return Dwell(values["P"])
        given = np.array([axis in values for axis in "XYZ"])
        axes_mm = unit_mm * np.array([values.get(axis, 0.0) for axis in "XYZ"])
        if 92 in codes:
            self.offset_mm = np.where(given, position_mm - axes_mm, self.offset_mm)
        if 92 in codes or not given.any():
            return None
        if not (self.rapid or self.feed):
            raise GrblError(22)
        if 53 not in codes:
            axes_mm += position_mm if self.relative else self.offset_mm
        return Move(np.where(given, axes_mm, position_mm), np.inf if self.rapid else self.feed)


def _words(line: str) -> tuple[set[float], dict[str, float]]:
    codes: set[float] = set()
    values: dict[str, float] = {}
    for letter, number, stray in _WORD.findall(line):
        if stray or not number:
            raise GrblError(1 if stray else 2)
        if letter not in "GXYZFPN" or (letter == "G" and float(number) not in _ACCEPTED_CODES):
            raise GrblError(20)
        if letter in "FP" and float(number) < 0:
            raise GrblError(4)
        if letter == "G":
            codes.add(float(number))
        else:
            values[letter] = float(number)
    return codes, values
