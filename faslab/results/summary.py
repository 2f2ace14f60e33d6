"""Statistics over trials. Every trial counts, the failed ones too."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from fas.presenting import Presentable
from faslab.results.records import Record, Tally
from faslab.results.trials import Trial


@dataclass(frozen=True)
class Summary(Presentable):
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
    def of(cls, trials: Iterable[Trial]) -> Self:
        """Summarise trials of one scene."""
        tally = Tally()
        for trial in trials:
            tally.add(Record.of(trial))
        return cls.of_tally(tally)

    @classmethod
    def of_tally(cls, tally: Tally) -> Self:
        """Summarise running totals."""
        mean, rms = tally.mean, tally.rms
        return cls(
            trials=tally.count,
            rmse_deg=rms.error_deg,
            crb_deg=rms.crb_deg,
            hybrid_crb_deg=rms.hybrid_crb_deg,
            great_circle_rmse_deg=rms.great_circle_deg,
            great_circle_crb_deg=rms.great_circle_crb_deg,
            coverage_95=mean.covered,
            moved_fraction=mean.moved,
            deadline_misses=round(mean.deadline_missed * tally.count),
            doubtful_fraction=mean.doubtful,
            wrong_count_fraction=mean.wrong_count,
            mean_frame_s=mean.total_s,
        )

    def rows(self) -> list[tuple[str, str]]:
        """Labels and values for people to read."""
        rows = [("Trials", str(self.trials))]
        if not math.isnan(self.rmse_deg):
            rows += [
                ("RMSE", f"{_angle(self.rmse_deg)} ({self.rmse_deg / self.crb_deg:.2f} × CRB)"),
                ("CRB", _angle(self.crb_deg)),
            ]
            if self.hybrid_crb_deg != self.crb_deg:
                rows.append(("CRB with position error", _angle(self.hybrid_crb_deg)))
            rows += [
                ("Great-circle RMSE", _angle(self.great_circle_rmse_deg)),
                ("Inside the 95% region", f"{self.coverage_95:.1%}"),
            ]
        return [
            *rows,
            ("Frames that moved", f"{self.moved_fraction:.1%}"),
            ("Doubtful frames", f"{self.doubtful_fraction:.1%}"),
            ("Mean frame time", f"{self.mean_frame_s:.3g} s"),
            ("Deadline misses", str(self.deadline_misses)),
        ]

    def rows_beside(self, before: Self) -> list[tuple[str, str, str]]:
        """Each label with its value in an earlier summary, and in this one."""
        earlier = dict(before.rows())
        return [(label, earlier[label], value) for label, value in self.rows() if label in earlier]


def _angle(angle_deg: float) -> str:
    return f"{angle_deg:.2g}°" if angle_deg < 1e-3 else f"{angle_deg:.4f}°"
