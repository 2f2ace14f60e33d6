"""The faults that a robustness study injects, each by setting keys of the setup."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from fas import InputError
from faslab.setup.model import Setup
from faslab.setup.quantities import parse_quantity

_DEG_PER_DB = math.degrees(math.log(10) / 20)  # a phase error as large as a gain error


class Fault(NamedTuple):
    """One kind of fault.

    Attributes:
        title: What it is called in a sentence.
        unit: The unit of its size; "m" for a length.
        sizes: The sizes to try by default, with lengths in wavelengths.
        keys: The setup's keys that give it a size.
        systematic: Whether a calibration can learn it. The others strike afterwards.
    """

    title: str
    unit: str
    sizes: tuple[float, ...]
    keys: Callable[[Setup, float], dict[str, Any]]
    systematic: bool = True

    def text(self, size: float, wavelength_m: float) -> str:
        """A size for people to read."""
        if self.unit == "m":
            return f"{size * 1e3:.3g} mm ({size / wavelength_m:.2g} λ)"
        return "1 port" if (size, self.unit) == (1, "ports") else f"{size:.2g} {self.unit}"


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


FAULTS = {
    "gaussian": Fault(
        "random position error",
        "m",
        (0.005, 0.01, 0.02, 0.05, 0.1),
        _length("actuator.position_error"),
        systematic=False,
    ),
    "offset": Fault("fixed offsets", "m", (0.01, 0.03, 0.1), _length("emulator.stage_offset")),
    "backlash": Fault("backlash", "m", (0.02, 0.06, 0.2), _length("emulator.backlash")),
    "stuck": Fault("stuck ports", "ports", (1,), _stuck, systematic=False),
    "coupling": Fault(
        "coupling", "× a dipole's", (0.1, 0.3, 1.0), lambda _, size: {"emulator.coupling": size}
    ),
    "gain": Fault("gain error", "dB", (0.1, 0.3, 1.0), _gain),
}


def common_unit(names: Sequence[str]) -> str:
    """The unit of these faults' sizes, when one size has to suit them all."""
    units = {fault(name).unit for name in names}
    if len(units) != 1:
        raise InputError("These faults have different units, so study them one at a time.")
    return units.pop()


def fault(name: str) -> Fault:
    """The fault of this name."""
    if name not in FAULTS:
        raise InputError(f"There is no fault {name!r}; choose from {', '.join(FAULTS)}.")
    return FAULTS[name]


def read_size(names: Sequence[str], text: str, setup: Setup) -> float:
    """A size as a user wrote it: a length with its unit, or else a plain number."""
    unit = common_unit(names)
    try:
        if unit == "m":
            return parse_quantity(text, "length", setup.array.wavelength_m)
        return float(text.removesuffix(unit))
    except (InputError, ValueError):
        example = '"2 mm" or "0.02 lambda"' if unit == "m" else "1"
        raise InputError(f"{text!r} is not a size of {names[0]}; write as in {example}.") from None
