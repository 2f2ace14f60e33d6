"""One trial in a few numbers, and running totals of them that take constant memory."""

import math
from collections import Counter
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from faslab.results.trials import Trial

OUTLIER_DEG = 1.0
"""A frame with a larger error is an outlier. It is the paper's limit for "resolved"."""

_BINS_PER_DECADE = 500  # so a quantile is within 0.25% of the exact one
_LEAST_ERROR_DEG = 1e-12


class Record(NamedTuple):
    """What a trial adds to a summary. Angles are the RMS over its sources; flags are 0 or 1."""

    error_deg: float
    crb_deg: float
    hybrid_crb_deg: float
    great_circle_deg: float
    great_circle_crb_deg: float
    covered: float
    moved: float
    deadline_missed: float
    doubtful: float
    wrong_count: float
    seed_snapshots: float
    refine_snapshots: float
    seed_s: float
    compute_s: float
    travel_s: float
    settling_s: float
    refine_s: float
    total_s: float

    @classmethod
    def of(cls, trial: Trial) -> Self:
        """Reduce a trial."""
        frame = trial.frame
        seed_snapshots, *later = (look.n_snapshots or 0 for look in frame.looks)
        return cls(
            error_deg=math.sqrt(_mean(trial.score.error_deg**2)),
            crb_deg=trial.crb_deg,
            hybrid_crb_deg=trial.hybrid_crb_deg,
            great_circle_deg=math.sqrt(_mean(trial.score.great_circle_deg**2)),
            great_circle_crb_deg=trial.great_circle_crb_deg,
            covered=_mean(trial.covered),
            moved=frame.moved,
            deadline_missed=frame.deadline_missed,
            doubtful=bool(frame.estimate.doubts),
            wrong_count=len(frame.estimate.uv) != trial.truth.count,
            seed_snapshots=seed_snapshots,
            refine_snapshots=sum(later),
            **{f"{phase}_s": time_s for phase, time_s in frame.times_s.items()},
        )


class Tally:
    """Totals over records. The same records in the same order give the same bits."""

    def __init__(self) -> None:
        self.count = self.outliers = 0
        self.first_parked: int | None = None  # the first trial in which no port moved
        self._sums = np.zeros(len(Record._fields))
        self._squares = np.zeros(len(Record._fields))
        self._error_fourths = 0.0
        self._error_bins: Counter[int] = Counter()

    def add(self, record: Record) -> None:
        """Count one more trial."""
        values = np.array(record, dtype=float)
        if self.first_parked is None and not record.moved:
            self.first_parked = self.count
        self.count += 1
        self.outliers += record.error_deg > OUTLIER_DEG
        self._sums += values
        self._squares += values**2
        self._error_fourths += record.error_deg**4
        if math.isfinite(record.error_deg):
            decades = math.log10(max(record.error_deg, _LEAST_ERROR_DEG))
            self._error_bins[round(decades * _BINS_PER_DECADE)] += 1

    @property
    def mean(self) -> Record:
        """The mean of each field."""
        return Record(*(self._sums / self.count).tolist())

    @property
    def rms(self) -> Record:
        """The root mean square of each field."""
        return Record(*np.sqrt(self._squares / self.count).tolist())

    @property
    def squared_error_spread(self) -> float:
        """The standard deviation of the squared error, over its mean."""
        mean_square = self.rms.error_deg**2
        if self.count < 2 or not mean_square > 0:
            return math.nan
        relative = self._error_fourths / self.count / mean_square**2 - 1
        return math.sqrt(max(relative, 0.0) * self.count / (self.count - 1))

    def ranked_error_deg(self, rank: int) -> float:
        """The error of the trial that comes at this place, from 1 for the smallest."""
        for index in sorted(self._error_bins):
            rank -= self._error_bins[index]
            if rank <= 0:
                return float(10 ** (index / _BINS_PER_DECADE))
        return math.nan


def _mean(values: ArrayLike) -> float:
    array = np.asarray(values, dtype=float)
    return float(array.sum()) / array.size if array.size else math.nan
