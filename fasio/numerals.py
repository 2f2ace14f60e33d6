"""Numbers as spreadsheets write them, with either decimal mark and with grouped digits."""

import math
import re
from collections.abc import Collection
from typing import Literal, TypeAlias

DecimalMark: TypeAlias = Literal[".", ","]


def _numeral(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}


def read_numeral(text: str, mark: DecimalMark) -> float | None:
    """The finite value of `text` under a decimal mark, or None if it has none."""
    if not _NUMERALS[mark].fullmatch(text):
        return None
    value = float(re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(mark, "."))
    return value if math.isfinite(value) else None


def decimal_mark(numerals: Collection[str], delimiter: str) -> DecimalMark | None:
    """The mark that a table uses, or None if it could be either, as when all are like 1,234."""
    for numeral in numerals:
        point, comma = (pattern.fullmatch(numeral) for pattern in _NUMERALS.values())
        if bool(point) != bool(comma):
            return "." if point else ","
    if not any("," in numeral for numeral in numerals):
        return "."
    # Spreadsheets turn to semicolons just where the comma is the decimal mark.
    return "," if delimiter == ";" and not any("." in numeral for numeral in numerals) else None
