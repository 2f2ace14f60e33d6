"""Lists of results that print, draw and tabulate themselves as a whole."""

from typing import TYPE_CHECKING

import fas
from fas.presenting import Tabular

if TYPE_CHECKING:  # `faslab estimate` is spared the tracker's slow imports
    from faslab.results.tracking.summary import TrackSummary
    from faslab.results.tracking.updates import TrackUpdate


class Estimates(list[fas.Estimate], Tabular):
    """A list with the estimate of each frame."""


class Track(list["TrackUpdate"], Tabular):
    """A list of every update, as in `Track(faslab.track(setup, 20))`.

    It grows with the duration. For a long track use `record_track`, which does not.
    """

    @property
    def summary(self) -> "TrackSummary":
        """The figures over all updates."""
        from faslab.results.tracking.summary import TrackSummary

        return TrackSummary.of(self)
