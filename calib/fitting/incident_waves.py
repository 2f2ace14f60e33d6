"""What each probe sent to the ports: its paths with the coupling, and the echoes, taken out."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import polynomial

from calib.fitting.echoes import FEWEST_POINTS, direct_waves
from calib.fitting.null_reflection import steadiest_null
from calib.fitting.positions import sight_lines
from calib.folder.measurements import Layout, ProbeSweep, reciprocal_s
from fas import InputError
from fas.arrays import Complex, Mask, Real
from fas.geometry import SPEED_OF_LIGHT_M_S, pair_distances

_BESIDE = 0.02  # of the carrier: where the trend of S is taken
_NEAR = 0.025  # of the carrier: the points that stand for it
_NARROWEST = 0.05  # of the carrier: the least span in which echoes are looked for


@dataclass(frozen=True, eq=False)
class Trace:
    """The waves from one probe at the ports of one layout.

    Attributes:
        row: The layout's index.
        place_m: The probe's stated place, (3,).
        frequencies_hz: Rising, (F,).
        waves: (F, N).
        exact: Where the coupling was measured rather than extrapolated, (F,).
        ranges_m: From the probe to where the ports were commanded, (N,).
    """

    row: int
    place_m: Real
    frequencies_hz: Real
    waves: Complex
    exact: Mask
    ranges_m: Real

    @property
    def straight(self) -> Complex:
        """The phase factors of the straight lines, (F, N)."""
        return _delayed(self.frequencies_hz[:, None], self.ranges_m)

    def near(self, carrier_hz: float) -> Mask:
        """The points (F,) that lie about the carrier, or else about the one nearest to it."""
        apart_hz = np.abs(self.frequencies_hz - carrier_hz)
        return apart_hz <= apart_hz.min() + _NEAR * carrier_hz

    def only(self, points: Mask) -> Self:
        """The points marked."""
        return replace(
            self,
            frequencies_hz=self.frequencies_hz[points],
            waves=self.waves[points],
            exact=self.exact[points],
        )

    def thinned(self, carrier_hz: float, count: int) -> Self:
        """So many points across the sweep, and the one nearest to the carrier."""
        points = np.zeros(len(self.exact), dtype=bool)
        points[np.linspace(0, len(points) - 1, count).round().astype(int)] = True
        points[np.abs(self.frequencies_hz - carrier_hz).argmin()] = True
        return self.only(points)

    def at(self, carrier_hz: float) -> Self:
        """One point: the trend of those nearby, at the carrier or as close as the sweep goes."""
        near = self.only(self.near(carrier_hz))
        frequency_hz = np.clip([carrier_hz], near.frequencies_hz[0], near.frequencies_hz[-1])
        detuning = near.frequencies_hz / frequency_hz - 1
        aligned = near.waves / near.straight
        # The probe's cable turns all the ports alike, by another angle at each frequency.
        common = aligned @ aligned[np.abs(detuning).argmin()].conj()
        aligned *= np.exp(-1j * np.angle(common))[:, None]
        line = polynomial.polyfit(detuning, aligned, min(len(detuning) - 1, 1))
        waves = line[:1] * _delayed(frequency_hz, self.ranges_m)
        return replace(self, frequencies_hz=frequency_hz, waves=waves, exact=np.array([True]))


def incident_traces(layouts: Sequence[Layout], carrier_hz: float, null: complex) -> list[Trace]:
    """Each probe's paths s in each layout, as (I − S/ν)⁻¹ s. ν is `null` at the carrier."""
    beside_hz = carrier_hz * (1 + _BESIDE * np.array([-1, 1]))
    turn_rad_hz = 0.0  # of ν, as behind a cable that is common to all ports
    with suppress(InputError):
        below, above = (steadiest_null(reciprocal_s(layouts, hz))[0] for hz in beside_hz)
        turn_rad_hz = float(np.angle(above / below) / np.ptp(beside_hz))

    traces = []
    for row, layout in enumerate(layouts):
        probed_hz = np.unique([sweep.frequency_hz for sweep in layout.probes])
        loaded = {}
        for hz in {carrier_hz, *beside_hz.tolist(), *probed_hz.tolist()}:
            with suppress(InputError):
                s = reciprocal_s([layout], hz)[0]
                s /= null * np.exp(1j * turn_rad_hz * (hz - carrier_hz))
                loaded[hz] = np.linalg.inv(np.eye(len(s)) - s)
        by_place = defaultdict(list)
        for sweep in sorted(layout.probes, key=lambda sweep: sweep.frequency_hz):
            by_place[tuple(sweep.place_m)].append(sweep)
        matrices = _extended(loaded, probed_hz, layout.commanded_m)
        for place_m, sweeps in by_place.items():
            frequencies_hz = np.array([sweep.frequency_hz for sweep in sweeps])
            waves = np.array([matrices[sweep.frequency_hz] @ sweep.s21 for sweep in sweeps])
            ranges_m = sight_lines(layout.commanded_m, np.array([place_m]))[0][:, 0]
            exact = np.isin(frequencies_hz, list(loaded))
            traces.append(Trace(row, np.array(place_m), frequencies_hz, waves, exact, ranges_m))
    return traces


