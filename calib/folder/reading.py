"""Reading a calibration folder: plain files from `faslab calibrate`, another VNA or a solver."""

import hashlib
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calib.folder.measurements import (
    SAME_PLACE_M,
    Flag,
    Layout,
    Measurements,
    ProbeSweep,
    ReferenceLook,
    Tolerances,
)
from calib.folder.touchstone import read_touchstone
from fas import InputError, Manifold, limits
from fas.arrays import Complex, Indices, Real, lengths
from fas.geometry import pair_distances
from fasio.files import read_text
from fasio.tables import Table, read_table

FORMAT_VERSION = 2
LAYOUTS, PROBES, STANDBY, REFERENCE = "layouts.csv", "probes.csv", "standby.csv", "reference.csv"
MOVES, SETTLING, MANIFEST = "moves.csv", "settling.csv", "manifest.json"

_TOUCHSTONE = re.compile(r"\.(s[0-9]+p|ts)", re.IGNORECASE)
_MOST_BAD_FILES = 1 / 3
_FEWEST_TO_OUTVOTE = 4  # layouts
_ROUNDING = 1e-3  # of a direction on the horizon
_CLOSEST = 0.01  # wavelengths
_WIDEST_BAND = 300.0  # a ratio of frequencies; a wrong unit makes 1000
_LARGEST, _HIGHEST_HZ = 1e9, 1e15
_PLACE = ("probe_x_m", "probe_y_m", "probe_z_m")


def read_folder(folder: Path, frequency_hz: float) -> Measurements:
    """All the measurements. An S-parameter file that no array can give is flagged and left out."""
    manifest = read_manifest(folder)
    if manifest.get("finished") is False:
        raise InputError(f"{folder} is not finished. Carry on with `faslab calibrate --resume`.")
    wavelength_m = Manifold(frequency_hz).wavelength_m
    flags: list[Flag] = []
    places = _read_layouts(folder / LAYOUTS, wavelength_m, flags)
    ports = max(len(commanded_m) for commanded_m, _ in places.values())
    full = {name: place for name, place in places.items() if len(place[0]) == ports}
    probes = _read_probes(folder / PROBES, places, ports, frequency_hz, flags)
    references = tuple(_read_references(folder / REFERENCE, full, ports, wavelength_m, flags))

    swept = bool(probes) or not references or any(_touchstones(folder))
    files = {name: touchstone_of(folder, name) for name in places if swept}
    layouts, faults = [], []
    for name, file in files.items():
        commanded_m, heading = places[name]
        try:
            sweep = read_touchstone(file, len(commanded_m))
            sweep.at(frequency_hz)
            layouts.append(Layout(name, commanded_m, heading, sweep, tuple(probes[name])))
        except InputError as error:
            faults.append(Flag(name, str(error)))
    none_whole = not any(layout.name in full for layout in layouts)
    if faults and (len(faults) > _MOST_BAD_FILES * len(places) or none_whole):
        raise InputError(faults[0].reason)

    tables = [folder / name for name in (LAYOUTS, PROBES, STANDBY, REFERENCE, MOVES, SETTLING)]
    digests = {path.name: _digest(path) for path in (*tables, *files.values()) if path.exists()}
    return Measurements(
        name=str(folder),
        layouts=tuple(layout for layout in layouts if layout.name in full),
        seed_states=tuple(layout for layout in layouts if layout.name not in full),
        standby_m=_read_standby(folder / STANDBY, ports, wavelength_m),
        references=references,
        moves=_read_moves(folder / MOVES),
        ringing=tuple(_read_ringing(folder / SETTLING)),
        provenance={"folder": folder.resolve().name, "sha256": digests, "measured": manifest},
        flags=(*faults, *flags),
        tolerances=_tolerances(folder, manifest),
    )


