"""Probes and sightings as one kind of evidence: what N ports received from a lone source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib.fitting.positions import strength_of
from calib.folder.measurements import Measurements, ReferenceLook
from fas import Aperture, Wave
from fas.arrays import Complex, Indices, Mask, Real, lengths

MANY_DIRECTIONS = 4
"""From this many on, sightings tell of the array and not only of the receiver's gains."""

MOST_SIGHTINGS = 300
"""No more are fitted, since the time grows as their cube."""

_NARROWEST = 0.04  # the spread of u and v across a line
_DEAD = 0.02  # of the median channel's amplitude
_FEWEST_TO_SEARCH = 3  # layouts
_SEARCH_STEP_RAD, _SEARCH_NOISE_RAD = 0.8, 0.15
_DIRECTION_STEPS, _RANGE_STEPS = 6, 48


@dataclass(frozen=True, eq=False)
class Look:
    """One source, heard in one layout. Its amplitude and phase are unknown.

    Attributes:
        layout: The layout's name.
        commanded_m: (N, 2).
        heading: The sign of each axis's last motion, (N, 2).
        positions_m: The best knowledge so far of where the ports stood, (N, 2).
        astray: The ports that did not go where their stage would have put them, (N,).
        stated: The source's (u, v, 1/range) as the user gave it.
        point: The best knowledge so far of that.
        wavenumber: k of the reading.
        reading: A probe's wave at the ports, or a sighting at the receiver's channels, (N,).
        strength: How sure each is, relatively, from 1 down to 0 if it is not to be used, (N,).
        mixing: A sighting's coupling, (N, N). None for a probe, whose coupling is removed.
        moment: When a probe was read, from −½ at the start of the calibration to ½ at its end.
    """

    layout: str
    commanded_m: Real
    heading: Real
    positions_m: Real
    astray: Mask
    stated: Real
    point: Real
    wavenumber: float
    reading: Complex
    strength: Real
    mixing: Complex | None = None
    moment: float = 0.0

    @property
    def is_probe(self) -> bool:
        """Whether the VNA took it, and not the receiver."""
        return self.mixing is None

    def mix(self, at_ports: Complex) -> Complex:
        """Carry columns (N, L) from the ports to where the reading was taken."""
        return at_ports if self.mixing is None else self.mixing @ at_ports


@dataclass(frozen=True, eq=False)
class Looks:
    """All M looks of a calibration.

    Attributes:
        each: The looks.
        fixed: The ports that never move, (N,).
        centre_m: The x, y from which the sources are seen.
        wavelength_m: The carrier's.
        height_m: A first guess at the height of all phase centres.
    """

    each: Sequence[Look]
    fixed: Mask
    centre_m: Real
    wavelength_m: float
    height_m: float = 0.0

    def of(self, attribute: str) -> Real:
        """One attribute of every look, stacked."""
        return np.array([getattr(look, attribute) for look in self.each])

    @cached_property
    def is_probe(self) -> Mask:
        """(M,)."""
        return np.array([look.is_probe for look in self.each])

    @cached_property
    def source(self) -> Indices:
        """A number for each probe and each sighted place, (M,)."""
        return _numbered([(look.is_probe, *look.stated) for look in self.each])

    @cached_property
    def arrival(self) -> Indices:
        """A number for each time that the ports came to rest, (M,).

        The reference is heard on a round of its own, so its layouts are arrived at afresh.
        """
        return _numbered([(look.is_probe, look.layout) for look in self.each])

    @property
    def directions(self) -> int:
        """How many places were sighted."""
        return len(np.unique(self.source[~self.is_probe]))

    @property
    def has_probes(self) -> bool:
        """Whether any look is of a probe."""
        return bool(self.is_probe.any())

    @property
    def has_ranges(self) -> bool:
        """Whether any source is at a known range. Only such a one shows the array's height."""
        return bool(self.of("stated")[:, 2].any())

    @property
    def sighted_uv(self) -> Real:
        """The directions sighted, (D, 2)."""
        return np.unique(self.of("stated")[~self.is_probe, :2], axis=0)

    @property
    def spans_the_sky(self) -> bool:
        """Whether those are many, and do not lie on one line."""
        uv = self.sighted_uv
        return len(uv) >= MANY_DIRECTIONS and np.linalg.eigvalsh(np.cov(uv.T))[0] > _NARROWEST**2

    @property
    def shows_geometry(self) -> bool:
        """Whether there are sources enough to place the ports."""
        return self.has_probes or self.directions >= MANY_DIRECTIONS