def without_echoes(traces: Sequence[Trace], carrier_hz: float) -> list[Trace] | None:
    """The direct waves about the carrier. None if no probe was swept widely enough to tell."""
    alike = defaultdict(list)
    for index, trace in enumerate(traces):
        hz = trace.frequencies_hz
        wide = hz[0] <= carrier_hz <= hz[-1] and np.ptp(hz) >= _NARROWEST * carrier_hz
        if wide and len(hz) >= FEWEST_POINTS:
            alike[(*trace.place_m, *hz)].append(index)
    gated = list(traces)
    for indices in alike.values():
        aligned = np.concatenate([(traces[i].waves / traces[i].straight).T for i in indices])
        direct = direct_waves(traces[indices[0]].frequencies_hz, aligned, carrier_hz)
        for index, waves in zip(indices, np.split(direct, len(indices)), strict=True):
            trace = traces[index]
            smooth = replace(trace, waves=waves.T * trace.straight, exact=np.ones_like(trace.exact))
            gated[index] = smooth.only(trace.near(carrier_hz))
    return gated if alike else None


def with_paths_of(
    traces: Sequence[Trace], layouts: Sequence[Layout], carrier_hz: float, null: complex
) -> tuple[Layout, ...]:
    """The layouts, with the probes' paths at the carrier that traces made with `null` stand for."""
    s = reciprocal_s(layouts, carrier_hz) / null
    sweeps = defaultdict(list)
    for trace in (trace.at(carrier_hz) for trace in traces):
        s21 = trace.waves[0] - s[trace.row] @ trace.waves[0]
        sweeps[trace.row].append(ProbeSweep(trace.place_m, float(trace.frequencies_hz[0]), s21))
    return tuple(replace(layout, probes=tuple(sweeps[row])) for row, layout in enumerate(layouts))


def _extended(
    loaded: dict[float, Complex], wanted_hz: Real, positions_m: Real
) -> dict[float, Complex]:
    """Matrices at more frequencies. Without its pair's delay, each entry is nearly linear."""
    distances_m = np.nan_to_num(pair_distances(positions_m), posinf=0.0)
    known_hz = np.array(list(loaded))
    centre_hz = known_hz.mean()
    steady = [(matrix / _delayed(hz, distances_m)).ravel() for hz, matrix in loaded.items()]
    line = polynomial.polyfit(known_hz / centre_hz - 1, steady, min(len(loaded) - 1, 1))
    return {
        hz: polynomial.polyval(hz / centre_hz - 1, line).reshape(distances_m.shape)
        * _delayed(hz, distances_m)
        for hz in wanted_hz.tolist()
    } | loaded


def _delayed(frequency_hz: Real | float, path_m: Real) -> Complex:
    return np.exp(-2j * np.pi / SPEED_OF_LIGHT_M_S * frequency_hz * path_m)
