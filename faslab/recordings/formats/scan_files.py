"""A scan as people save it: a table of places and readings, or a Touchstone file for each place."""

import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from calib.folder.touchstone import read_touchstone
from fas import InputError, limits
from fas.arrays import Complex, Real
from fas.geometry import SPEED_OF_LIGHT_M_S
from fasio.numerals import read_numeral
from fasio.tables import Table, read_table
from fasio.units import METRES
from faslab.recordings.names import natural_order
from faslab.recordings.positions import read_positions
from faslab.recordings.scans import Scan, chosen_frequency, scan_arrays
from faslab.recordings.warnings import caution

TABLES = (".csv", ".tsv", ".txt")
SWEEPS = (".s1p", ".s2p", ".ts")


def _titles(*words: str, units: Sequence[str] = ("",)) -> list[str]:
    """A column's usual titles, such as `mag_db`, `S21 mag (dB)` and `mag(S21)`."""
    forms = ("{}_{}", "s21_{}_{}", "{}_s21_{}")
    titles = (form.format(word, unit) for form in forms for word in words for unit in units)
    return [title.replace("_", "") for title in titles]


_MAGNITUDES, _ANGLES = ("mag", "magnitude", "amp", "amplitude", "abs"), ("phase", "angle", "arg")
_PARTS = {
    "re": _titles("re", "realpart", "i"),
    "im": _titles("im", "imaginary", "imaginarypart", "q"),
    "db": [*_titles(*_MAGNITUDES, "logmag", "gain", units=("db", "dbm")), "db", "s21db", "dbs21"],
    "linear": _titles(*_MAGNITUDES, units=("", "lin", "linear")),
    "deg": [*_titles(*_ANGLES, units=("deg", "degree", "degrees")), "s21deg"],
    "rad": [*_titles(*_ANGLES, units=("rad", "radian", "radians")), "s21rad"],
    "phase": _titles(*_ANGLES),
}
_COMPLEX = ("s21", "reading", "value", "iq")
_FILES = ("file", "filename", "path")
_COLUMNS: dict[str, type] = {
    **dict.fromkeys(("x_m", "y_m", "z_m", "frequency_hz"), float),
    **{title: float for titles in _PARTS.values() for title in titles},
    **dict.fromkeys((*_COMPLEX, *_FILES, "frame", "scan"), str),
}
_NAMED_LENGTH = r"(?<![a-z]){}[ _=]?([-+]?\d+(?:[.,p]\d+)?) ?(mm|cm|um|m|in)?(?![a-wz])"


def open_scan_table(path: Path, frequency_hz: float | None) -> dict[str, Any]:
    """The arrays of a table with a row for each reading, or for each Touchstone file."""
    table = _table(path, frequency_hz)
    if (files := _listed_files(table)) is not None:
        return _of_sweeps(str(path), files, _places_m(table), frequency_hz)
    readings = _readings(table)
    rows = np.ones(len(readings), bool)
    if "frequency_hz" in table:
        frequency_hz = chosen_frequency(str(path), table["frequency_hz"], frequency_hz)
        rows = np.isclose(table["frequency_hz"], frequency_hz, rtol=1e-7, atol=0)
    labels = next((table[key] for key in ("frame", "scan") if key in table), np.zeros(len(rows)))
    frames = [rows & (labels == label) for label in dict.fromkeys(labels[rows])]
    scans = [Scan(_places_m(table)[frame], readings[frame]) for frame in frames]
    return scan_arrays(str(path), scans, frequency_hz)


def open_sweeps(
    name: str, paths: Sequence[Path], positions: Path | None, frequency_hz: float | None
) -> dict[str, Any]:
    """The arrays of Touchstone files, or of a folder of them, placed by a table or their names."""
    if len(paths) == 1 and paths[0].is_dir():
        found = (path for path in paths[0].glob("[!.]*") if path.suffix.lower() in SWEEPS)
        paths = sorted(found, key=natural_order)
    if len(paths) < 2:
        raise InputError(
            "a scan needs a Touchstone file (.s2p) for each place; give them all, or their folder"
        )
    if positions is None:
        places_m = np.array([_named_place_m(path) for path in paths])
        order = sorted(range(len(paths)), key=lambda row: natural_order(paths[row]))
        return _of_sweeps(name, [paths[row] for row in order], places_m[order], frequency_hz)
    table = _table(positions, frequency_hz)
    if (listed := _listed_files(table)) is not None:
        given = {key.casefold(): path for path in paths for key in (path.name, path.stem)}
        if missing := [row for row, f in enumerate(listed) if f.name.casefold() not in given]:
            raise table.error(missing[0], f"{listed[missing[0]].name} is not among the files")
        paths = [given[file.name.casefold()] for file in listed]
        return _of_sweeps(name, paths, _places_m(table), frequency_hz)
    places_m = read_positions(positions, _wavelength_m(frequency_hz))
    if len(places_m) != len(paths):
        raise InputError(f"there are {len(paths)} files, and {len(places_m)} rows in {positions}")
    return _of_sweeps(name, paths, places_m, frequency_hz)


