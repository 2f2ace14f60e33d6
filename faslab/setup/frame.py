"""The [frame] table: what the receiver looks for, and with what budget."""

import math
from typing import Annotated, Literal

from pydantic import Field, StrictBool

import fas
import hil
from faslab.setup.quantities import Duration, PositiveDuration
from faslab.setup.section import Count, Number, Section, or_word


class FrameSection(Section):
    """One sensing frame. `sources` is None for "auto", and `compute_time_s` for "measured"."""

    sources: Annotated[Count | None, or_word("auto")] = None
    seed_snapshots: Count = 150
    refine_snapshots: Count = 150
    snapshot_period_s: PositiveDuration = 1e-4
    compute_time_s: Annotated[Duration | None, or_word("measured")] = 0.02
    coherence_time_s: PositiveDuration = math.inf
    gate: Literal["region", "peaks"] = "region"
    gate_sky_fraction: Annotated[Number, Field(ge=0, le=1)] = fas.RegionGate.max_sky_fraction
    gate_threshold_db: Number = fas.PeakGate.threshold_db
    estimate_positions: StrictBool = True

    def settings(self) -> hil.FrameSettings:
        """The table as the controller takes it."""
        gates: dict[str, fas.Gate] = {
            "region": fas.RegionGate(self.gate_sky_fraction),
            "peaks": fas.PeakGate(self.gate_threshold_db),
        }
        return hil.FrameSettings(
            sources=self.sources or "auto",
            seed_snapshots=self.seed_snapshots,
            refine_snapshots=self.refine_snapshots,
            coherence_time_s=self.coherence_time_s,
            gate=gates[self.gate],
        )
