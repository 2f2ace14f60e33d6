"""Quantities as users write them, such as "3.5 GHz" or "0.2 lambda", converted to SI."""

import math
import re
from functools import cache, partial
from typing import Annotated, Any, Literal, TypeAlias

import pint
from pydantic import BeforeValidator, Field, ValidationInfo

from fas import InputError

Kind: TypeAlias = Literal[
    "length", "time", "frequency", "speed", "acceleration", "angle", "angular rate"
]

# The unit that each kind is converted to, and an example for messages.
_KINDS: dict[Kind, tuple[str, str]] = {
    "length": ("m", "40 mm"),
    "time": ("s", "20 ms"),
    "frequency": ("Hz", "3.5 GHz"),
    "speed": ("m/s", "200 mm/s"),
    "acceleration": ("m/s^2", "1000 mm/s^2"),
    "angle": ("deg", "30 deg"),
    "angular rate": ("deg/s", "0.5 deg/s"),
}
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# Pint would evaluate any expression, so only a plain unit, or one over another, reaches it.
_UNIT = r"(?:[^\W\d]|°)+(?:\s*/\s*[^\W\d]+(?:\s*(?:\^|\*\*)\s*[12])?)?"
_QUANTITY = re.compile(rf"\s*({_NUMBER})\s*({_UNIT})\s*")


def parse_quantity(text: object, kind: Kind, wavelength_m: float | None = None) -> float:
    """A number with a unit, in SI or degrees. `lambda` is a length if the wavelength is given."""
    example = _KINDS[kind][1]
    match = _QUANTITY.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise InputError(f'{text!r} is not a number with a unit of {kind}, such as "{example}"')
    value = float(match[1]) * _scale(match[2], kind, wavelength_m)
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large")
    return value


@cache
def _scale(unit: str, kind: Kind, wavelength_m: float | None) -> float:
    registry, (target, example) = _registry(), _KINDS[kind]
    spelt, wavelengths = re.subn(r"^(?:lambda|λ|wavelengths?)\b", "m", unit)
    if wavelengths and wavelength_m is None:
        raise InputError(f"{unit!r} cannot be used here, where the wavelength is not known")
    try:
        factor, roots = registry.get_root_units(spelt)
    except (pint.PintError, ValueError, TypeError, AssertionError) as error:
        raise InputError(f'{unit!r} is not a known unit; write as in "{example}"') from error
    target_factor, target_roots = registry.get_root_units(target)
    # Root units keep the radian, which tells deg/s from Hz; dimensions alone would not.
    if roots != target_roots:
        raise InputError(f'{unit!r} is not a unit of {kind}; write as in "{example}"')
    return float(factor / target_factor) * (wavelength_m if wavelengths and wavelength_m else 1.0)


@cache
def _registry() -> Any:
    return pint.UnitRegistry()


def _validate(kind: Kind, text: object, info: ValidationInfo) -> float:
    return parse_quantity(text, kind, (info.context or {}).get("wavelength_m"))


def _measured(kind: Kind) -> BeforeValidator:
    return BeforeValidator(partial(_validate, kind))


Coordinate = Annotated[float, _measured("length")]
Length = Annotated[float, Field(ge=0), _measured("length")]
PositiveLength = Annotated[float, Field(gt=0), _measured("length")]
Point = tuple[Coordinate, Coordinate]
Duration = Annotated[float, Field(ge=0), _measured("time")]
PositiveDuration = Annotated[float, Field(gt=0), _measured("time")]
Frequency = Annotated[float, Field(gt=0), _measured("frequency")]
Speed = Annotated[float, Field(gt=0), _measured("speed")]
Acceleration = Annotated[float, Field(gt=0), _measured("acceleration")]
Angle = Annotated[float, _measured("angle")]
AngularRate = Annotated[float, Field(ge=0), _measured("angular rate")]
