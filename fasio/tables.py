"""CSV tables as people and spreadsheets save them: positions, layouts and probes."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, compress, dropwhile, islice
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fas import InputError, limits
from fas.arrays import Real
from fasio.files import read_text
from fasio.numerals import DecimalMark, decimal_mark, read_numeral
from fasio.units import HERTZ, SECONDS, folded, lengths_m

_Row: TypeAlias = tuple[int, list[str]]  # a line number and its cells

_DELIMITERS = ",;\t| "
_BLANKS = ("", "inf", "far")
_MOST_TITLE_ROWS = 100
_LARGEST_WHOLE_NUMBER = 2**53
_TRAILING_UNIT = re.compile(r"(?<=[0-9. ])[^\W\d_]+$")
_ALPHANUMERIC = re.compile(r"[^\W_]")
# Words in a title that say nothing new, as in "Port No.", "X position in mm" and "Layout name".
_PADDING = re.compile(
    r"\b(no|nr|num|number|id|index|name|pos|position|coord|coordinate|in(?= .))\b"
)
_SYNONYMS = {"ch": "channel", "chan": "channel", "freq": "frequency", "real": "re", "imag": "im"}


@dataclass(frozen=True, eq=False)
class Table:
    """The columns that were asked for, by name, and the line that each row came from."""

    path: Path
    columns: Mapping[str, NDArray[Any]]
    lines: tuple[int, ...]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def error(self, row: int, problem: str) -> InputError:
        """An error that names the line of a row, which counts from 0."""
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}.")


def read_table(
    path: Path,
    columns: Mapping[str, type],
    *,
    optional: Collection[str] = (),
    blanks: Mapping[str, float] | None = None,
    wavelength_m: float | None = None,
    most_rows: int = limits.TABLE_ROWS,
) -> Table:
    """Read the named columns, of at least one row. Other columns are ignored.

    Args:
        path: The file. Its encoding, delimiter and decimal mark are detected.
        columns: Each column's type: str, int or float. A name that ends in `_m`, `_hz` or `_s`
            takes any unit of its kind and converts it, so `x_m` reads `x_mm` and `X (cm)` too.
        optional: The names that the file may lack, or leave blank throughout.
        blanks: For columns that it may lack, or leave blank in any row, what a blank stands for.
        wavelength_m: Allows lengths in `lambda`.
        most_rows: A longer table is refused as soon as that shows.
    """
    wanted = [_Column.of(name, kind, wavelength_m) for name, kind in columns.items()]
    blanks = blanks or {}
    required = [column for column in wanted if column.name not in (*optional, *blanks)]
    text = read_text(path)
    try:
        delimiter, header_line = _find_header(text, required)
        unread = dropwhile(lambda row: row[0] < header_line, _rows(text, delimiter))
        (_, header), *second = islice(unread, 2)
        if second and (titles := _with_units(header, second[0][1], wanted)):
            header, second = titles, []
        rows = _body(chain(second, unread), header, most_rows)
        places = {
            column: place
            for column in wanted
            if (place := column.place(header)) is not None
            and (column in required or any(cells[place] for _, cells in rows))
        }
        numerals = [cells[places[c]] for _, cells in rows for c in places if c.kind is not str]
        mark = _decimal_mark(numerals, delimiter)
        values = {name: np.full(len(rows), blank) for name, blank in blanks.items()}
        for column, place in places.items():
            if column.name not in blanks:
                values[column.name] = column.values(rows, place, header[place], mark)
            elif any(given := [folded(cells[place]) not in _BLANKS for _, cells in rows]):
                filled = list(compress(rows, given))
                values[column.name][given] = column.values(filled, place, header[place], mark)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}.") from None
    return Table(path, values, tuple(line for line, _ in rows))


@dataclass(frozen=True, eq=False)
class _Column:
    name: str
    kind: type
    stem: str
    units: Mapping[str, float]

    @classmethod
    def of(cls, name: str, kind: type, wavelength_m: float | None) -> Self:
        stem, _, unit = name.rpartition("_")
        units = {"m": lengths_m(wavelength_m), "hz": HERTZ, "s": SECONDS}.get(unit)
        if units is None:
            return cls(name, kind, _squeezed(name), {"": 1.0})
        return cls(name, kind, _squeezed(stem), units)

    @property
    def example(self) -> str:
        return re.sub(r"_m$", "_mm", self.name)

    def unit_in(self, title: str) -> str | None:
        """The unit in this column's title, "" if it gives none, or None for another's title."""
        for spelling in (_squeezed(title), _unpadded(title)):
            unit = spelling.removeprefix(self.stem)
            if unit != spelling and (not unit or unit in self.units):
                return unit
        return None

    def is_titled(self, title: str) -> bool:
        return self.unit_in(title) is not None

    def place(self, header: list[str]) -> int | None:
        """Which title is this column's. `Port` is preferred to `Port name`."""
        places = [place for place, title in enumerate(header) if self.is_titled(title)]
        plain = [
            p for p in places if _squeezed(header[p]) == f"{self.stem}{self.unit_in(header[p])}"
        ]
        places = plain or places
        if len(places) > 1:
            titles = " and ".join(repr(header[place]) for place in places)
            raise InputError(f"the columns {titles} give the same thing; keep one")
        return places[0] if places else None

    def values(self, rows: list[_Row], place: int, title: str, mark: DecimalMark) -> NDArray[Any]:
        unit = self.unit_in(title) or ""
        if (
            plain := self._plain_numbers([cells[place] for _, cells in rows], unit, mark)
        ) is not None:
            return plain
        values = []
        for line, cells in rows:
            try:
                values.append(self._value(cells[place], unit, mark))
            except InputError as error:
                raise InputError(f"on line {line}, {title} {error}") from None
        return np.array(values, dtype=object if self.kind is str else self.kind)

    def _plain_numbers(self, cells: list[str], unit: str, mark: DecimalMark) -> Real | None:
        """A column of bare numbers, read at once. None if its cells need a closer look."""
        if self.kind is not float or unit not in self.units:
            return None
        if not re.fullmatch(f"[-+0-9eE{mark}]+", "".join(cells)):
            return None
        try:
            values = np.array([float(cell.replace(",", ".")) * self.units[unit] for cell in cells])
        except ValueError:
            return None
        return values if np.isfinite(values).all() else None

    def _value(self, cell: str, column_unit: str, mark: DecimalMark) -> str | float:
        if not cell:
            raise InputError("is empty")
        if self.kind is str:
            return unicodedata.normalize("NFC", cell)
        numeral, own_unit = _split_unit(cell)
        unit = own_unit or column_unit
        value = read_numeral(numeral, mark)
        if value is None or (unit and unit not in self.units):
            mixed = read_numeral(numeral, "," if mark == "." else ".") is not None and value is None
            fault = (
                f"but other cells have {mark!r} as the decimal mark" if mixed else "not a number"
            )
            raise InputError(f"is {cell!r}, {fault}")
        if unit not in self.units:
            raise InputError(f"has no unit; put one in the header, as in {self.example}")
        if self.kind is int and not (value.is_integer() and abs(value) < _LARGEST_WHOLE_NUMBER):
            raise InputError(f"is {cell!r}, not a whole number")
        if np.isinf(value := value * self.units[unit]):
            raise InputError(f"is {cell!r}, which is too large")
        return value


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    """The rows that hold more than rules and blanks, with their cells trimmed."""
    if delimiter == " ":  # keep "x (mm)" in one piece
        text = re.sub(r"(?<=[^\W\d]) (?=[(\[])", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.replace("\u200b", "").strip() for cell in row]
        if any(map(_ALPHANUMERIC.search, cells)):
            yield reader.line_num, cells[1:] if delimiter == " " and cells[0] == "#" else cells


