"""From the readings of one antenna on its tour, to one snapshot of an array."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fas import InputError
from fas.arrays import Complex, Indices, Real
from faslab.recordings.warnings import caution

_SAME_PLACE_M = 1e-6
_LEAST_RETURN = 0.25  # of the tour: a quicker revisit says too little of the drift
_NOTABLE_DRIFT_DEG = 10.0


class Scan(NamedTuple):
    """Places (K, 2 or 3) and their readings (K,), in the order taken."""

    places_m: Real
    readings: Complex


def chosen_frequency(name: str, frequencies_hz: Real, wanted_hz: float | None) -> float:
    """The measured frequency nearest to the wanted one, or else the middle one."""
    points_hz = np.unique(frequencies_hz)
    sweep = f"{points_hz[0]:.9g}" + (f" to {points_hz[-1]:.9g}" if len(points_hz) > 1 else "")
    if wanted_hz is None:
        chosen_hz = float(points_hz[len(points_hz) // 2])
        if len(points_hz) > 1:
            caution(name, f"of {sweep} Hz, {chosen_hz:.9g} Hz was used; --frequency picks another")
        return chosen_hz
    if not points_hz[0] * (1 - 1e-4) <= wanted_hz <= points_hz[-1] * (1 + 1e-4):
        raise InputError(f"it was measured at {sweep} Hz, not at {wanted_hz:.9g} Hz")
    return float(points_hz[np.abs(points_hz - wanted_hz).argmin()])


def scan_arrays(name: str, scans: Sequence[Scan], frequency_hz: float | None) -> dict[str, Any]:
    """A recording's arrays, with a frame for each scan. Readings of one place are averaged."""
    merged = [_merged(name, scan) for scan in scans]
    if len(sizes := sorted({len(scan.readings) for scan in merged})) > 1:
        raise InputError(
            f"its frames have from {sizes[0]} to {sizes[-1]} places; save those that differ apart"
        )
    places_m = np.array([scan.places_m for scan in merged])
    arrays = {
        "format_version": 1,
        "positions_m": places_m[0] if (places_m == places_m[0]).all() else places_m,
        "snapshots": np.array([scan.readings for scan in merged])[..., None],
    }
    return arrays | ({} if frequency_hz is None else {"frequency_hz": frequency_hz})


def _merged(name: str, scan: Scan) -> Scan:
    rounded = np.round(scan.places_m / _SAME_PLACE_M) + 0.0  # which makes −0 plain
    _, firsts, place = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    place = place.ravel()
    drift = _drift(place, scan.readings)
    if abs(drift_deg := np.degrees(drift[-1])) > _NOTABLE_DRIFT_DEG:
        caution(
            name,
            f"revisits show a drift of {drift_deg:+.0f}° over the scan, which was taken out as if "
            "it were steady",
        )
    sums = np.zeros(len(firsts), complex)
    np.add.at(sums, place, scan.readings * np.exp(-1j * drift))
    order = np.argsort(firsts)
    return Scan(scan.places_m[firsts[order]], np.divide(sums, np.bincount(place))[order])


def _drift(place: Indices, readings: Complex) -> Real:
    """Each reading's phase drift in radians: the steady one that best fits the revisits."""
    starts = np.flatnonzero(np.diff(place, prepend=-1))
    counts = np.diff(starts, append=len(place))
    visits, times = np.add.reduceat(readings, starts), starts + (counts - 1) / 2
    pull = weight = 0.0
    for own in (np.flatnonzero(place[starts] == p) for p in np.unique(place)):
        if (interval := times[own[-1]] - times[own[0]]) >= _LEAST_RETURN * len(place) and interval:
            turn = sum(np.angle(visits[b] * visits[a].conj()) for a, b in pairwise(own))
            trust = np.abs(visits[own]).min() ** 2
            pull += trust * interval * turn
            weight += trust * interval**2
    return np.arange(len(place)) * (pull / weight if weight else 0.0)
