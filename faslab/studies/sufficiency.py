"""Whether a study's trials settle its verdict, and how many more would."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from faslab.studies.crossings import Point
from faslab.studies.rows import Row, share_interval

_TIE = 0.03
"""A figure this near its limit ties with it, and needs only the trials that would show that."""


class Question(NamedTuple):
    """A comparison that a verdict rests on.

    Attributes:
        text: What it asks, as it follows the word "settle".
        trials: How many each row has.
        needed: How many would leave the limit outside the figure's 95% interval, if the figure
            stayed as it is.
    """

    text: str
    trials: int
    needed: int

    @classmethod
    def of_ratio(cls, text: str, trials: int, ratio: float, high: float) -> Self:
        """For a figure over its limit, whose interval on a log scale shrinks as 1/√trials."""
        if not 0 < ratio < math.inf:
            return cls(text, trials, trials)
        if not high < math.inf:  # one trial has no spread
            return cls(text, trials, 10 * trials)
        widths = math.log(high / ratio) / max(abs(math.log(ratio)), _TIE)
        return cls(text, trials, math.ceil(trials * widths**2))

    @classmethod
    def of_share(cls, text: str, trials: int, share: float, limit: float) -> Self:
        """For a share of the trials. No number of them can show that it is 0 or 1."""

        def settles(count: int) -> bool:
            low, high = share_interval(round(share * count), count)
            return not low <= limit < high or high - low < 2 * _TIE * limit

        return cls(text, trials, _least(settles, trials) if 0 < limit < 1 else trials)


def threshold_questions(
    rows: Iterable[Row], max_rmse_deg: float | None, max_miss: float | None
) -> Iterator[Question]:
    """Whether these rows meet a study's thresholds. One that plainly fails settles the matter."""
    rows = list(rows)
    if max_rmse_deg is not None and not any(row["rmse_low_deg"] > max_rmse_deg for row in rows):
        for row in rows:
            ratios = (row[name] / max_rmse_deg for name in ("rmse_deg", "rmse_high_deg"))
            text = f"whether the RMSE is within {max_rmse_deg:g}°"
            yield Question.of_ratio(text, row["trials"], *ratios)
    if max_miss is not None and not any(row["miss_low"] > max_miss for row in rows):
        for row in rows:
            text = f"whether at most {max_miss:.1%} of frames are late"
            yield Question.of_share(text, row["trials"], row["miss_fraction"], max_miss)


def question_between(text: str, trials: int, points: Sequence[Point], value: float) -> Question:
    """Whether a size of error passes that lies between those tried. Squared errors add."""
    values, ratios, _, highs = np.square(points).T
    ratio, high = (math.sqrt(np.interp(value**2, values, part)) for part in (ratios, highs))
    return Question.of_ratio(text, trials, ratio, high)


def more_trials(questions: Iterable[Question]) -> int:
    """How many more for each row would settle them all, rounded up to two figures."""
    more = max((question.needed - question.trials for question in questions), default=0)
    step = 10 ** max(len(str(more)) - 2, 1)
    return max(math.ceil(more / step) * step, 0)


def advice(questions: Sequence[Question]) -> Iterator[str]:
    """A sentence, if more trials are needed."""
    if more := more_trials(questions):
        hardest = max(questions, key=lambda question: question.needed)
        yield (
            f"With {hardest.trials} trials a row, this cannot settle {hardest.text}. That needs "
            f"about {more} more: repeat it with --trials {hardest.trials + more} --resume."
        )


def _least(settles: Callable[[int], bool], count: int) -> int:
    while not settles(count):
        count = math.ceil(1.1 * count)
    return count
