"""The units that tables, setups and options take, and their sizes in SI or degrees.

Case is ignored. People write Ghz, MM and mS, and on a bench nothing is measured in millihertz,
megametres or megaseconds.
"""

import math
import unicodedata
from collections.abc import Mapping


def _spelt(*sizes: tuple[float, str]) -> dict[str, float]:
    return {name: size for size, names in sizes for name in names.split()}


def _metric(symbol: str, words: str, *prefixes: tuple[float, str, str]) -> dict[str, float]:
    """A unit by its symbol and by its names, singular and plural, bare and with each prefix."""
    sizes: dict[str, float] = {}
    for size, letters, prefix in ((1.0, "", ""), *prefixes):
        sizes |= {letter + symbol: size for letter in letters or [""]}
        sizes |= {prefix + word + s: size for word in words.split() for s in ("", "s")}
    return sizes


_SMALL = (1e-3, "m", "milli"), (1e-6, "uμ", "micro"), (1e-9, "n", "nano")
_LARGE = (1e3, "k", "kilo"), (1e6, "m", "mega"), (1e9, "g", "giga"), (1e12, "t", "tera")

METRES = _metric("m", "metre meter", (1e3, "k", "kilo"), (1e-2, "c", "centi"), *_SMALL) | _spelt(
    (1e-6, "micron microns"), (0.0254, "in inch inches"), (0.3048, "ft foot feet")
)
SECONDS = (
    _metric("s", "second", *_SMALL)
    | _metric("sec", "sec", *_SMALL)
    | _spelt((1e-12, "ps"), (60, "min minute minutes"), (3600, "h hr hour hours"))
)
HERTZ = _metric("hz", "hertz", *_LARGE)
DEGREES = _spelt(
    (1, "° deg degree degrees"),
    (1 / 60, "arcmin"),
    (1 / 3600, "arcsec"),
    (math.degrees(1), "rad radian radians"),
    (math.degrees(1e-3), "mrad"),
)


def lengths_m(wavelength_m: float | None) -> Mapping[str, float]:
    """`METRES`, and the wavelength as a unit if it is known."""
    if wavelength_m is None:
        return METRES
    return METRES | _spelt((wavelength_m, "λ lambda lambdas wavelength wavelengths"))


def folded(text: str) -> str:
    """Text in the form that units are looked up in: lower case, with one μ and a plain minus."""
    text = text.replace("²", "^2").replace("º", "°").replace("−", "-")
    return unicodedata.normalize("NFKC", text).casefold()
