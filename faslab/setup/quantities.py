"""Quantities as users write them, such as "3.5 GHz" or "0.2 lambda", converted to SI."""

import math
import re
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Literal, TypeAlias

from pydantic import BeforeValidator, Field, ValidationInfo

import fas
from fas import InputError
from fas.estimation.assumptions import FURTHEST_M
from fasio import units
from fasio.numerals import decimal_mark, read_numeral

Kind: TypeAlias = Literal[
    "length", "time", "frequency", "speed", "acceleration", "angle", "angular rate"
]

# For each kind: what is above the line, the power of time below it, and an example.
_KINDS: dict[Kind, tuple[Mapping[str, float], int, str]] = {
    "length": (units.METRES, 0, "40 mm"),
    "time": (units.SECONDS, 0, "20 ms"),
    "frequency": (units.HERTZ, 0, "3.5 GHz"),
    "speed": (units.METRES, 1, "200 mm/s"),
    "acceleration": (units.METRES, 2, "1000 mm/s^2"),
    "angle": (units.DEGREES, 0, "30 deg"),
    "angular rate": (units.DEGREES, 1, "0.5 deg/s"),
}
_QUANTITY = re.compile(r"([-+]?[.,]?[0-9][0-9.,'’ ]*(?:e[-+]?[0-9]+)?)(.*)")
_UNIT = re.compile(r"\*?([^/]+)(?:/([^\W\d]+)(?:(?:\^|\*\*)?([12])|/(\2))?)?")
_FRACTION = re.compile(r"(λ|lambda) */ *([1-9][0-9]{0,5})")


def parse_quantity(text: object, kind: Kind, wavelength_m: float | None = None) -> float:
    """A number with a unit, in SI or degrees. `lambda` is a length if the wavelength is given."""
    example = f'as in "{_KINDS[kind][2]}"'
    plain = units.folded(text).strip() if isinstance(text, str) else ""
    if fraction := _FRACTION.fullmatch(plain):
        plain = f"{1 / int(fraction[2])} lambda"
    match = _QUANTITY.fullmatch(plain)
    if match is None or not match[2]:
        raise InputError(f"{text!r} is not a number with a unit of {kind}, {example}")
    numeral, unit = match[1].rstrip(), match[2].replace(" ", "")
    if (mark := decimal_mark([numeral], delimiter="")) is None:
        raise InputError(f"the comma in {text!r} may mark decimals or thousands; write {example}")
    if (size := _size(unit, kind, wavelength_m)) is None:
        if _size(unit, kind, wavelength_m=1.0) is not None:
            raise InputError(f"{unit!r} cannot be used here, where the wavelength is not known")
        raise InputError(f"the unit of {text!r} is not a unit of {kind}; write {example}")
    value = read_numeral(numeral, mark)
    if value is None or not math.isfinite(value * size):
        raise InputError(f"{text!r} does not start with a finite number, {example}")
    return value * size


def _size(unit: str, kind: Kind, wavelength_m: float | None) -> float | None:
    """One of a unit in SI or degrees, or None if it is not of that kind."""
    sizes, time_power, _ = _KINDS[kind]
    if sizes is units.METRES:
        sizes = units.lengths_m(wavelength_m)
    if (match := _UNIT.fullmatch(unit)) is None:
        return None
    above, below, exponent, below_again = match.groups()
    power = 0 if below is None else int(exponent or (2 if below_again else 1))
    if above not in sizes or power != time_power or (below or "s") not in units.SECONDS:
        return None
    return sizes[above] / units.SECONDS[below or "s"] ** power


def parse_range(text: object, wavelength_m: float | None) -> fas.SourceRange:
    """The sources' range: "auto", "far", or a length of at least a wavelength."""
    word = text.strip().lower() if isinstance(text, str) else None
    if word == "auto":
        return "auto"
    if word == "far":
        return "far"
    try:
        range_m = parse_quantity(text, "length", wavelength_m)
    except InputError as error:
        raise InputError(f'{error}; or else write "auto" or "far"') from None
    if range_m <= 0 or range_m < (wavelength_m or 0.0):
        raise InputError(f"a range must be at least a wavelength, and {text!r} is less")
    return range_m if range_m <= FURTHEST_M else "far"


def _validate_range(text: object, info: ValidationInfo) -> fas.SourceRange:
    return parse_range(text, (info.context or {}).get("wavelength_m"))


def _validate(kind: Kind, text: object, info: ValidationInfo) -> float:
    return parse_quantity(text, kind, (info.context or {}).get("wavelength_m"))


def _measured(kind: Kind) -> BeforeValidator:
    return BeforeValidator(partial(_validate, kind))


Coordinate = Annotated[float, _measured("length")]
Length = Annotated[float, Field(ge=0), _measured("length")]
PositiveLength = Annotated[float, Field(gt=0), _measured("length")]
SourceRange = Annotated[fas.SourceRange, BeforeValidator(_validate_range)]
Point = tuple[Coordinate, Coordinate]
Duration = Annotated[float, Field(ge=0), _measured("time")]
PositiveDuration = Annotated[float, Field(gt=0), _measured("time")]
Frequency = Annotated[float, Field(gt=0), _measured("frequency")]
FrequencyOffset = Annotated[float, BeforeValidator(lambda text: parse_quantity(text, "frequency"))]
Speed = Annotated[float, Field(gt=0), _measured("speed")]
Acceleration = Annotated[float, Field(gt=0), _measured("acceleration")]
Angle = Annotated[float, _measured("angle")]
TurnRate = Annotated[float, _measured("angular rate")]
Velocity = Annotated[float, _measured("speed")]
AngularRate = Annotated[float, Field(ge=0), _measured("angular rate")]
