"""The [emulator.radio] table: the flaws of the radio that `faslab serve` plays."""

from typing import Annotated

from pydantic import Field

from emulator.virtual.radios.samples import RadioFlaws
from faslab.setup.quantities import Frequency, FrequencyOffset, PositiveDuration
from faslab.setup.section import Number, Section, Weight


class RadioFlawsSection(Section):
    """See `RadioFlaws`."""

    buffer_s: Annotated[PositiveDuration, Field(le=10)] = RadioFlaws.buffer_s
    noise_dbfs: Annotated[Number, Field(ge=-200, le=20)] | None = None
    dc_offset_db: Annotated[Number, Field(ge=-200, le=100)] | None = None
    iq_image_db: Annotated[Number, Field(ge=-200, le=-6)] | None = None
    noise_error_db: Annotated[Weight, Field(le=10)] = 0.0
    noise_bandwidth: Annotated[Number, Field(gt=0, le=1)] = 1.0
    signal_offset_hz: FrequencyOffset = 0.0
    signal_bandwidth_hz: Frequency | None = None
    squelched: Annotated[Weight, Field(le=1)] = 0.0

    def flaws(self) -> RadioFlaws:
        """The table as the emulator takes it."""
        return RadioFlaws(**dict(self))
