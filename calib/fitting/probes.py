"""A first fix of the ports from a folder's probes, which finds what has to be left out."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from calib.fitting.adjustment.looks import Look, point_of
from calib.fitting.incident_waves import Trace
from calib.fitting.positions import SEARCH_RADIUS, Fix, Probing, locate, require_identifiable
from calib.fitting.stages import PositionFit, fit_stages
from calib.fitting.wavefront import made_spherical
from calib.folder.measurements import Flag, Measurements
from calib.folder.reading import LAYOUTS, PROBES
from fas import InputError, Manifold
from fas.arrays import Mask, Real, lengths

_MOST_FREQUENCIES = 5
_FEWEST_TO_OUTVOTE, _SAMPLED_LAYOUTS = 5, 3  # any three probes agree, for a port has three unknowns
_SUSPECT_RAD, _FAR_BETTER = 0.1, 2.0
_ROUGH_TRUST = 1e-3  # of a sweep at a frequency whose coupling was not measured
_WRAPPED, _LOST_SCATTER = 0.4, 0.3  # wavelengths
_HEIGHTS = np.linspace(-0.5, 0.5, 5)  # wavelengths
_HEIGHT_SUSPECT_RAD, _HEIGHT_BETTER = 0.004, 1.3


@dataclass(frozen=True, eq=False)
class ProbeFix:
    """Where the probes put the ports, if they stand where they are said to.

    Attributes:
        positions: The ports' places, and the stages' model.
        height_m: Roughly how far above z = 0 the ports' phase centres lie.
        sound: By a layout's row and a probe's place, the ports (N,) whose phases can be used.
    """

    positions: PositionFit
    height_m: float
    sound: dict[tuple[float, ...], Mask]

    def looks(
        self, measurements: Measurements, traces: Sequence[Trace], carrier_hz: float
    ) -> list[Look]:
        """The sound readings of some traces, at the carrier."""
        traces = [trace for trace in traces if (trace.row, *trace.place_m) in self.sound]
        single = [trace.at(carrier_hz) for trace in traces]
        probings = made_spherical(
            _probings(measurements, single, self.height_m), measurements.fixed
        )
        looks = []
        for row, probing in probings.items():
            layout = measurements.layouts[row]
            places_m = [trace.place_m for trace in traces if trace.row == row]
            for sweep, place_m in enumerate(places_m):
                point = point_of(place_m, measurements.centre_m)
                look = Look(
                    layout=layout.name,
                    commanded_m=layout.commanded_m,
                    heading=layout.heading,
                    positions_m=self.positions.positions_m[row],
                    astray=self.positions.stages.wild[row],
                    stated=point,
                    point=point,
                    wavenumber=float(probing.wavenumbers[sweep, 0]),
                    reading=probing.incident[sweep],
                    strength=probing.strength[sweep] * self.sound[row, *place_m],
                    moment=(row + 0.5) / len(measurements.layouts) - 0.5,
                )
                looks.append(look)
        return looks


def fix_ports(measurements: Measurements, traces: Sequence[Trace], frequency_hz: float) -> ProbeFix:
    """Locate the ports of each layout, and fit the stages."""
    layouts, fixed = measurements.layouts, measurements.fixed
    if not fixed.any():
        raise InputError(
            f"{measurements.name}: every port moves, so none can be the probes' phase reference. "
            f"Keep one port in the same place throughout {LAYOUTS}, or remove {PROBES}."
        )
    commanded_m, wavelength_m = measurements.commanded_m, Manifold(frequency_hz).wavelength_m
    places_m = np.array([trace.place_m for trace in traces])
    require_identifiable(places_m, commanded_m[:, ~fixed].reshape(-1, 2))
    traces = [trace.thinned(frequency_hz, _MOST_FREQUENCIES) for trace in traces]
    kept, flags = _without_a_stray_probe(measurements, traces, 0.0, wavelength_m)
    height_m = _common_height_m(measurements, kept, wavelength_m)
    if flags:  # a stray probe misleads the search for the height, and a wrong height frames one
        traces, flags = _without_a_stray_probe(measurements, traces, height_m, wavelength_m)

    errors_m, found = np.zeros_like(commanded_m), np.zeros(commanded_m.shape[:2], dtype=bool)
    covariance_m2 = np.zeros((*commanded_m.shape, 2))
    probings = _probings(measurements, traces, height_m)
    fixes = _fixes(probings, fixed, wavelength_m)
    for row, fix in fixes.items():
        if (lost := np.flatnonzero(~fix.found)).size:
            where = f"{layouts[row].name}, port {', '.join(map(str, lost + 1))}"
            flags.append(Flag(where, "The probes' phases agree on no position."))
        errors_m[row], covariance_m2[row] = fix.positions_m - commanded_m[row], fix.covariance_m2
        found[row] = fix.found
    _refuse_lost(measurements, 2 * found.sum(axis=0) <= sum(bool(at.probes) for at in layouts))
    sound = {(t.row, *t.place_m): found[t.row].copy() for t in traces if found[t.row].any()}
    found &= ~fixed

    heading, standby_m = measurements.heading, measurements.standby_m
    stages = fit_stages(
        commanded_m, heading, errors_m, covariance_m2, found, wavelength_m, standby_m
    )
    scatter_m = np.sqrt(
        np.sum(lengths(stages.residuals_m * stages.used[..., None]) ** 2, axis=0) / len(fixes)
    )
    _refuse_lost(measurements, scatter_m > _LOST_SCATTER * wavelength_m)
    positions_m = commanded_m + errors_m - stages.residuals_m * ~found[..., None]
    return ProbeFix(PositionFit(stages, positions_m, tuple(flags)), height_m, sound)


def _fixes(probings: dict[int, Probing], fixed: Mask, wavelength_m: float) -> dict[int, Fix]:
    """Locate each layout, and again any with a port that may be a wrap away from its usual error.

    A layout that is lost has bent the wavefronts, so then all the rest are done again.
    """
    spherical = made_spherical(probings, fixed)
    fixes = {row: locate(probing, fixed, wavelength_m) for row, probing in spherical.items()}
    sound = {row: probings[row] for row, fix in fixes.items() if fix.found.any()}
    if not sound:
        return fixes
    errors_m = {row: fixes[row].positions_m - probings[row].commanded_m for row in sound}
    usual_m = np.median(list(errors_m.values()), axis=0)
    for row, probing in made_spherical(sound, fixed).items():
        wrapped = lengths(errors_m[row] - usual_m).max() > _WRAPPED * wavelength_m
        if wrapped or len(sound) < len(fixes):
            fixes[row] = locate(probing, fixed, wavelength_m, usual_m)
    return fixes


def _common_height_m(
    measurements: Measurements, traces: Sequence[Trace], wavelength_m: float
) -> float:
    """Where the probes agree best. A backplane draws the phase centres down to itself."""
    rows = list(dict.fromkeys(trace.row for trace in traces))[:_SAMPLED_LAYOUTS]
    samples = [trace for trace in traces if trace.row in rows]

    @cache
    def misfit_rad(height: float) -> float:
        probings = _probings(measurements, samples, height * wavelength_m)
        return _misfit_rad(probings.values(), measurements.fixed, wavelength_m)

    if (flat_rad := misfit_rad(0.0)) < _HEIGHT_SUSPECT_RAD:
        return 0.0
    coarse = min(_HEIGHTS, key=misfit_rad)
    pitch = _HEIGHTS[1] - _HEIGHTS[0]
    best = minimize_scalar(
        misfit_rad, bounds=(coarse - pitch, coarse + pitch), options={"xatol": 0.04}
    )
    return float(best.x) * wavelength_m if _HEIGHT_BETTER * best.fun < flat_rad else 0.0


def _without_a_stray_probe(
    measurements: Measurements, traces: Sequence[Trace], height_m: float, wavelength_m: float
) -> tuple[Sequence[Trace], list[Flag]]:
    """Drop a probe if the others agree far better without it, as when its place is mistyped."""
    places_m = np.unique([trace.place_m for trace in traces], axis=0)
    rows, counts = np.unique([trace.row for trace in traces], return_counts=True)
    sampled = rows[counts == len(places_m)][:_SAMPLED_LAYOUTS]

    def misfit_rad(left_out_m: Real | None) -> float:
        kept = [t for t in traces if t.row in sampled and (t.place_m != left_out_m).any()]
        probings = _probings(measurements, kept, height_m)
        return _misfit_rad(probings.values(), measurements.fixed, wavelength_m)

    if len(places_m) < _FEWEST_TO_OUTVOTE or not len(sampled):
        return traces, []
    if (with_all_rad := misfit_rad(None)) < _SUSPECT_RAD:
        return traces, []
    without_rad = [misfit_rad(place_m) for place_m in places_m]
    best_rad, next_rad = sorted(without_rad)[:2]
    if _FAR_BETTER * best_rad > min(with_all_rad, next_rad):
        return traces, []
    stray_m = places_m[np.argmin(without_rad)]
    flag = Flag(
        f"{PROBES}, the probe at {in_words(stray_m)}",
        f"Its phases contradict the other probes', which agree to {np.degrees(best_rad):.2g}°. "
        "Check its place.",
    )
    return [trace for trace in traces if (trace.place_m != stray_m).any()], [flag]


def in_words(place_m: Real) -> str:
    """A place as messages give it."""
    return (
        f"({', '.join(f'{round(coordinate_m * 1e3, 6) + 0:.6g}' for coordinate_m in place_m)}) mm"
    )


def _misfit_rad(probings: Iterable[Probing], fixed: Mask, wavelength_m: float) -> float:
    sizes = (
        locate(p, fixed, wavelength_m, rough=True).residuals_rad * p.strength for p in probings
    )
    return float(np.median([np.sqrt(np.mean(size**2)) for size in sizes]))


def _probings(
    measurements: Measurements, traces: Sequence[Trace], height_m: float
) -> dict[int, Probing]:
    """Each probed layout, by its row, for ports at that height.

    Where the S-parameters do not reach, a sweep still tells one wrap from another.
    """
    by_row = defaultdict(list)
    for trace in traces:
        place_m = _lowered(trace.place_m, height_m)
        for point in zip(trace.frequencies_hz, trace.waves, trace.exact, strict=True):
            by_row[trace.row].append((place_m, *point))
    probings = {}
    for row, sweeps in by_row.items():
        places_m, frequencies_hz, incident, exact = map(np.array, zip(*sweeps, strict=True))
        trust = np.where(exact | ~exact.any(), 1.0, _ROUGH_TRUST)
        commanded_m = measurements.layouts[row].commanded_m
        probings[row] = Probing(commanded_m, places_m, frequencies_hz, incident, trust)
    return probings


def _lowered(place_m: Real, height_m: float) -> Real:
    return np.append(place_m[:2], abs(place_m[2]) - height_m)


def _refuse_lost(measurements: Measurements, is_lost: Mask) -> None:
    if (lost := np.flatnonzero(is_lost)).size:
        where = f"within {SEARCH_RADIUS:g} wavelengths of its command. Check that the stages move,"
        if measurements.fixed[lost].any():
            where = f"where {LAYOUTS} has it. Check"
        raise InputError(
            f"{measurements.name}: in most layouts the probes do not find port "
            f"{', '.join(map(str, lost + 1))} {where} the order of the ports, the probes' places, "
            "and that phase falls with distance."
        )
