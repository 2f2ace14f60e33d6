"""How far a quantity can be pushed before a figure crosses its limit."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self


class Point(NamedTuple):
    """A value of the quantity, and there the figure over its limit, with its 95% interval."""

    value: float
    ratio: float
    low: float
    high: float


class Limit(NamedTuple):
    """Where the ratio reaches 1.

    Attributes:
        value: Interpolated between two points; NaN if the ratio is over 1 from the start.
        cautious: The same for the upper end of the ratio's interval.
        hopeful: The same for its lower end.
        beyond_range: Whether the last point still passed, so that `value` is only that point.
        has_gaps: Whether a point easier than `value` fails too.
    """

    value: float
    cautious: float
    hopeful: float
    beyond_range: bool
    has_gaps: bool = False

    @classmethod
    def first_failure(cls, points: Sequence[Point]) -> Self:
        """Up to where all points pass, for sizes of an error. Squared errors add."""
        return cls._of(points, last=False)

    @classmethod
    def last_success(cls, points: Sequence[Point]) -> Self:
        """The hardest point that passes, for positive values from easy to hard, on log scales."""
        return cls._of(points, last=True)

    @classmethod
    def _of(cls, points: Sequence[Point], *, last: bool) -> Self:
        values, ratios, lows, highs = zip(*points, strict=True)
        value, cautious, hopeful = (_crossing(values, r, last=last) for r in (ratios, highs, lows))
        passes = [ratio <= 1 for ratio in ratios]
        has_gaps = last and passes != sorted(passes, reverse=True)
        return cls(value, cautious, hopeful, value == values[-1] and passes[-1], has_gaps)


def _crossing(values: Sequence[float], ratios: Sequence[float], *, last: bool) -> float:
    passes = [ratio <= 1 for ratio in ratios]
    if last:
        reached = max((place + 1 for place, passed in enumerate(passes) if passed), default=0)
    else:
        reached = [*passes, False].index(False)
    if reached == 0:
        return math.nan
    if reached == len(values) or not math.isfinite(ratios[reached]):
        return values[reached - 1]
    (easy, hard), (under, over) = values[reached - 1 : reached + 1], ratios[reached - 1 :][:2]
    if last:
        return float(easy * (hard / easy) ** (math.log(under) / math.log(under / over)))
    return math.sqrt(easy**2 + (hard**2 - easy**2) * (1 - under**2) / (over**2 - under**2))