def read_manifest(folder: Path) -> dict[str, Any]:
    """What `faslab calibrate` noted of its run; nothing, in a folder from elsewhere."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the one that holds {LAYOUTS}.")
    if not (path := folder / MANIFEST).exists():
        return {}
    try:
        manifest = dict(json.loads(read_text(path), parse_constant=str))
    except (ValueError, TypeError, RecursionError):
        raise InputError(
            f"{path} is damaged. Without it, the folder can still be fitted."
        ) from None
    if isinstance(version := manifest.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a newer faslab. Upgrade to open it.")
    return manifest


def touchstone_of(folder: Path, stem: str) -> Path:
    """The one Touchstone file of that name, in any case and punctuation."""
    files = _touchstones(folder)
    found = [path for path in files if path.stem == stem]
    found = found or [path for path in files if _plain(path.stem) == _plain(stem)]
    if not found:
        raise InputError(f"{folder} has no Touchstone file named {stem}.sNp, which it needs.")
    if len(found) > 1:
        raise InputError(f"{folder} has both {found[0].name} and {found[1].name}. Keep one.")
    return found[0]


def _touchstones(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if _TOUCHSTONE.fullmatch(path.suffix)]


def _read_layouts(
    path: Path, wavelength_m: float, flags: list[Flag]
) -> dict[str, tuple[Real, Real]]:
    """Each layout's commands and headings, both (n, 2)."""
    signs = ("heading_x", "heading_y")
    columns = {"layout": str, "port": int} | dict.fromkeys(("x_m", "y_m", *signs), float)
    table = _read(path, columns, optional=signs, wavelength_m=wavelength_m)
    commanded_m = np.column_stack([table["x_m"], table["y_m"]])
    heading = np.sign([table[key] if key in table else 0 * table["x_m"] for key in signs]).T
    table = _with_one_spelling(table)
    flags += _mend_fixed_ports(table, commanded_m)
    if (span := np.ptp(commanded_m, axis=0).max() / wavelength_m) > limits.APERTURE_WAVELENGTHS:
        raise InputError(
            f"{path} spans {span:.0f} wavelengths, and the limit is "
            f"{limits.APERTURE_WAVELENGTHS}. Check the units of its columns, and the frequency."
        )
    places = {}
    for (name,), listed in _groups(table, "layout").items():
        rows = _in_port_order(table, listed, len(listed))
        if rows is None or len(rows) < 2:
            raise table.error(listed[0], f"{name} must list ports 1 to N, for N of at least 2")
        distances_m = pair_distances(commanded_m[rows])
        if distances_m.min() < _CLOSEST * wavelength_m:
            first, second = np.unravel_index(distances_m.argmin(), distances_m.shape)
            raise table.error(
                rows[second],
                f"ports {first + 1} and {second + 1} of {name} are in one place; check the "
                "units and the frequency",
            )
        places[name] = commanded_m[rows], heading[rows]
    return places


def _mend_fixed_ports(table: Table, commanded_m: Real) -> list[Flag]:
    """Put back a port that stands in one place in all layouts but one: that entry is a slip.

    A port that the seed states lack is on a stage, and may well have moved just once.
    """
    flags = []
    sizes = [len(rows) for rows in _groups(table, "layout").values()]
    for (port,), rows in _groups(table, "port").items():
        usual_m = np.median(commanded_m[rows], axis=0)
        strays = np.array(rows)[lengths(commanded_m[rows] - usual_m) > SAME_PLACE_M]
        if len(strays) == 1 and len(rows) >= _FEWEST_TO_OUTVOTE and port <= min(sizes):
            [row] = strays
            reason = (
                f"Line {table.lines[row]} of {LAYOUTS} has it "
                f"{lengths(commanded_m[row] - usual_m) * 1e3:.3g} mm from where it stands in all "
                "other layouts, so that place was used."
            )
            flags.append(Flag(f"{table['layout'][row]}, port {port}", reason))
            commanded_m[row] = usual_m
    return flags


