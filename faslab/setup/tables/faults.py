"""The [[emulator.faults]] tables: what goes wrong on the bench that `faslab serve` plays."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictStr, model_validator

from emulator.virtual.faults import LINK_FAULTS, MOTION_FAULTS, STREAM_FAULTS, FaultKind, FaultRule
from faslab.setup.quantities import PositiveDuration, PositiveLength
from faslab.setup.section import Count, Section, or_word

_KINDS = {
    "vna": LINK_FAULTS,
    "switch": LINK_FAULTS,
    "stage": (*LINK_FAULTS, *MOTION_FAULTS),
    "receiver": ("dropped", *STREAM_FAULTS),
}


class InjectedFault(Section):
    """See `emulator.virtual.faults.FaultRule`. `times` is None for "always"."""

    instrument: Literal["vna", "switch", "stage", "receiver"]
    port: Count | None = None
    kind: FaultKind
    on: StrictStr = FaultRule.on
    after: Annotated[int, Field(strict=True, ge=0)] = FaultRule.after
    times: Annotated[Count | None, or_word("always")] = FaultRule.times
    delay_s: PositiveDuration = FaultRule.delay_s
    distance_m: PositiveLength = FaultRule.distance_m

    def rule(self) -> FaultRule:
        """The table as the emulator takes it."""
        return FaultRule(self.kind, self.on, self.after, self.times, self.delay_s, self.distance_m)

    @model_validator(mode="after")
    def _suits_the_instrument(self) -> Self:
        if (self.instrument == "stage") != (self.port is not None):
            raise ValueError("give a port for a fault of a stage, and for no other")
        if self.kind not in _KINDS[self.instrument]:
            able = " or a ".join(name for name, kinds in _KINDS.items() if self.kind in kinds)
            raise ValueError(f"only a {able} can suffer a {self.kind!r} fault")
        return self
