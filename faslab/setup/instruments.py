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

from faslab.setup.quantities import Angle, Duration, Point, PositiveDuration, PositiveLength
from faslab.setup.section import Count, Number, Section
from hil.drivers.link import Connection
from hil.drivers.wiring import MINI_CIRCUITS_SETTING, SCPI_CHANNEL, Wiring
from hil.instruments import TRANSMITTER, Terminal
from hil.mounts import Mount

MOST_SPEED_UP = 1000

_PLUGIN = re.compile(r"(?:.+\.py|[\w.]+):\w+")
_ANTENNA = re.compile(r"(port|probe) ([1-9][0-9]{0,3})")
_WITHOUT_ADDRESS = ("emulated", "manual", "switched")

Paths = dict[StrictStr, Annotated[tuple[StrictStr | StrictInt, ...], Field(min_length=1)]]
Device = Annotated[Count, Field(le=99)]


class InstrumentSection(Section):
    """What every instrument's table has. `options` go to a driver of the user's own."""

    DRIVERS: ClassVar[tuple[str, ...]]

    driver: StrictStr
    address: StrictStr = ""
    timeout_s: Annotated[PositiveDuration, Field(le=3600)] = Connection.timeout_s
    retries: Annotated[StrictInt, Field(ge=0, le=10)] = Connection.retries
    baud: Annotated[Count, Field(le=10**7)] = Connection.baud
    options: dict[str, Any] = Field(default_factory=dict)

    @property
    def is_real(self) -> bool:
        """Whether it lives outside this process. A served instrument does."""
        return self.driver not in ("emulated", "switched")

    @property
    def is_plugin(self) -> bool:
        """Whether its driver is the user's own."""
        return ":" in self.driver

    @field_validator("driver")
    @classmethod
    def _is_known(cls, driver: str) -> str:
        if driver not in (*cls.DRIVERS, "emulated") and not _PLUGIN.fullmatch(driver):
            raise ValueError(
                f"there is no driver {driver!r}; choose from {', '.join(cls.DRIVERS)} and "
                'emulated, or name your own as "file.py:Class"'
            )
        return driver

    @model_validator(mode="after")
    def _has_what_its_driver_needs(self) -> Self:
        if not (self.address or self.is_plugin or self.driver in _WITHOUT_ADDRESS):
            raise ValueError(f"the driver {self.driver!r} needs an address")
        if self.options and not self.is_plugin:
            raise ValueError(f"the driver {self.driver!r} takes no options")
        return self


class VnaSection(InstrumentSection):
    """The network analyser."""

    DRIVERS = ("pna", "zna", "znb", "copper_mountain", "nanovna")

    ports: Annotated[Count, Field(ge=2, le=256)] = 2

    @model_validator(mode="after")
    def _can_have_its_ports(self) -> Self:
        most = {"nanovna": 2, "copper_mountain": 9}.get(self.driver, self.ports)
        if self.ports > most:
            raise ValueError(f"the driver {self.driver!r} handles at most {most} ports")
        return self


class SwitchSection(InstrumentSection):
    """The switch, and for each VNA port the settings that lead to each antenna."""

    DRIVERS = ("scpi", "minicircuits", "manual")

    settling_time_s: Duration = 0.02
    open_others: StrictBool = False
    vna_port_1: Paths = Field(default_factory=dict)
    vna_port_2: Paths = Field(default_factory=dict)

    def wiring(self, terminals: Sequence[Terminal], template: str) -> Wiring:
        """The paths that are listed, or else those of a plain matrix with the antennas in order."""
        if not (self.vna_port_1 or self.vna_port_2):
            return Wiring.matrix(terminals, template)
        return Wiring(
            tuple(
                {_terminal(name): [str(setting) for setting in path] for name, path in arm.items()}
                for arm in (self.vna_port_1, self.vna_port_2)
            )
        )

    @model_validator(mode="after")
    def _paths_suit_the_driver(self) -> Self:
        pattern, example = SCPI_CHANNEL, "1101"
        if self.driver == "minicircuits":
            pattern, example = MINI_CIRCUITS_SETTING, '"PATH:A1:N3", "SP4T:1:STATE:3" or "SETA=1"'
        for setting in self.wiring((), "").every_setting:
            if self.driver in ("scpi", "minicircuits") and not pattern.fullmatch(setting):
                raise ValueError(f"{setting!r} is not a setting of this switch, as {example} is")
        return self


class ReceiverSection(InstrumentSection):
    """What takes the snapshots. `power_dbm` is the VNA's, for the switched receiver."""

    DRIVERS = ("switched", "virtual")

    power_dbm: Annotated[Number, Field(ge=-90, le=20)] = 0.0
    slip_check: StrictBool = True


class OperatorSection(InstrumentSection):
    """Who fits standards and places the reference source."""

    DRIVERS = ("manual", "virtual")


class StageSection(InstrumentSection):
    """One port's stage. A Zaber one is a two-axis `device`, or a pair of devices for X and Y."""

    DRIVERS = ("grbl", "grblhal", "zaber")

    port: Count
    origin_m: Point = (0.0, 0.0)
    rotation_deg: Angle = 0.0
    mirrored: StrictBool = False
    device: tuple[Device, Device] = (1, 1)
    microstep_m: PositiveLength | None = None

    def mount(self) -> Mount:
        """Where its machine coordinates lie."""
        return Mount(np.array(self.origin_m), self.rotation_deg, self.mirrored)

    @field_validator("device", mode="before")
    @classmethod
    def _one_device_has_both_axes(cls, device: object) -> object:
        return device if isinstance(device, list | tuple) else (device, device)

    @model_validator(mode="after")
    def _knows_its_step(self) -> Self:
        if self.driver == "zaber" and self.microstep_m is None:
            raise ValueError('a Zaber stage needs its microstep, such as "0.15625 um"')
        return self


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
    def hears_the_air(self) -> bool:
        """Whether the snapshots come from a real instrument."""
        receiver = self.chosen_receiver
        return receiver.is_real or (receiver.driver == "switched" and self.vna.is_real)

    @property
    def any_real(self) -> bool:
        """Whether anything is real, so that the bench runs on the wall clock."""
        rf = (self.vna, self.switch, self.chosen_receiver)
        return any(table.is_real for table in (*rf, *self.stages))

    def check(self, movable_ports: Sequence[int], actuator_kind: str) -> None:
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
        for stage in (stage for stage in self.real_stages if not stage.is_plugin):
            for device in stage.device if stage.driver == "zaber" else range(100):
                if owners.setdefault((stage.address, device), stage.port) != stage.port:
                    raise ValueError(
                        f"instruments.stages: ports {owners[stage.address, device]} and "
                        f"{stage.port} have the same controller, at {stage.address}"
                    )
        if self.chosen_receiver.driver == "switched" and self.vna.is_real > self.switch.is_real:
            raise ValueError("instruments.receiver: an emulated switch cannot feed a real VNA")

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
