"""The cable and switch path to each antenna: finding it, and taking it out of a measurement.

A path is a reciprocal two-port, (F, 2, 2), with the VNA on its first port and the antenna on its
second. The VNA must be calibrated at its own connectors.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from skrf.calibration import OnePort
from skrf.network import connect_s, inv

from calib.folder.reading import touchstone_of
from calib.folder.touchstone import read_touchstone
from fas import InputError
from fas.arrays import Complex, Real
from hil import InstrumentError
from hil.instruments import Standard, Sweep

STANDARDS: Mapping[Standard, complex] = {"short": -1, "open": 1, "load": 0}

_THROUGH = np.array([[0, 1], [1, 0]], dtype=complex)
_LEAST_ROUND_TRIP = 1e-3
_ROUNDING = 1e-8
_MOST_INTERCEPT_RAD = 2.0


def path_name(port: int, arm: int) -> str:
    """The stem of the file for a path to a port, counted from 1, through an arm, from 0."""
    return f"port{port}" + "-2" * arm


def solve_path(sweep: Sweep, reflections: Mapping[Standard, Complex]) -> Complex:
    """The path, from the reflections (F,) of ideal standards at its far end.

    They give only the round trip. Of its two roots, the one is taken whose phase, as a pure delay,
    leads back to zero at 0 Hz. A delay may be too long for the frequency step to resolve; the root
    is then still right at the even multiples of the step.
    """
    if np.abs(reflections["open"] - reflections["short"]).min() < 2 * _LEAST_ROUND_TRIP:
        raise InstrumentError("the open and the short look alike.")
    measured, ideals = (
        [sweep.network(np.broadcast_to(of[key], sweep.points)[:, None, None]) for key in STANDARDS]
        for of in (reflections, STANDARDS)
    )
    terms = OnePort(measured=measured, ideals=ideals).coefs
    through = _root(sweep.frequencies_hz, terms["reflection tracking"])
    return np.array([[terms["directivity"], through], [through, terms["source match"]]]).T


def read_paths(
    folder: Path, ports: int, frequencies_hz: Real, warn: Callable[[str], None]
) -> Complex:
    """The paths (2 arms, N, F, 2, 2) in a folder. An arm without a file is like the first."""
    paths = np.empty((2, ports, len(frequencies_hz), 2, 2), dtype=complex)
    one_way = set()
    for (arm, row), file in _path_files(folder, ports).items():
        sweep = read_touchstone(file, ports=2)
        if not sweep.s[:, 0, 1].any() or not sweep.s[:, 1, 0].any():
            one_way.add(file.name)
            sweep = replace(sweep, s=sweep.s + (1 - np.eye(2)) * sweep.s.mT)
        paths[arm, row] = [sweep.at(frequency_hz) for frequency_hz in frequencies_hz]
        if np.abs(paths[arm, row, :, 1, 0]).min() ** 2 < _LEAST_ROUND_TRIP:
            raise InputError(f"{file} lets almost nothing through, so it cannot be removed.")
    if one_way:
        warn(
            f"{len(one_way)} of the paths in {folder}, such as {min(one_way)}, were measured one "
            "way only. S12 is taken to equal S21, and a reflection that is missing (S22) to be "
            "zero, so the mismatch at that end is not corrected. To correct it, measure each path "
            "turned round too, and copy that S11 into the S22 columns."
        )
    return paths


def paths_reach(folder: Path, ports: int, frequencies_hz: Real) -> bool:
    """Whether every file in a folder of paths spans those frequencies."""
    known = (
        read_touchstone(file, 2).frequencies_hz for file in _path_files(folder, ports).values()
    )
    slack_hz = _ROUNDING * frequencies_hz[0]
    return all(
        hz[0] - slack_hz <= frequencies_hz[0] and frequencies_hz[-1] <= hz[-1] + slack_hz
        for hz in known
    )


def _path_files(folder: Path, ports: int) -> dict[tuple[int, int], Path]:
    """The file of each arm and row."""
    if not folder.is_dir():
        raise InputError(f"calibration.paths: {folder} is not a folder of Touchstone files.")
    files = {}
    for row in range(ports):
        files[0, row] = files[1, row] = touchstone_of(folder, path_name(row + 1, 0))
        with suppress(InputError):
            files[1, row] = touchstone_of(folder, path_name(row + 1, 1))
    return files


def no_paths(ports: int, points: int) -> Complex:
    """Paths that change nothing, (2, N, F, 2, 2)."""
    return np.tile(_THROUGH, (2, ports, points, 1, 1))


def removed(seen: Complex, paths: Sequence[Complex]) -> Complex:
    """The networks (K, n, n) behind paths (K, 2, 2) on their first ports."""
    if all((path == _THROUGH).all() for path in paths):
        return seen
    return added(seen, [inv(path) for path in paths])


def added(behind: Complex, paths: Sequence[Complex]) -> Complex:
    """What is seen of networks (K, n, n) through paths (K, 2, 2) on their first ports."""
    last = behind.shape[-1] - 1  # the only port that scikit-rf leaves in its place for every n
    for port, path in enumerate(paths):
        order = np.arange(last + 1)
        order[[port, last]] = last, port
        swapped = np.s_[:, order[:, None], order]
        behind = connect_s(behind[swapped], last, path, 1)[swapped]
    return behind


def _root(frequencies_hz: Real, round_trip: Complex) -> Complex:
    steps = np.arange(len(frequencies_hz))
    turn_rad = np.angle(np.vdot(round_trip[:-1], round_trip[1:]))
    phase_rad = turn_rad * steps + np.unwrap(np.angle(round_trip * np.exp(-1j * turn_rad * steps)))
    intercept_rad = np.polyfit(frequencies_hz, phase_rad, 1)[1]
    whole_turns_rad = 2 * math.pi * round(intercept_rad / (2 * math.pi))
    if abs(intercept_rad - whole_turns_rad) > _MOST_INTERCEPT_RAD:
        raise InstrumentError("its path is no plain delay; the open and short may be swapped.")
    return np.asarray(np.sqrt(np.abs(round_trip)) * np.exp(0.5j * (phase_rad - whole_turns_rad)))
