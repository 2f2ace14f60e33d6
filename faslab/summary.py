"""Statistics over trials. Every trial counts, the failed ones too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from faslab.trials import Trial


@dataclass(frozen=True)
class Summary:
    """A run in figures. Those that need true sources are NaN without any.

    Attributes:
        trials: The number of frames.
        rmse_deg: The paper's RMSE, over polar and azimuth angles.
        crb_deg: The RMS of each frame's own CRB, at the layout that it chose.
        hybrid_crb_deg: The same, counting the position errors that the receiver allows for.
        great_circle_rmse_deg: The RMS error on the sky.
        great_circle_crb_deg: Its bound.
        coverage_95: The share of true directions inside their reported 95% regions.
        moved_fraction: The share of frames in which any port moved.
        deadline_misses: The number of frames that outlasted the coherence time.
        doubtful_fraction: The share of frames whose estimate came with a doubt.
        wrong_count_fraction: The share that reported more or fewer sources than there were.
        mean_frame_s: The mean time from the first snapshot to the last.
    """

    trials: int
    rmse_deg: float
    crb_deg: float
    hybrid_crb_deg: float
    great_circle_rmse_deg: float
    great_circle_crb_deg: float
    coverage_95: float
    moved_fraction: float
    deadline_misses: int
    doubtful_fraction: float
    wrong_count_fraction: float
    mean_frame_s: float

    @classmethod
    def of(cls, trials: Sequence[Trial]) -> Self:
        """Summarise trials of one scene."""
        frames = [trial.frame for trial in trials]
        return cls(
            trials=len(trials),
            rmse_deg=_rms([trial.score.error_deg for trial in trials]),
            crb_deg=_rms([trial.crb_deg for trial in trials]),
            hybrid_crb_deg=_rms([trial.hybrid_crb_deg for trial in trials]),
            great_circle_rmse_deg=_rms([trial.score.great_circle_deg for trial in trials]),
            great_circle_crb_deg=_rms([trial.great_circle_crb_deg for trial in trials]),
            coverage_95=_mean([trial.covered for trial in trials]),
            moved_fraction=_mean([frame.moved for frame in frames]),
            deadline_misses=sum(frame.deadline_missed for frame in frames),
            doubtful_fraction=_mean([bool(frame.estimate.doubts) for frame in frames]),
            wrong_count_fraction=_mean([len(t.frame.estimate.uv) != t.truth.count for t in trials]),
            mean_frame_s=_mean([frame.times_s["total"] for frame in frames]),
        )

    def rows(self) -> list[tuple[str, str]]:
        """Labels and values for people to read."""
        rows = [("Trials", str(self.trials))]
        if not math.isnan(self.rmse_deg):
            rows += [
                ("RMSE", f"{self.rmse_deg:.4f}° ({self.rmse_deg / self.crb_deg:.2f} × CRB)"),
                ("CRB", f"{self.crb_deg:.4f}°"),
            ]
            if self.hybrid_crb_deg != self.crb_deg:
                rows.append(("CRB with position error", f"{self.hybrid_crb_deg:.4f}°"))
            rows += [
                ("Great-circle RMSE", f"{self.great_circle_rmse_deg:.4f}°"),
                ("Inside the 95% region", f"{self.coverage_95:.1%}"),
            ]
        return [
            *rows,
            ("Frames that moved", f"{self.moved_fraction:.1%}"),
            ("Doubtful frames", f"{self.doubtful_fraction:.1%}"),
            ("Mean frame time", f"{self.mean_frame_s:.3g} s"),
            ("Deadline misses", str(self.deadline_misses)),
        ]


def _mean(values: ArrayLike) -> float:
    array = np.asarray(values, dtype=float)
    return float(array.mean()) if array.size else math.nan


def _rms(values: ArrayLike) -> float:
    return math.sqrt(_mean(np.square(values)))
