"""What a setup tells the driver of a live radio."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictInt, StrictStr

from fas import InputError
from fas.conditioning import DcPolicy, Treatment


@dataclass(frozen=True)
class RadioSettings:
    """What all live radios take.

    Attributes:
        frequency_hz: Where it must be tuned.
        sample_rate_hz: Its rate, unless it announces its own.
        channels: How many it must have at least; where it cannot say, how many it has.
        latency_s: The longest that a sample takes from the antenna to this program, with nothing
            queued before it. None leaves it to the driver.
        gain_db: The gain to set on every channel. None leaves it as it is.
        full_scale: The size of I or Q at which the converter clips.
        sync_timeout_s: How long it may go on calibrating itself, in wall time.
        speed_up: How many times faster than the wall clock a virtual radio runs.
        band_hz: The part of the spectrum to use, as `Treatment` has it.
        dc: What to do with the samples' steady part, likewise.
    """

    frequency_hz: float
    sample_rate_hz: float
    channels: int
    latency_s: float | None = None
    gain_db: float | None = None
    full_scale: float = 1.0
    sync_timeout_s: float = 30.0
    speed_up: float = 1.0
    band_hz: tuple[float, float] | None = None
    dc: DcPolicy = "auto"

    def treatment(self, sample_rate_hz: float) -> Treatment:
        """How to condition the samples of a radio that runs at this rate."""
        treatment = Treatment(sample_rate_hz, self.band_hz, self.dc)
        low, high = treatment.span(self.frequency_hz)
        if low >= high:
            raise InputError(
                f"instruments.receiver.band lies outside the {sample_rate_hz:g} Hz that the radio "
                "takes round array.frequency."
            )
        return treatment


class _Options(BaseModel):
    model_config = ConfigDict(extra="forbid")


class KrakenOptions(_Options):
    """The control port is by default the one after the data port."""

    control_port: Annotated[StrictInt, Field(ge=1, le=65535)] | None = None


class ZeroMqOptions(_Options):
    """Which of GNU Radio's sinks the flowgraph ends in, and a PUB sink's filter key."""

    sink: Literal["pub", "push", "rep"] = "pub"
    key: StrictStr = ""


class SoapyOptions(_Options):
    """Names as the device lists them. One that is left out stays as the device has it."""

    antenna: StrictStr | None = None
    clock_source: StrictStr | None = None