def _find_header(text: str, required: list[_Column]) -> tuple[str, int]:
    """The delimiter, and the first line that it splits into all the required titles."""
    fewest_missing = required
    for delimiter in _DELIMITERS:
        for line, cells in islice(_rows(text, delimiter), _MOST_TITLE_ROWS):
            missing = [column for column in required if not any(map(column.is_titled, cells))]
            if not missing:
                return delimiter, line
            fewest_missing = min(fewest_missing, missing, key=len)
    header = ",".join(column.example for column in required)
    if fewest_missing is required:
        raise InputError(f"there is no header; start with a line that names the columns: {header}")
    raise InputError(f"the header has no column {fewest_missing[0].example}; it needs {header}")


def _with_units(header: list[str], cells: list[str], wanted: list[_Column]) -> list[str] | None:
    """The header with the row under it, if that row holds its units, as loggers write them."""
    titles, has_units = list(header), False
    for place, (title, cell) in enumerate(zip(header, cells, strict=False)):
        for column in wanted:
            if column.kind is not str and column.is_titled(title) and (unit := _squeezed(cell)):
                if unit not in column.units or column.unit_in(title) not in ("", unit):
                    return None
                titles[place], has_units = f"{column.stem} ({unit})", True
    return titles if has_units else None


def _body(lines: Iterable[_Row], header: list[str], most_rows: int) -> list[_Row]:
    """The rows of data, as wide as the header. Comments and repeated headers are left out."""
    data = ((line, cells) for line, cells in lines if cells != header and cells[0][:1] != "#")
    if len(rows := list(islice(data, most_rows + 1))) > most_rows:
        raise InputError(f"it has more rows than the limit of {most_rows:,}")
    if not rows:
        raise InputError("there are no rows under the header")
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise InputError(
                f"line {line} has {len(cells)} cells and the header {len(header)}; if the numbers "
                "have decimal commas, put semicolons between the cells"
            )
    return [(line, cells + [""] * (len(header) - len(cells))) for line, cells in rows]


def _decimal_mark(cells: list[str], delimiter: str) -> DecimalMark:
    mark = decimal_mark([_split_unit(cell)[0] for cell in cells], delimiter)
    if mark is None:
        raise InputError(
            f"the comma in {next(cell for cell in cells if ',' in cell)!r} may mark decimals or "
            "thousands; write the numbers with a decimal point and no grouping"
        )
    return mark


def _split_unit(cell: str) -> tuple[str, str]:
    if cell.isascii() and cell[-1:].isdigit():
        return cell, ""
    cell = folded(cell)
    unit = _TRAILING_UNIT.search(cell)
    return (cell[: unit.start()].rstrip(), unit[0]) if unit else (cell, "")


def _squeezed(title: str) -> str:
    """A title without its case, spaces and punctuation: `Probe X (mm)` is `probexmm`."""
    return re.sub(r"[\W_]", "", folded(title))


def _unpadded(title: str) -> str:
    """`_squeezed`, in the fewest words: `X position in mm` is `xmm`."""
    words = _PADDING.sub("", re.sub(r"[\W_]+", " ", folded(title))).split()
    return "".join(_SYNONYMS.get(word, word) for word in words)