def _with_one_spelling(table: Table) -> Table:
    """The table with each layout named as on its first row. Names that share a port stay apart."""
    names: list[str] = []
    ports: dict[str, set[int]] = defaultdict(set)
    for (name,), rows in _groups(table, "layout").items():
        earlier = ports[_plain(name)]
        if not earlier or not earlier.isdisjoint(table["port"][rows]):
            names.append(name)
        earlier.update(table["port"][rows])
    return _with_names(table, names)


def _with_names(table: Table, names: Iterable[str]) -> Table:
    """The table with its layouts spelt as in `names`, if only case or punctuation differ."""
    spellings: dict[str, set[str]] = defaultdict(set)
    for name in names:
        spellings[_plain(name)].add(name)
    renamed = {}
    for name in set(table["layout"]):
        alike = spellings[_plain(name)]
        renamed[name] = min(alike) if len(alike) == 1 else name
    column = np.array([renamed[name] for name in table["layout"]], dtype=object)
    return replace(table, columns={**table.columns, "layout": column})


def _plain(name: str) -> str:
    """`Layout_01` and `layout 1` are both `layout 1`."""
    words = re.findall(r"[^\W\d_]+|\d+", name.casefold())
    return " ".join(word.lstrip("0") or "0" for word in words)


def _read_probes(
    path: Path,
    layouts: Mapping[str, tuple[Real, Real]],
    ports: int,
    carrier_hz: float,
    flags: list[Flag],
) -> dict[str, list[ProbeSweep]]:
    sweeps: dict[str, list[ProbeSweep]] = defaultdict(list)
    if not path.exists():
        return sweeps
    numbers = dict.fromkeys((*_PLACE, "frequency_hz", "s21_re", "s21_im"), float)
    wavelength_m = Manifold(carrier_hz).wavelength_m
    table = _read(path, {"layout": str, "port": int} | numbers, wavelength_m=wavelength_m)
    table = _with_names(table, layouts)
    s21: Complex = table["s21_re"] + 1j * table["s21_im"]
    groups = _groups(table, "layout", "frequency_hz", *_PLACE)
    for (name, frequency_hz, *place_m), listed in groups.items():
        if not 1 / _WIDEST_BAND < frequency_hz / carrier_hz < _WIDEST_BAND:
            problem = f"{frequency_hz:g} Hz is nowhere near the carrier; check the unit"
            raise table.error(listed[0], problem)
        if name not in layouts or len(layouts[name][0]) < ports:
            continue
        if (rows := _in_port_order(table, listed, ports)) is None:
            where = f"{PROBES}, line {table.lines[listed[0]]}"
            flags.append(Flag(where, f"That sweep of {name} does not list ports 1 to {ports}."))
        else:
            sweeps[name].append(ProbeSweep(np.array(place_m), frequency_hz, s21[rows]))
    unknown = sorted({name for name, *_ in groups} - set(layouts))
    flags += [
        Flag(f"{PROBES}, {name}", f"{LAYOUTS} has no layout of that name.") for name in unknown
    ]
    if unknown and not sweeps:
        raise InputError(
            f"{path} names layouts that {LAYOUTS} lacks: {', '.join(unknown)}. That file has "
            f"{', '.join(layouts)}."
        )
    if not sweeps:
        raise InputError(
            f"{path} has no probe that reaches all {ports} ports of a layout in {LAYOUTS}. The "
            "coupling can be removed only from such a set."
        )
    return sweeps


def _read_standby(path: Path, ports: int, wavelength_m: float) -> Real | None:
    if not path.exists():
        return None
    table = _read(path, {"port": int, "x_m": float, "y_m": float}, wavelength_m=wavelength_m)
    if (rows := _in_port_order(table, list(range(len(table.lines))), ports)) is None:
        raise table.error(0, f"list ports 1 to {ports}")
    return np.column_stack([table["x_m"][rows], table["y_m"][rows]])


