"""The [instruments] tables: which instruments are real, and where. The rest are emulated."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import (
    Field,
    StrictBool,
    StrictInt,
    StrictStr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from fas.conditioning import DcPolicy
from faslab.setup.quantities import (
    Angle,
    Duration,
    Frequency,
    FrequencyOffset,
    Point,
    PositiveDuration,
    PositiveLength,
)
from faslab.setup.section import Count, Number, Section
from hil.drivers.links.link import Connection
from hil.drivers.receivers.settings import RadioSettings
from hil.drivers.registry import IN_PROCESS, Driver, Kind, find_driver
from hil.drivers.switches.paths import PathTable
from hil.instruments import TRANSMITTER, Terminal
from hil.motion.mounts import Mount

MOST_SPEED_UP = 1000
RADIO_KEYS = {"channels", "sample_rate", "latency", "gain_db", "full_scale", "sync_timeout"}
RADIO_KEYS |= {"band", "dc"}

MOST_VNA_PORTS = 256

_ANTENNA = re.compile(r"(port|probe) ([1-9][0-9]{0,3})")

Paths = dict[StrictStr, Annotated[tuple[StrictStr | StrictInt, ...], Field(min_length=1)]]
Device = Annotated[Count, Field(le=99)]


class InstrumentSection(Section):
    """What every instrument's table has. `options` are the keys that only its driver knows."""

    KIND: ClassVar[Kind]

    driver: StrictStr
    address: StrictStr = ""
    timeout_s: Annotated[PositiveDuration, Field(le=3600)] = Connection.timeout_s
    retries: Annotated[StrictInt, Field(ge=0, le=10)] = Connection.retries
    baud: Annotated[Count, Field(le=10**7)] = Connection.baud
    options: dict[str, Any] = Field(default_factory=dict, validate_default=True)

    @property
    def label(self) -> str:
        """What messages and the log call it."""
        return self.KIND

    @property
    def is_real(self) -> bool:
        """Whether it lives outside this process. A served instrument does."""
        return self.driver not in IN_PROCESS[self.KIND]

    @property
    def entry(self) -> Driver:
        """What the registry holds on its driver, if it is real."""
        return find_driver(self.KIND, self.driver)

    @field_validator("driver")
    @classmethod
    def _is_known(cls, driver: str) -> str:
        if driver not in IN_PROCESS[cls.KIND]:
            find_driver(cls.KIND, driver)
        return driver

    @field_validator("options")
    @classmethod
    def _suit_the_driver(cls, options: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        driver = info.data.get("driver", "emulated")  # it is absent if it was refused
        model = None if driver in IN_PROCESS[cls.KIND] else find_driver(cls.KIND, driver).options
        if model is not None:
            return dict(iter(model.model_validate(options, context=info.context)))
        if options:
            raise ValueError(f"the driver {driver!r} takes no options")
        return options

    @model_validator(mode="after")
    def _has_what_its_driver_needs(self) -> Self:
        if not self.is_real:
            return self
        if self.entry.needs_address and not self.address:
            raise ValueError(f"the driver {self.driver!r} needs an address")
        for name, value in self:
            if value is None and name in self.entry.settings:
                key = type(self).model_fields[name].alias
                raise ValueError(f"the driver {self.driver!r} needs its {key}")
        return self


class VnaSection(InstrumentSection):
    """The network analyser."""

    KIND = "vna"

    ports: Annotated[Count, Field(ge=2, le=MOST_VNA_PORTS)] = 2

    @property
    def label(self) -> str:
        """What messages and the log call it."""
        return "VNA"

    @model_validator(mode="after")
    def _can_have_its_ports(self) -> Self:
        if self.is_real and (most := self.entry.most_ports) and self.ports > most:
            raise ValueError(f"the driver {self.driver!r} handles at most {most} ports")
        return self


class SwitchSection(InstrumentSection):
    """The switch, and for each VNA port the settings that lead to each antenna."""

    KIND = "switch"

    settling_time_s: Duration = 0.02
    open_others: StrictBool = False
    vna_port_1: Paths = Field(default_factory=dict)
    vna_port_2: Paths = Field(default_factory=dict)

    def paths(self, terminals: Sequence[Terminal], template: str) -> PathTable:
        """The paths that are listed, or else those of a plain matrix with the antennas in order."""
        if self.vna_port_1 or self.vna_port_2:
            return self._listed_paths()
        return PathTable.matrix(terminals, template)

    def _listed_paths(self) -> PathTable:
        return PathTable(
            tuple(
                {_terminal(name): [str(setting) for setting in path] for name, path in arm.items()}
                for arm in (self.vna_port_1, self.vna_port_2)
            )
        )

    @model_validator(mode="after")
    def _paths_suit_the_driver(self) -> Self:
        syntax = self.entry.path_syntax if self.is_real else None
        for setting in self._listed_paths().every_setting:
            if syntax and not syntax.pattern.fullmatch(setting):
                raise ValueError(
                    f"{setting!r} is not a setting of this switch, as {syntax.example} is"
                )
        return self


class ReceiverSection(InstrumentSection):
    """What takes the snapshots. `power_dbm` is the VNA's, for the switched receiver.

    The keys from `channels` on are for a live radio; see `RadioSettings`.
    """

    KIND = "receiver"

    power_dbm: Annotated[Number, Field(ge=-90, le=20)] = 0.0
    slip_check: StrictBool = True
    through_switch: StrictBool = False
    channels: Annotated[Count, Field(ge=2, le=1024)] | None = None
    sample_rate_hz: Frequency | None = None
    latency_s: Annotated[PositiveDuration, Field(le=600)] | None = None
    gain_db: Annotated[Number, Field(ge=-100, le=200)] | None = None
    full_scale: Annotated[Number, Field(gt=0)] = RadioSettings.full_scale
    sync_timeout_s: Annotated[PositiveDuration, Field(le=3600)] = RadioSettings.sync_timeout_s
    band_hz: tuple[FrequencyOffset, FrequencyOffset] | None = None
    dc: DcPolicy = "auto"

    @property
    def is_live(self) -> bool:
        """Whether it is a radio that streams without pause."""
        return self.is_real and "radio" in self.entry.settings

    def radio(
        self, frequency_hz: float, snapshot_period_s: float, ports: int, speed_up: float
    ) -> RadioSettings:
        """The table as a live radio's driver takes it, on an array of so many ports."""
        return RadioSettings(
            frequency_hz=frequency_hz,
            sample_rate_hz=self.sample_rate_hz or 1 / snapshot_period_s,
            channels=self.channels or (2 if self.through_switch else ports),
            latency_s=self.latency_s,
            gain_db=self.gain_db,
            full_scale=self.full_scale,
            sync_timeout_s=self.sync_timeout_s,
            speed_up=speed_up,
            band_hz=self.band_hz,
            dc=self.dc,
        )

    @model_validator(mode="after")
    def _has_only_keys_that_apply(self) -> Self:
        stated = {type(self).model_fields[name].alias for name in self.model_fields_set}
        if not self.is_live and (idle := sorted(stated & RADIO_KEYS, key=str)):
            raise ValueError(f"the driver {self.driver!r} is no live radio, and takes no {idle[0]}")
        if self.band_hz and not self.band_hz[0] < self.band_hz[1]:
            raise ValueError("band runs from its lowest frequency to its highest")
        if self.band_hz and self.through_switch:
            raise ValueError("through_switch takes no band; filter in the radio instead")
        if self.through_switch and not self.is_real:
            raise ValueError(f"through_switch needs a radio, which {self.driver!r} is not")
        return self


class OperatorSection(InstrumentSection):
    """Who fits standards and places the reference source."""

    KIND = "operator"


class StageSection(InstrumentSection):
    """One port's stage. A Zaber one is a two-axis `device`, or a pair of devices for X and Y."""

    KIND = "stage"

    port: Count
    origin_m: Point = (0.0, 0.0)
    rotation_deg: Angle = 0.0
    mirrored: StrictBool = False
    device: tuple[Device, Device] = (1, 1)
    microstep_m: PositiveLength | None = None

    @property
    def label(self) -> str:
        """What messages and the log call it."""
        return f"stage of port {self.port}"

    def mount(self) -> Mount:
        """Where its machine coordinates lie."""
        return Mount(np.array(self.origin_m), self.rotation_deg, self.mirrored)

    @field_validator("device", mode="before")
    @classmethod
    def _one_device_has_both_axes(cls, device: object) -> object:
        return device if isinstance(device, list | tuple) else (device, device)


class InstrumentsSection(Section):
    """The bench. `speed_up` is that of the `faslab serve` that it talks to."""

    vna: VnaSection = VnaSection(driver="emulated")
    switch: SwitchSection = SwitchSection.model_validate(
        {"driver": "emulated", "settling_time": "0 s"}
    )
    receiver: ReceiverSection | None = None
    operator: OperatorSection | None = None
    stages: tuple[StageSection, ...] = ()
    visa: Annotated[StrictStr, Field(min_length=1)] = Connection.visa
    log: Path | None = None
    poll_period_s: Annotated[PositiveDuration, Field(le=1)] = 0.2
    path_tolerance_m: PositiveLength = 1e-3
    home_when_needed: StrictBool = False
    speed_up: Annotated[Number, Field(ge=1, le=MOST_SPEED_UP)] = 1.0

    @property
    def real_stages(self) -> list[StageSection]:
        """The stages that are not emulated, in the order of their ports."""
        return sorted((stage for stage in self.stages if stage.is_real), key=lambda s: s.port)

    @property
    def chosen_receiver(self) -> ReceiverSection:
        """The one named; otherwise the switched one if the switch is real, or an emulated one."""
        default = "switched" if self.switch.is_real else "emulated"
        return self.receiver or ReceiverSection(driver=default)

    @property
    def chosen_operator(self) -> OperatorSection:
        """Emulated if all the RF is; otherwise the one named, or a person."""
        if not (self.vna.is_real or self.chosen_receiver.is_real):
            return OperatorSection(driver="emulated")
        return self.operator or OperatorSection(driver="manual")

    @property
    def snapshots_are_real(self) -> bool:
        """Whether the snapshots come from a real instrument."""
        receiver = self.chosen_receiver
        return receiver.is_real or (receiver.driver == "switched" and self.vna.is_real)

    @property
    def real_tables(self) -> list[InstrumentSection]:
        """The tables of all the instruments that are not emulated."""
        others = (self.vna, self.switch, self.chosen_receiver, self.chosen_operator)
        return [*self.real_stages, *(table for table in others if table.is_real)]

    @property
    def any_real(self) -> bool:
        """Whether anything is real, so that the bench runs on the wall clock."""
        return bool(self.real_tables)

    def check(self, movable_ports: Sequence[int], actuator_kind: str, antennas: int = 2) -> None:
        """Raise ValueError, naming the key, if the tables do not suit the array or each other."""
        for port, count in Counter(stage.port for stage in self.stages).items():
            if port not in movable_ports:
                listed = ", ".join(map(str, movable_ports)) or "none"
                raise ValueError(
                    f"instruments.stages: port {port} does not move; these do: {listed}"
                )
            if count > 1:
                raise ValueError(f"instruments.stages: port {port} is named twice")
        if self.real_stages and actuator_kind != "stage":
            raise ValueError(
                f"instruments.stages cannot carry an actuator of kind {actuator_kind!r}"
            )
        owners: dict[tuple[str, int], int] = {}
        for stage in (stage for stage in self.real_stages if stage.entry.needs_address):
            for device in stage.device if "device" in stage.entry.settings else range(100):
                if owners.setdefault((stage.address, device), stage.port) != stage.port:
                    raise ValueError(
                        f"instruments.stages: ports {owners[stage.address, device]} and "
                        f"{stage.port} have the same controller, at {stage.address}"
                    )
        needs_switch = self.chosen_receiver.driver == "switched" and antennas > 1
        if needs_switch and self.vna.is_real > self.switch.is_real:
            raise ValueError("instruments.receiver: an emulated switch cannot feed a real VNA")
        if self.chosen_receiver.through_switch and not self.switch.is_real:
            raise ValueError("instruments.receiver: through_switch needs an [instruments.switch]")

    @field_validator("log")
    @classmethod
    def _beside_the_setup(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        return path and Path((info.context or {}).get("folder", ""), path)


def _terminal(name: str) -> Terminal:
    if name == str(TRANSMITTER):
        return TRANSMITTER
    match = _ANTENNA.fullmatch(name)
    if match is None:
        raise ValueError(
            f'{name!r} is not an antenna, as "port 3", "probe 1" and "transmitter" are'
        )
    return (Terminal.port if match[1] == "port" else Terminal.probe)(int(match[2]))
