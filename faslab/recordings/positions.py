"""Where a recording's channels stand: read, flattened, and checked against the wavelength."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fas import InputError, limits
from fas.arrays import Indices, Real
from fas.geometry import SPEED_OF_LIGHT_M_S
from fasio.tables import Table, read_table
from faslab.recordings.lazy_arrays import StoredArray, read_whole
from faslab.recordings.warnings import caution

_FLAT_WAVELENGTHS = 0.02  # from the lowest port to the highest: 7° of phase at broadside
_LEVEL_DEG = 0.2  # a tilt goes straight into the directions
_STEEP_DEG = 45.0
_UPRIGHT_DEG = 89.0  # beyond it, the slope does not say which side is the front
_LINE_WAVELENGTHS = 0.002  # RMS off a line: no more than the rounding of coordinates
_NUMBERINGS = ("channel", "port", "element")  # the first that a table has sets the order
_OTHER_NUMBERS = ("antenna", "ant", "index", "id", "no")  # these may be mere serial numbers
_LABEL = re.compile(r"(\D*)([0-9]{1,15})(?:[.,]0*)?")


def read_positions(path: Path, wavelength_m: float | None) -> Real:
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


class Planar(NamedTuple):
    """Positions in the array's own plane.

    Attributes:
        positions_m: (N, 2), or (F, N, 2).
        axes: If that plane is not the x-y plane, the array's x, y and broadside as rows, (3, 3).
    """

    positions_m: Real
    axes: Real | None


def planar_positions(stored: StoredArray, frequency_hz: float) -> Planar:
    """The positions of a flat array that can find directions at that frequency.

    They may come with a z, and in columns: (2, N) or (3, N). A vector is of x alone.
    """
    shape = stored.shape
    is_vector = len(shape) in (1, 2) and math.prod(shape) == max(shape) > 1
    in_columns = len(shape) == 2 and (shape[1] not in (2, 3) or shape == (2, 3))
    if is_vector or in_columns:
        shape = (max(shape), 2) if is_vector else shape[::-1]
    if len(shape) not in (2, 3) or shape[-1] not in (2, 3) or stored.dtype.kind == "c":
        raise InputError(f"positions_m must be real and N × 2 or N × 3, not {stored.shape}")
    limits.require_at_most(limits.PORTS, shape[-2], "positions")
    points_m = read_whole(stored, "positions_m").astype(float)
    if is_vector or in_columns:
        points_m = np.outer(points_m, (1, 0)) if is_vector else points_m.T
    layouts_m = np.unique(points_m.reshape(-1, *shape[-2:]), axis=0)
    for layout_m in layouts_m:
        _require_plausible_size(layout_m, frequency_hz)
    wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz
    centred = (layouts_m - layouts_m.mean(axis=1, keepdims=True)) / wavelength_m
    axes = _own_axes(centred.reshape(-1, 3)) if shape[-1] == 3 else None
    planar_m = points_m[..., :2] if axes is None else points_m @ axes[:2].T
    return Planar(np.ascontiguousarray(_straightened(planar_m, wavelength_m)), axes)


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


def _straightened(positions_m: Real, wavelength_m: float) -> Real:
    """Layouts (..., N, 2), with any that is a line but for rounding made exactly one."""
    centre_m = positions_m.mean(axis=-2, keepdims=True)
    _, spreads_m, directions = np.linalg.svd(positions_m - centre_m, full_matrices=False)
    breadth_m = spreads_m[..., 1] / math.sqrt(positions_m.shape[-2])
    line = directions[..., :1, :]
    on_line_m = centre_m + (positions_m - centre_m) @ line.mT @ line
    is_line = breadth_m < _LINE_WAVELENGTHS * wavelength_m
    return np.where(is_line[..., None, None], on_line_m, positions_m)


def _own_axes(centred: Real) -> Real | None:
    """The x, y and broadside of points (K, 3) in wavelengths; None if those are the given ones.

    A gentle slope is levelled by the least turn. A steep plane has x level and y uphill.
    """
    _, spreads, directions = np.linalg.svd(centred, full_matrices=len(centred) < 3)
    normal, up = directions[-1], np.array([0.0, 0.0, 1.0])
    if spreads[1] < _LINE_WAVELENGTHS * math.sqrt(len(centred)):  # a line lies in many planes
        normal = up - directions[0] * directions[0, 2]
        normal = normal / size if (size := np.linalg.norm(normal)) > 1e-3 else np.roll(up, 1)
    if (relief := np.ptp(centred @ normal)) > _FLAT_WAVELENGTHS:
        raise InputError(
            f"the array is not flat: its ports span {relief:.3g} wavelengths out of their plane, "
            f"and only planar arrays are taken (to {_FLAT_WAVELENGTHS} wavelengths)"
        )
    normal = normal * math.copysign(1, normal[2])
    tilt_deg = math.degrees(math.acos(min(normal[2], 1.0)))
    if tilt_deg <= _LEVEL_DEG and np.ptp(centred[:, 2]) <= _FLAT_WAVELENGTHS:
        return None
    if tilt_deg < _STEEP_DEG:
        x_axis = np.roll(up, 1) - normal[0] / (1 + normal[2]) * (normal + up)
    else:
        x_axis = np.cross(up, normal) / math.hypot(*normal[:2])
    if tilt_deg > _UPRIGHT_DEG and x_axis[np.abs(x_axis).round(6).argmax()] < 0:
        x_axis, normal = -x_axis, -normal
    return np.array([x_axis, np.cross(normal, x_axis), normal])
