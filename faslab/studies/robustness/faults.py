"""The faults that a robustness study injects, each by setting keys of the setup."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from fas import InputError
from faslab.setup.model import Setup
from faslab.setup.quantities import parse_quantity

_DEG_PER_DB = math.degrees(math.log(10) / 20)  # a phase error as large as a gain error


class Scale(NamedTuple):
    """How a fault's size is written, and how the harm that it does grows with it.

    Attributes:
        unit: That of a size; "m" for a length.
        example: Of a size as a user writes it.
        absent: The size at which there is no fault.
        severity: From a size to a number that is zero there, and to which the error is
            proportional at first.
        size: Its inverse.
        factor: From a size to the number that people read, in `shown_unit` if that is given.
        shown_unit: That number's.
    """

    unit: str
    example: str = "1"
    absent: float = 0.0
    severity: Callable[[float], float] = float
    size: Callable[[float], float] = float
    factor: float = 1.0
    shown_unit: str = ""

    def text(self, size: float) -> str:
        """A size for people to read."""
        if math.isinf(size):
            return "far" if size > 0 else "no echo"
        number = float(format(size * self.factor, ".3g"))
        return "1 port" if (size, self.unit) == (1, "ports") else f"{number:g} {self.label}"

    @property
    def label(self) -> str:
        """The unit that people read."""
        return self.shown_unit or self.unit


def _reciprocal(value: float) -> float:
    return 1 / value if value else math.inf


_DISPLACEMENT = Scale("m", '"2 mm" or "0.02 lambda"', factor=1e3, shown_unit="mm")
_RANGE = Scale("m", '"5 m"', math.inf, _reciprocal, _reciprocal)
_REFLECTION = Scale(
    "dB",
    "-20",
    -math.inf,
    lambda size_db: 10 ** (min(size_db, 100) / 20),
    lambda amplitude: 20 * math.log10(amplitude) if amplitude else -math.inf,
)


class Fault(NamedTuple):
    """One kind of fault.

    Attributes:
        title: What it is called in a sentence.
        scale: How its size is measured.
        sizes: The sizes to try by default, with lengths in wavelengths.
        keys: The setup's keys that give it a size.
        systematic: Whether a calibration can learn it. The others strike afterwards.
        unaware: The setup's keys for a receiver that does not model it, if it is the room's.
    """

    title: str
    scale: Scale
    sizes: tuple[float, ...]
    keys: Callable[[Setup, float], dict[str, Any]]
    systematic: bool = True
    unaware: Mapping[str, Any] = {}

    @property
    def is_displacement(self) -> bool:
        """Whether its size is a length small enough to compare with the wavelength."""
        return self.scale is _DISPLACEMENT

    def text(self, size: float, wavelength_m: float) -> str:
        """A size for people to read."""
        in_wavelengths = f" ({size / wavelength_m:.2g} λ)" if self.is_displacement else ""
        return self.scale.text(size) + in_wavelengths


def _length(key: str) -> Callable[[Setup, float], dict[str, Any]]:
    return lambda _, size_m: {key: f"{size_m:.12g} m"}


def _stuck(setup: Setup, count: float) -> dict[str, Any]:
    """The last few ports stay where they are parked, and keep whatever other faults they have."""
    ports = (setup.constraints().movable + 1).tolist()
    if count != int(count) or count > len(ports):
        raise InputError(f"From 0 to {len(ports)} whole ports can be stuck, not {count:g}.")
    stages = {s["port"]: s for s in setup.document.get("emulator", {}).get("stages", [])}
    for port in ports[len(ports) - int(count) :]:
        stages[port] = stages.get(port, {"port": port}) | {"stuck": True}
    return {"emulator.stages": list(stages.values())}


def _gain(_: Setup, size_db: float) -> dict[str, Any]:
    phase = f"{size_db * _DEG_PER_DB:.12g} deg"
    return {"emulator.gain_error_db": size_db, "emulator.phase_error": phase}


def _range(setup: Setup, range_m: float) -> dict[str, Any]:
    """Every source stands that far away. A receiver that was told the range is told this one."""
    text = f"{range_m:.12g} m" if math.isfinite(range_m) else "far"
    keys = {f"scene.sources[{n + 1}].range": text for n in range(len(setup.scene.sources))}
    return keys if isinstance(setup.frame.range_m, str) else keys | {"frame.range": text}


def _echo(setup: Setup, reflection_db: float) -> dict[str, Any]:
    """Every wall reflects that much. With none, one stands the region's height from its edge.

    That is the edge from which the sources lean away.
    """
    height_m = setup.array.region_m[1]
    leans_up = sum(source.uv[1] for source in setup.scene.sources) >= 0
    floor = {"y": f"{-height_m if leans_up else 2 * height_m:.12g} m"}
    walls = setup.document.get("scene", {}).get("walls") or [floor]
    reflecting = [wall | {"reflection_db": reflection_db} for wall in walls]
    return {"scene.walls": reflecting if math.isfinite(reflection_db) else []}


FAULTS = {
    "gaussian": Fault(
        "random position error",
        _DISPLACEMENT,
        (0.005, 0.01, 0.02, 0.05, 0.1),
        _length("actuator.position_error"),
        systematic=False,
    ),
    "offset": Fault(
        "fixed offsets", _DISPLACEMENT, (0.01, 0.03, 0.1), _length("emulator.stage_offset")
    ),
    "backlash": Fault("backlash", _DISPLACEMENT, (0.02, 0.06, 0.2), _length("emulator.backlash")),
    "stuck": Fault("stuck ports", Scale("ports"), (1,), _stuck, systematic=False),
    "coupling": Fault(
        "coupling",
        Scale("× a dipole's"),
        (0.1, 0.3, 1.0),
        lambda _, size: {"emulator.coupling": size},
    ),
    "gain": Fault("gain error", Scale("dB"), (0.1, 0.3, 1.0), _gain),
    "range": Fault(
        "range",
        _RANGE,
        (50, 150, 500, 1500, 5000, 15_000, 50_000),
        _range,
        systematic=False,
        unaware={"frame.range": "far"},
    ),
    "echo": Fault(
        "echoes",
        _REFLECTION,
        (-50, -40, -30, -20, -10),
        _echo,
        systematic=False,
        unaware={"frame.echoes": False},
    ),
}


def common_scale(names: Sequence[str]) -> Scale:
    """The scale of these faults' sizes, when one size has to suit them all."""
    scales = {fault(name).scale for name in names}
    if len(scales) != 1:
        raise InputError("These faults have different units, so study them one at a time.")
    return scales.pop()


def fault(name: str) -> Fault:
    """The fault of this name."""
    if name not in FAULTS:
        raise InputError(f"There is no fault {name!r}; choose from {', '.join(FAULTS)}.")
    return FAULTS[name]


def read_size(names: Sequence[str], text: str, setup: Setup) -> float:
    """A size as a user wrote it: a length with its unit, or else a plain number."""
    scale = common_scale(names)
    try:
        if scale.unit == "m":
            return parse_quantity(text, "length", setup.array.wavelength_m)
        return float(text.removesuffix(scale.unit))
    except (InputError, ValueError):
        raise InputError(
            f"{text!r} is not a size of {names[0]}; write as in {scale.example}."
        ) from None