def point_of(place_m: Real, centre_m: Real) -> Real:
    """The (u, v, 1/range) of a place (3,). One behind the array counts as its mirror image."""
    towards_m = place_m - np.append(centre_m, 0.0)
    return np.append(towards_m[:2], 1.0) / np.linalg.norm(towards_m)


def place_of(point: Real, centre_m: Real) -> Real:
    """The inverse of `point_of`."""
    elevation = np.sqrt(np.maximum(1 - lengths(point) ** 2, 0.0))
    return np.append(point[:2], elevation) / point[2] + np.append(centre_m, 0.0)


def sighting_looks(measurements: Measurements, apertures: Sequence[Aperture]) -> list[Look]:
    """The folder's sightings, given what is known so far of the layout of each."""
    if not apertures:
        return []
    sizes = np.abs(np.array([reference.response for reference in measurements.references]))
    usual = np.linalg.norm(sizes / sizes.max(axis=1, keepdims=True), axis=0)
    live = usual > _DEAD * np.median(usual)
    looks = [
        sighting_look(reference, aperture, live)
        for reference, aperture in zip(measurements.references, apertures, strict=True)
    ]
    sources = _numbered([tuple(look.stated) for look in looks])
    for source in np.unique(sources):
        own = np.flatnonzero(sources == source).tolist()
        point = best_point([looks[i] for i in own], measurements.fixed, measurements.centre_m)
        for index in own:
            looks[index] = replace(looks[index], point=point)
    return looks


def sighting_look(reference: ReferenceLook, aperture: Aperture, live: Mask) -> Look:
    """One sighting, on the channels marked live."""
    return Look(
        layout=reference.layout,
        commanded_m=reference.commanded_m,
        heading=reference.heading,
        positions_m=aperture.positions_m,
        astray=np.zeros(len(live), dtype=bool),
        stated=reference.point,
        point=reference.point,
        wavenumber=aperture.wavenumber,
        reading=reference.response,
        strength=strength_of(reference.response) * live * (reference.response != 0),
        mixing=aperture.mix(np.eye(len(live), dtype=complex)),
    )


def best_point(looks: Sequence[Look], fixed: Mask, centre_m: Real) -> Real:
    """The point near the stated one from which a source gives the same gains in every layout.

    Across a wide layout, a source that was taken to be far may be many turns of phase off.
    """
    stated, wavenumber = looks[0].stated, looks[0].wavenumber
    if len(looks) < _FEWEST_TO_SEARCH or fixed.all() or not fixed.any():
        return stated
    reach_m = max(float(lengths(look.positions_m - centre_m).max()) for look in looks)
    turn = _SEARCH_STEP_RAD / (wavenumber * reach_m)
    across = turn * np.arange(-_DIRECTION_STEPS, _DIRECTION_STEPS + 1)
    nearer = 2 * turn / reach_m * np.arange(-_RANGE_STEPS, _RANGE_STEPS + 1)
    points = stated + np.stack(np.meshgrid(across, across, nearer), axis=-1).reshape(-1, 3)
    possible = (points[:, 2] >= 0) & (points[:, 2] < 0.7 / reach_m) & (lengths(points) <= 1)
    points = np.vstack([stated, points[possible]])

    ratios = []
    for look in looks:
        wave = Wave(wavenumber, look.positions_m - centre_m, points[:, :2], points[:, 2])
        ratios.append(np.exp(1j * np.angle(look.reading[:, None] / look.mix(wave.response))))
    levels = np.sum(np.array(ratios)[:, fixed] * ratios[0][fixed].conj(), axis=1, keepdims=True)
    agreement = np.abs(np.sum(ratios * np.exp(-1j * np.angle(levels)), axis=0)).sum(axis=0)
    steps = (points - stated) / (turn, turn, 2 * turn / reach_m)
    surprise = np.log1p(steps**2).sum(axis=1)
    return points[(agreement / _SEARCH_NOISE_RAD**2 - surprise).argmax()]


def _numbered(keys: Sequence[tuple[object, ...]]) -> Indices:
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return np.array([numbers[key] for key in keys])
