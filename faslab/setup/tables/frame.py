"""The [frame] table: what the receiver looks for, and with what budget."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, ValidationInfo, field_validator, model_validator

import fas
import hil
from fas import limits
from faslab.setup.quantities import Angle, AngularRate, Duration, PositiveDuration, SourceRange
from faslab.setup.section import Count, Number, Section, or_word
from hil.policies.pacing import Pacing


class FrameSection(Section):
    """One sensing frame. `sources` is None for "auto", and `compute_time_s` for "measured"."""

    sources: Annotated[Count | None, or_word("auto")] = None
    range_m: SourceRange = "auto"
    echoes: StrictBool = True
    seed_snapshots: Count = 150
    refine_snapshots: Count = 150
    snapshot_period_s: PositiveDuration = 1e-4
    compute_time_s: Annotated[Duration | None, or_word("measured")] = 0.02
    stated_coherence_time_s: PositiveDuration = Field(math.inf, alias="coherence_time")
    drift_rate_deg_s: AngularRate | None = None
    drift_tolerance_deg: Annotated[Angle, Field(gt=0)] | None = None
    meet_deadline: StrictBool = True
    deadline_margin_s: Duration = 0.0
    min_gain: Annotated[Number, Field(ge=0, le=1)] = Pacing.min_gain
    choose_split: StrictBool = False
    fill_time: StrictBool = False
    max_snapshots: Annotated[Count, Field(le=limits.SNAPSHOTS)] = 100_000
    codebook: Path | None = None
    gate: Literal["region", "peaks"] = "region"
    gate_sky_fraction: Annotated[Number, Field(ge=0, le=1)] = fas.RegionGate.max_sky_fraction
    gate_threshold_db: Number = fas.PeakGate.threshold_db
    estimate_positions: StrictBool = True

    @property
    def coherence_time_s(self) -> float:
        """The deadline: as stated, or the time to drift by the tolerance if that is shorter."""
        if not (self.drift_rate_deg_s and self.drift_tolerance_deg):
            return self.stated_coherence_time_s
        return min(self.stated_coherence_time_s, self.drift_tolerance_deg / self.drift_rate_deg_s)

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
            range_m=self.range_m,
            echoes=self.echoes,
        )

    def pacing(self, mechanics: hil.Mechanics) -> Pacing:
        """How to fit the frame to its deadline with these actuators."""
        return Pacing(
            settling_s=mechanics.settling_s + mechanics.slack_s,
            compute_s=self.compute_time_s,
            margin_s=self.deadline_margin_s,
            drift_deg_s=self.drift_rate_deg_s or 0.0,
            min_gain=self.min_gain,
            max_snapshots=self.max_snapshots if self.fill_time else None,
            choose_split=self.choose_split,
        )

    @field_validator("codebook")
    @classmethod
    def _beside_the_setup(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        return path and Path((info.context or {}).get("folder", ""), path).absolute()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.drift_tolerance_deg is not None and self.drift_rate_deg_s is None:
            raise ValueError(
                "drift_tolerance needs drift_rate, the rate that the receiver expects; it is not "
                "told scene.drift"
            )
        if (self.choose_split or self.fill_time or self.codebook) and not self.meet_deadline:
            raise ValueError("choose_split, fill_time and codebook need meet_deadline = true")
        return self