def _read_references(
    path: Path,
    layouts: Mapping[str, tuple[Real, Real]],
    ports: int,
    wavelength_m: float,
    flags: list[Flag],
) -> Iterator[ReferenceLook]:
    """Rows that share a layout and a source are a sighting, or several if the ports come again."""
    if not path.exists():
        return
    numbers = dict.fromkeys(("u", "v", "range_m", "response_re", "response_im"), float)
    columns = {"layout": str, "port": int} | numbers
    table = _read(path, columns, blanks={"range_m": math.inf}, wavelength_m=wavelength_m)
    table = _with_names(table, layouts)
    response: Complex = table["response_re"] + 1j * table["response_im"]
    if set(layouts).isdisjoint(table["layout"]):
        raise table.error(0, f"{LAYOUTS} has no layout {table['layout'][0]} of all {ports} ports")
    for name in sorted(set(table["layout"]) - set(layouts)):
        flags.append(Flag(f"{REFERENCE}, {name}", f"{LAYOUTS} has no full layout of that name."))
    for (name, u, v, range_m), listed in _groups(table, "layout", "u", "v", "range_m").items():
        if name not in layouts:
            continue
        if math.hypot(u, v) > 1 + _ROUNDING:
            raise table.error(listed[0], "u² + v² must be at most 1")
        commanded_m, heading = layouts[name]
        if range_m < np.ptp(commanded_m, axis=0).max() / 2:
            raise table.error(listed[0], "that range lies within the array; check its unit")
        for start in range(0, len(listed), ports):
            rows = _in_port_order(table, listed[start : start + ports], ports)
            if rows is None or not response[rows].any():
                raise table.error(
                    listed[start],
                    f"give a response for each of ports 1 to {ports}, all with this layout, "
                    "direction and range",
                )
            point = np.array([u, v, 1 / range_m])
            yield ReferenceLook(name, commanded_m, heading, point, response[rows])


def _tolerances(folder: Path, manifest: Mapping[str, Any]) -> Tolerances:
    try:
        return Tolerances(**manifest.get("tolerances", {}))
    except (TypeError, InputError):
        raise InputError(f"{folder / MANIFEST} has damaged tolerances. Delete that key.") from None


def _read_moves(path: Path) -> Real | None:
    if not path.exists():
        return None
    table = _read(path, {"length_m": float, "duration_s": float})
    moves = np.column_stack([table["length_m"], table["duration_s"]])
    if (moves < 1 / _LARGEST).any():
        raise table.error(int(moves.min(axis=1).argmin()), "a move has a length and a duration")
    return moves


def _read_ringing(path: Path) -> Iterator[Real]:
    if path.exists():
        table = _read(path, {"move": int, "time_s": float, "displacement_m": float})
        for rows in _groups(table, "move").values():
            yield np.column_stack([table["time_s"][rows], table["displacement_m"][rows]])


def _read(path: Path, columns: dict[str, type], **options: Any) -> Table:
    """A table whose numbers are all small enough to be measurements."""
    table = read_table(path, columns, **options)
    for name, values in table.columns.items():
        largest = _HIGHEST_HZ if name.endswith("_hz") else _LARGEST
        if (
            columns[name] is float
            and (large := np.isfinite(values) & (abs(values) > largest)).any()
        ):
            raise table.error(int(large.argmax()), "a number is too large to be measured")
    return table


def _groups(table: Table, *keys: str) -> dict[tuple[Any, ...], list[int]]:
    """The rows that share each combination of values, in the order of first appearance."""
    groups = defaultdict(list)
    for row, values in enumerate(zip(*(table[key].tolist() for key in keys), strict=True)):
        groups[values].append(row)
    return groups


def _in_port_order(table: Table, rows: list[int], ports: int) -> Indices | None:
    """The rows by port, or None if they are not those of ports 1 to `ports`."""
    ordered = np.array(rows)[np.argsort(table["port"][rows], kind="stable")]
    listed = table["port"][ordered]
    if len(repeats := np.flatnonzero(np.diff(listed) == 0)):
        raise table.error(ordered[repeats[0] + 1], f"port {listed[repeats[0]]} is listed twice")
    return ordered if np.array_equal(listed, np.arange(1, ports + 1)) else None


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:  # it has been flagged already
        return None