def _wavelength_m(frequency_hz: float | None) -> float | None:
    return SPEED_OF_LIGHT_M_S / frequency_hz if frequency_hz else None


def _table(path: Path, frequency_hz: float | None) -> Table:
    optional = [name for name in _COLUMNS if name != "x_m"]
    return read_table(path, _COLUMNS, optional=optional, wavelength_m=_wavelength_m(frequency_hz))


def _places_m(table: Table) -> Real:
    along_m = table["x_m"]
    return np.column_stack([table.columns.get(f"{axis}_m", 0 * along_m) for axis in "xyz"])


def _listed_files(table: Table) -> list[Path] | None:
    """The files that a table names, beside it if they are no longer where it says."""
    for key in (key for key in _FILES if key in table):
        stated = [table.path.parent / name.replace("\\", "/") for name in table[key]]
        beside = [table.path.parent / PureWindowsPath(name).name for name in table[key]]
        return [
            first if first.exists() else other for first, other in zip(stated, beside, strict=True)
        ]
    return None


def _readings(table: Table) -> Complex:
    parts = {
        part: table[title] for part, titles in _PARTS.items() for title in titles if title in table
    }
    if "re" in parts and "im" in parts:
        return parts["re"] + 1j * parts["im"]
    if {"db", "linear"} & {*parts} and {"deg", "rad", "phase"} & {*parts}:
        return _magnitudes(parts) * np.exp(1j * _phases(parts))
    for key in (key for key in _COMPLEX if key in table):
        return np.array([_complex(table, key, row) for row in range(len(table.lines))])
    raise InputError(
        "it has places but no readings; add the columns re and im, or mag_db and phase_deg, or file"
    )


def _magnitudes(parts: dict[str, Real]) -> Real:
    if "db" in parts:
        return 10 ** (parts["db"] / 20)
    if parts["linear"].min() < 0:
        raise InputError("a magnitude is negative; if they are in decibels, call the column mag_db")
    return parts["linear"]


def _phases(parts: dict[str, Real]) -> Real:
    if "rad" in parts:
        return parts["rad"]
    if "deg" not in parts and np.abs(parts["phase"]).max() < 7:
        raise InputError("the phases have no unit; call the column phase_deg or phase_rad")
    return np.radians(parts["deg"] if "deg" in parts else parts["phase"])


def _complex(table: Table, key: str, row: int) -> complex:
    text = re.sub(r"\s", "", table[key][row]).replace("−", "-").replace(",", ".").replace("+-", "-")
    try:
        return complex(text.replace("i", "j"))
    except ValueError:
        raise table.error(row, f"{key} is {table[key][row]!r}, not a number like 1-2j") from None


def _named_place_m(path: Path) -> list[float]:
    """The place in a name like x10mm_y-2.5mm.s2p. One unit may stand for both."""
    found = [re.search(_NAMED_LENGTH.format(axis), path.stem.casefold()) for axis in "xy"]
    matches = [match for match in found if match]
    unit = next((match[2] for match in matches if match[2]), None)
    if len(matches) < 2 or unit is None:
        raise InputError(
            f"{path.name} does not give its place with a unit, as x10mm_y-2.5mm.s2p would; give "
            "--positions FILE.csv, with a row for each file"
        )
    numbers = [read_numeral(re.sub("[,p]", ".", match[1]), ".") or 0.0 for match in matches]
    return [n * METRES[match[2] or unit] for n, match in zip(numbers, matches, strict=True)]


def _of_sweeps(
    name: str, paths: Sequence[Path], places_m: Real, frequency_hz: float | None
) -> dict[str, Any]:
    limits.require_at_most(limits.TABLE_ROWS, len(paths), "files")
    first = read_touchstone(paths[0])
    frequency_hz = chosen_frequency(name, first.frequencies_hz, frequency_hz)
    ports = first.s.shape[-1]
    if ports > 2:
        raise InputError(f"{paths[0].name} has {ports} ports; save S21 of each place as an .s2p")
    if ports == 1:
        caution(name, "one-port files were taken to hold the transmission, S21, not a reflection")
    entry = (0, 0) if ports == 1 else (1, 0) if first.s[:, 1, 0].any() else (0, 1)
    readings = []
    for path in paths:
        sweep = read_touchstone(path, ports)
        point = np.flatnonzero(np.isclose(sweep.frequencies_hz, frequency_hz, rtol=1e-7, atol=0))
        if not len(point):
            raise InputError(
                f"{path.name} has no point at {frequency_hz:g} Hz, as {paths[0].name} has; sweep "
                "every place alike"
            )
        readings.append(sweep.s[point[0]][entry])
    return scan_arrays(name, [Scan(places_m, np.array(readings))], frequency_hz)
