"""MUSIC, local ML and the paper's Algorithm 1. Each is called as `fas.estimate` is.

They take one frame, trust every channel, keep the nominal positions, and seek no echoes. They take
the sources to be far unless they are given a range.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice, product

import numpy as np

from fas.arrays import Real, lengths
from fas.baselines.sector import Sector, grid_peaks, sector_peaks
from fas.directions.angles import onto_visible_disc
from fas.errors import InputError
from fas.estimation.assumptions import Assumptions, SourceRange
from fas.estimation.estimator import SourceCount, survey
from fas.estimation.fitting.fit import Fit
from fas.estimation.fitting.likelihood import Likelihood
from fas.estimation.fitting.newton import minimise
from fas.estimation.look import Look
from fas.estimation.result import Doubt, Estimate
from fas.estimation.seed import Survey
from fas.estimation.selection.assessment import describe

_SPLIT = 0.1  # lobe radii between the starts of sources that share a peak
_SPARE_CANDIDATES = 2
_MOST_COMBINATIONS = 729


@dataclass(frozen=True)
class _SectorEstimator(ABC):
    sector: Sector = field(default_factory=Sector)

    def __call__(
        self,
        *looks: Look,
        sources: SourceCount,
        seed_survey: Survey | None = None,
        range_m: SourceRange = "auto",
        echoes: bool = False,
    ) -> Estimate:
        """The directions in one frame's looks, seed first. The covariance is that of ML there."""
        if len(looks) not in (1, 2) or any(len(look.frames) != 1 for look in looks):
            raise InputError("This estimator takes one or two looks of a single frame.")
        most = min(look.aperture.channels for look in looks) - 1
        if sources == "auto":
            sources = (seed_survey or survey(looks[0], sources)).count
        elif not 1 <= sources <= most:
            raise InputError(f"These looks can locate from 1 to {most} sources, not {sources}.")
        assumptions = Assumptions("far" if range_m == "auto" else range_m, echoes=False)
        looks = tuple(assumptions.applied(look, looks[0]) for look in looks)
        likelihood = Likelihood.of(self._used(looks), sources)
        uv = self._locate(looks, likelihood) if sources else np.empty((0, 2))
        found, parameters = likelihood.with_count(len(uv)), uv.reshape(1, -1)
        cost = found.expand(parameters).cost if sources else found.floor
        flags = {Doubt.UNRESOLVED: np.array([len(uv) < sources])}
        return describe(Fit.at(found, parameters, cost), assumptions, flags)[0]

    def _used(self, looks: Sequence[Look]) -> Sequence[Look]:
        return looks

    @abstractmethod
    def _locate(self, looks: Sequence[Look], likelihood: Likelihood) -> Real: ...


class SectorMusic(_SectorEstimator):
    """The highest MUSIC peaks of the last look inside a sector. Merged peaks give fewer sources."""

    def _used(self, looks: Sequence[Look]) -> Sequence[Look]:
        return looks[-1:]

    def _locate(self, looks: Sequence[Look], likelihood: Likelihood) -> Real:
        return sector_peaks(looks[-1], likelihood.count, self.sector)


class LocalMl(_SectorEstimator):
    """The minimum of the concentrated likelihood that lies downhill of `SectorMusic`'s peaks."""

    def _locate(self, looks: Sequence[Look], likelihood: Likelihood) -> Real:
        peaks = sector_peaks(looks[-1], likelihood.count, self.sector)
        return _descend(likelihood, _one_each(peaks, likelihood))


class SeededMl(_SectorEstimator):
    """The paper's Algorithm 1. Given the seed's look alone, it returns the seed's MUSIC peaks.

    A seed peak's neighbourhood is the seed's main lobe round it. The second look's L + 2 highest
    MUSIC peaks in each are its candidates, and the combination with the lowest two-state cost
    starts a local descent of that cost.
    """

    def _locate(self, looks: Sequence[Look], likelihood: Likelihood) -> Real:
        coarse = sector_peaks(looks[0], likelihood.count, self.sector)
        if len(looks) == 1:
            return coarse
        peaks = grid_peaks(looks[1], likelihood.count, self.sector)
        radius = looks[0].aperture.lobe_radius
        choices = [
            np.flatnonzero(lengths(peaks - centre) <= radius)[
                : likelihood.count + _SPARE_CANDIDATES
            ]
            for centre in np.resize(coarse, (likelihood.count, 2))
        ]
        combinations = islice(product(*choices), _MOST_COMBINATIONS)
        starts = [_one_each(peaks[np.unique(rows)], likelihood) for rows in combinations]
        starts.append(_one_each(coarse, likelihood))
        costs = likelihood.expand(np.reshape(starts, (len(starts), -1))).cost
        return _descend(likelihood, starts[costs.argmin()])


def _one_each(peaks: Real, likelihood: Likelihood) -> Real:
    """A start for every source (L, 2). Those without a peak of their own stand beside another's."""
    sharers = np.arange(likelihood.count) // len(peaks)
    offsets = _SPLIT * likelihood.finest.aperture.lobe_radius * sharers[:, None]
    return onto_visible_disc(np.resize(peaks, (likelihood.count, 2)) + offsets)


def _descend(likelihood: Likelihood, start_uv: Real) -> Real:
    return minimise(likelihood, start_uv.reshape(1, -1))[0].reshape(-1, 2)
