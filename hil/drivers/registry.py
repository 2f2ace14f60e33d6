"""Every driver that a setup can name: its class, its settings and its virtual twin.

Another package adds one with an entry point, in the group `faslab.drivers.<kind>`, that refers to
a `Driver`. The entry point's name is the driver's.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict

from fas import InputError
from hil.drivers.manual import Person
from hil.drivers.receivers.settings import KrakenOptions, SoapyOptions, ZeroMqOptions
from hil.drivers.switches.paths import MINI_CIRCUITS_SYNTAX, SCPI_SYNTAX, PathSyntax

Kind: TypeAlias = Literal["vna", "switch", "stage", "receiver", "operator"]

Reference: TypeAlias = str | Callable[..., Any]
"""A class or function, or its name as `module:name`, which is imported only when it is used."""


@dataclass(frozen=True)
class Driver:
    """How to open one model of instrument, and how to emulate it.

    Attributes:
        factory: Called with a `Connection`, and the settings and options as keywords.
        settings: The values of the setup that it takes. Each is an attribute of the instrument's
            table, or `frequency_hz`, `snapshot_period_s`, `paths`, `radio` or `share`.
        options: The model of its own `options` table, if it has one.
        twin: Starts its virtual instrument on a `VirtualBench`, and gives the setup's keys that
            reach it; for stages, a list of them.
        needs_address: Whether its table must have an address.
        maker: A pattern that the instrument's identity is expected to hold.
        most_ports: The most that a VNA's driver can handle.
        path_syntax: How the settings of a switch are written, if it takes `paths`.
    """

    factory: Reference
    settings: tuple[str, ...] = ()
    options: type[BaseModel] | None = None
    twin: Reference | None = None
    needs_address: bool = True
    maker: str = ""
    most_ports: int | None = None
    path_syntax: PathSyntax | None = None


_MANUAL = Driver(lambda connection: Person(), needs_address=False)
_ROHDE_SCHWARZ = Driver(
    "hil.drivers.vnas.scpi_models:RohdeSchwarzZn",
    settings=("ports",),
    twin="emulator.virtual.twins:rohde_schwarz",
    maker="rohde",
)
_NANOVNA_V2 = Driver(
    "hil.drivers.vnas.nanovna_v2:NanoVnaV2", twin="emulator.virtual.twins:nanovna_v2", most_ports=2
)
_GRBL = Driver("hil.drivers.stages.grbl:GrblStage", twin="emulator.virtual.twins:grbl")

# The first of each kind is the one that `faslab serve` offers by default.
BUILT_IN: dict[Kind, dict[str, Driver]] = {
    "vna": {
        "pna": Driver(
            "hil.drivers.vnas.scpi_models:KeysightPna",
            settings=("ports",),
            twin="emulator.virtual.twins:pna",
            maker="keysight|agilent",
        ),
        "zna": _ROHDE_SCHWARZ,
        "znb": _ROHDE_SCHWARZ,
        "copper_mountain": Driver(
            "hil.drivers.vnas.scpi_models:CopperMountain",
            settings=("ports",),
            twin="emulator.virtual.twins:copper_mountain",
            maker="cmt|copper|planar",
            most_ports=9,
        ),
        "nanovna": Driver(
            "hil.drivers.vnas.nanovna:NanoVna", twin="emulator.virtual.twins:nanovna", most_ports=2
        ),
        "nanovna_v2": _NANOVNA_V2,
        "litevna": _NANOVNA_V2,
        "librevna": Driver(
            "hil.drivers.vnas.librevna:LibreVna",
            twin="emulator.virtual.twins:librevna",
            maker="librevna",
            most_ports=2,
        ),
    },
    "switch": {
        "scpi": Driver(
            "hil.drivers.switches.matrices:ScpiSwitch",
            settings=("paths", "open_others"),
            twin="emulator.virtual.twins:scpi_switch",
            path_syntax=SCPI_SYNTAX,
        ),
        "minicircuits": Driver(
            "hil.drivers.switches.matrices:MiniCircuitsSwitch",
            settings=("paths",),
            twin="emulator.virtual.twins:mini_circuits",
            path_syntax=MINI_CIRCUITS_SYNTAX,
        ),
        "manual": _MANUAL,
    },
    "stage": {
        "grbl": _GRBL,
        "grblhal": replace(_GRBL, twin="emulator.virtual.twins:grbl_hal"),
        "fluidnc": Driver(
            "hil.drivers.stages.fluidnc:FluidNcStage", twin="emulator.virtual.twins:fluidnc"
        ),
        "marlin": Driver(
            "hil.drivers.stages.marlin:MarlinStage", twin="emulator.virtual.twins:marlin"
        ),
        "zaber": Driver(
            "hil.drivers.stages.zaber:open_stage",
            settings=("device", "microstep_m", "share"),
            twin="emulator.virtual.twins:zaber",
        ),
    },
    "receiver": {
        "virtual": Driver(
            "hil.drivers.served:ServedRadio",
            settings=("snapshot_period_s",),
            twin="emulator.virtual.twins:console",
        ),
        "kraken": Driver(
            "hil.drivers.receivers.kraken:open_kraken",
            settings=("radio",),
            options=KrakenOptions,
            twin="emulator.virtual.twins:kraken",
        ),
        "zeromq": Driver(
            "hil.drivers.receivers.zeromq:open_zeromq",
            settings=("radio",),
            options=ZeroMqOptions,
            twin="emulator.virtual.twins:zeromq",
        ),
        "soapy": Driver(
            "hil.drivers.receivers.soapy:open_soapy", settings=("radio",), options=SoapyOptions
        ),
    },
    "operator": {
        "manual": _MANUAL,
        "virtual": Driver(
            "hil.drivers.served:ServedOperator", twin="emulator.virtual.twins:console"
        ),
    },
}

IN_PROCESS = dict.fromkeys(BUILT_IN, ("emulated",)) | {"receiver": ("switched", "emulated")}
"""For each kind, the names that stand for no instrument, and so have no driver."""

_OWN_CLASS = re.compile(r"(?:.+\.py|[\w.]+):\w+")


class UnknownDriverError(InputError):
    """No driver has that name."""


class _AnyOptions(BaseModel):
    model_config = ConfigDict(extra="allow")


def find_driver(kind: Kind, name: str) -> Driver:
    """The driver that a setup means by a name, or by `file.py:Class` or `module:Class`.

    Another package's code is loaded only if its driver is the one named.
    """
    if name in BUILT_IN[kind]:
        return BUILT_IN[kind][name]
    if _OWN_CLASS.fullmatch(name):
        settings = ("frequency_hz", "snapshot_period_s") if kind == "receiver" else ()
        return Driver(name, settings, _AnyOptions, needs_address=False)
    installed = entry_points(group=f"faslab.drivers.{kind}")
    entries = installed.select(name=name)
    if not entries:
        names = dict.fromkeys([*BUILT_IN[kind], *sorted(installed.names), *IN_PROCESS[kind]])
        raise UnknownDriverError(
            f"there is no driver {name!r}; choose from {', '.join(names)}, or name your own as "
            '"file.py:Class"'
        )
    if len(sources := sorted({entry.value for entry in entries})) > 1:
        raise InputError(f"The driver {name!r} is offered by both {' and '.join(sources)}.")
    try:
        driver = entries[name].load()
    except Exception as error:
        raise InputError(
            f"Cannot load the driver {name!r} from {sources[0]} ({type(error).__name__}: {error})."
        ) from error
    if not isinstance(driver, Driver):
        raise InputError(f"The entry point of the driver {name!r}, {sources[0]}, is not a Driver.")
    return driver
