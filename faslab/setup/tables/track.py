"""The [track] table: how `faslab track` follows sources, and when it moves ports."""

from typing import Annotated

from pydantic import Field

from fas import limits
from fas.tracking.inputs import TrackSettings
from faslab.setup.quantities import AngularRate, Duration, PositiveDuration
from faslab.setup.section import Count, Number, Section
from faslab.setup.tables.frame import FrameSection
from hil.tracking.relocation import Relocation


class TrackSection(Section):
    """Tracking. The range, the echoes and the snapshot period are those of [frame]."""

    snapshots: Annotated[Count, Field(ge=3, le=limits.SNAPSHOTS)] | None = None
    rate_deg_s: Annotated[AngularRate, Field(gt=0, le=3600)] = TrackSettings.rate_deg_s
    coast_time_s: Duration = TrackSettings.coast_s
    forget_time_s: Duration = TrackSettings.forget_s
    ports_at_once: Annotated[int, Field(strict=True, ge=0)] = Relocation.ports_at_once
    min_gain: Annotated[Number, Field(ge=0, le=1)] = Relocation.min_gain
    horizon_s: PositiveDuration = Relocation.horizon_s

    def look_snapshots(self, frame: FrameSection) -> int:
        """Those of each look: by default, as many as a whole frame has."""
        return self.snapshots or frame.seed_snapshots + frame.refine_snapshots

    def settings(self, frame: FrameSection) -> TrackSettings:
        """The table as the tracker takes it."""
        return TrackSettings(
            range_m=frame.range_m,
            echoes=frame.echoes,
            sources=frame.sources or 0,
            rate_deg_s=self.rate_deg_s,
            coast_s=self.coast_time_s,
            forget_s=self.forget_time_s,
        )
