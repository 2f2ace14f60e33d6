"""Lists of results that print, draw and tabulate themselves as a whole."""

import fas
from fas.presenting import Tabular
from faslab.results.tracking.summary import TrackSummary
from faslab.results.tracking.updates import TrackUpdate


class Estimates(list[fas.Estimate], Tabular):
    """A list with the estimate of each frame."""


class Track(list[TrackUpdate], Tabular):
    """A list of every update, as in `Track(faslab.track(setup, 20))`.

    It grows with the duration. For a long track use `record_track`, which does not.
    """

    @property
    def summary(self) -> TrackSummary:
        """The figures over all updates."""
        return TrackSummary.of(self)
