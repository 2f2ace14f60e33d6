"""The aperture of a scan: its places, as if each had a port of its own."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fas.arrays import Complex
from fas.response.manifold import Aperture
from fas.response.wave import Wave
from fas.scan.flaws import ScanTolerance

_NEAREST_WAVELENGTHS = 3.0  # a VNA's cables often keep its transmitter on the same desk


def without_pickup(stops: list[Aperture]) -> list[Aperture]:
    """The antennas' apertures at S stops, as if the last, which moves, coupled to no other.

    The fixed ones then respond alike at every stop, as a phase reference must.
    """
    if stops[0].mixing is None:
        return stops
    mixings = np.array([stop.mixing for stop in stops])
    mixings[:, :-1, :-1] = mixings[:, :-1, :-1].mean(axis=0)
    mixings[:, :-1, -1] = mixings[:, -1, :-1] = 0
    return [replace(stop, mixing=mixing) for stop, mixing in zip(stops, mixings, strict=True)]


def places_aperture(stops: list[Aperture], fixed_ports: int, tolerance: ScanTolerance) -> Aperture:
    """The response of the first `fixed_ports` antennas, and then of the last at each stop.

    Args:
        stops: The aperture of the bench's antennas at each stop, `without_pickup`.
        fixed_ports: How many of the fixed antennas are ports of the array: none, or all.
        tolerance: What is not known of the cable and the stage.
    """
    first = stops[0]
    antennas = np.array([*range(fixed_ports), *[first.channels - 1] * len(stops)])
    positions_m = [*first.positions_m[:fixed_ports], *(stop.positions_m[-1] for stop in stops)]
    aperture = Aperture(
        np.array(positions_m),
        first.wavelength_m,
        _mixing(stops, fixed_ports),
        seen_from_m=first.centre_m,
        heights_m=None if first.heights_m is None else first.heights_m[antennas],
        pattern=first.pattern and first.pattern.of_ports(antennas),
    )
    nearest_m = max(_NEAREST_WAVELENGTHS * first.wavelength_m, aperture.nearest_m / 4)
    aperture = replace(aperture, sought_from_m=nearest_m)
    if not (first.uncertainty or tolerance.flex_rad or tolerance.strain or tolerance.height_m):
        return aperture
    return replace(aperture, uncertainty=partial(_deviations, aperture, stops, tolerance))


def _mixing(stops: list[Aperture], fixed: int) -> Complex | None:
    if stops[0].mixing is None:
        return None
    each = np.array([stop.mixing for stop in stops])
    mixing = np.diag(np.concatenate([np.zeros(fixed), each[:, -1, -1]]))
    mixing[:fixed, :fixed] = each[0, :fixed, :fixed]
    return mixing


def _deviations(
    aperture: Aperture, stops: list[Aperture], tolerance: ScanTolerance, wave: Wave
) -> Mapping[str, Complex]:
    fixed = aperture.channels - len(stops)
    deviations = tolerance.deviations(aperture, np.arange(aperture.channels) >= fixed, wave)
    each = [stop.uncertainty(stop.wave(wave.points)) for stop in stops if stop.uncertainty]
    for cause in each[0] if each else ():
        rows = [each[0][cause][..., :fixed, :], *(own[cause][..., -1:, :] for own in each)]
        deviations[cause] = np.concatenate(rows, axis=-2)
    return deviations
