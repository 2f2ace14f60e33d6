"""Where a recording's channels stand: read, flattened, and checked against the wavelength."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from fas import InputError, limits
from fas.arrays import Indices, Real
from fas.geometry import SPEED_OF_LIGHT_M_S
from fasio.tables import Table, read_table
from faslab.recordings.lazy_arrays import StoredArray, read_whole
from faslab.recordings.warnings import caution

_FLAT_WAVELENGTHS = 0.02  # from the lowest port to the highest: 7° of phase at broadside
_LEVEL_DEG = 0.2  # a tilt goes straight into the directions
_LINE_WAVELENGTHS = 0.002  # RMS off a line: no more than the rounding of coordinates
_NUMBERINGS = ("channel", "port", "element")  # the first that a table has sets the order
_OTHER_NUMBERS = ("antenna", "ant", "index", "id", "no")  # these may be mere serial numbers
_LABEL = re.compile(r"(\D*)([0-9]{1,15})(?:[.,]0*)?")


def read_positions(path: Path, wavelength_m: float) -> Real:
    """A table's x, y and any z, (N, 2 or 3), in the order of its port numbers if it has them."""
    labels = (*_NUMBERINGS, *_OTHER_NUMBERS)
    table = read_table(
        path,
        {"x_m": float, "y_m": float, "z_m": float} | dict.fromkeys(labels, str),
        optional=("z_m", *labels),
        wavelength_m=wavelength_m,
        most_rows=limits.PORTS,
    )
    positions_m = np.column_stack([table[f"{a}_m"] for a in "xyz" if f"{a}_m" in table])
    return positions_m[_channel_order(table)]


def _channel_order(table: Table) -> Indices:
    """The rows by their numbers, such as 3 or CH3; as they stand if they have only names."""
    for name in (name for name in _NUMBERINGS if name in table):
        if (numbers := _numbers(table[name])) is not None:
            order = np.argsort(numbers, kind="stable")
            if len(repeats := order[1:][np.diff(numbers[order]) == 0]):
                raise table.error(repeats[0], f"{name} {numbers[repeats[0]]} is listed twice")
            return order
        if any(is_number := [label.isdecimal() for label in table[name]]):
            row = is_number.index(False) if False in is_number else 0
            raise table.error(row, f"{name} is {table[name][row]!r}, not a whole number")
    for name in (name for name in _OTHER_NUMBERS if name in table):
        if (numbers := _numbers(table[name])) is not None and (np.diff(numbers) < 0).any():
            caution(
                str(table.path),
                f"the rows were taken in their own order, not that of the column {name!r}; if it "
                "numbers the channels, call it channel",
            )
    return np.arange(len(table.lines))


def _numbers(labels: Iterable[str]) -> Indices | None:
    """The numbers of labels that differ in nothing else."""
    numbers, prefixes = [], set()
    for label in labels:
        if (match := _LABEL.fullmatch(label)) is None:
            return None
        prefixes.add(match[1].strip().casefold())
        numbers.append(int(match[2]))
    return np.array(numbers) if len(prefixes) == 1 else None


def planar_positions(stored: StoredArray, frequency_hz: float) -> Real:
    """Positions (N, 2), or (F, N, 2), of an array that can find directions at that frequency.

    They may come with a z that is the same for all, and in columns: (2, N) or (3, N).
    """
    shape = stored.shape
    in_columns = len(shape) == 2 and (shape[1] not in (2, 3) or shape == (2, 3))
    if in_columns:
        shape = shape[::-1]
    if len(shape) not in (2, 3) or shape[-1] not in (2, 3) or stored.dtype.kind == "c":
        raise InputError(f"positions_m must be real and N × 2 or N × 3, not {stored.shape}")
    limits.require_at_most(limits.PORTS, shape[-2], "positions")
    points_m = read_whole(stored, "positions_m").astype(float)
    points_m = points_m.T if in_columns else points_m
    for layout_m in np.unique(points_m.reshape(-1, *shape[-2:]), axis=0):
        _require_plausible_size(layout_m, frequency_hz)
        centred = (layout_m - layout_m.mean(axis=0)) * frequency_hz / SPEED_OF_LIGHT_M_S
        _require_off_one_line(centred)
        if shape[-1] == 3:
            _require_flat(centred)
    return np.ascontiguousarray(points_m[..., :2])


def _require_plausible_size(layout_m: Real, frequency_hz: float) -> None:
    width_m = max(float(axis.max()) - float(axis.min()) for axis in layout_m.T)
    wavelengths = width_m * frequency_hz / SPEED_OF_LIGHT_M_S
    size = (
        f"the array is {width_m:.4g} m across, {wavelengths:.4g} wavelengths at {frequency_hz:g} Hz"
    )
    if wavelengths > limits.APERTURE_WAVELENGTHS:
        raise InputError(
            f"{size}, past the limit of {limits.APERTURE_WAVELENGTHS}; positions must be in "
            "metres, not mm, and the frequency in Hz"
        )
    if wavelengths < limits.SMALLEST_APERTURE_WAVELENGTHS:
        raise InputError(
            f"{size}, too small to find directions; the frequency must be the carrier's, in Hz "
            "and not GHz or MHz, and positions in metres"
        )


def _require_off_one_line(centred: Real) -> None:
    breadth = np.linalg.svd(centred, compute_uv=False)[1] / math.sqrt(len(centred))
    if breadth < _LINE_WAVELENGTHS:
        raise InputError(
            "the ports lie on one line, and a linear array cannot tell apart the directions on a "
            "cone round it; two angles need a port off that line"
        )


def _require_flat(centred: Real) -> None:
    normal = np.linalg.svd(centred, full_matrices=False).Vh[-1]
    tilt_deg = math.degrees(math.acos(min(abs(normal[2]), 1.0)))
    if (relief := np.ptp(centred @ normal)) > _FLAT_WAVELENGTHS:
        raise InputError(
            f"the array is not flat: its ports span {relief:.3g} wavelengths out of their plane, "
            f"and only planar arrays are taken (to {_FLAT_WAVELENGTHS} wavelengths)"
        )
    if tilt_deg > _LEVEL_DEG or np.ptp(centred[:, 2]) > _FLAT_WAVELENGTHS:
        raise InputError(
            f"the array is tilted {tilt_deg:.3g}° out of the x-y plane; give x and y in the "
            "array's own plane, with z along its broadside"
        )
