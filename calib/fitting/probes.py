"""From a folder's probe sweeps to the stages' model, noting what had to be left out."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from calib.coupling import coupling_from_s
from calib.fitting.element import fit_null_reflection
from calib.fitting.positions import SEARCH_RADIUS, Fix, Sighting, locate, require_identifiable
from calib.fitting.stages import PositionFit, fit_stages
from calib.fitting.wavefront import made_spherical
from calib.folder import LAYOUTS, PROBES
from calib.measurements import Flag, Layout, Measurements, reciprocal_s
from fas import InputError, Manifold
from fas.arrays import Mask

_MOST_FREQUENCIES = 5
_FEWEST_TO_OUTVOTE, _SAMPLED_LAYOUTS = 5, 3  # any three probes agree, for a port has three unknowns
_SUSPECT_RAD, _FAR_BETTER = 0.04, 2.0
_FAINT = 0.3  # of the median amplitude: a phase in a pattern's null says nothing of the fit
_ROUGH_TRUST = 1e-3  # of a sweep at a frequency whose coupling was not measured


def fit_probes(measurements: Measurements, frequency_hz: float) -> PositionFit | None:
    """Locate the ports of each layout and fit the stages. None without probes or moving ports."""
    layouts, fixed = measurements.layouts, measurements.fixed
    sweeps = [sweep for layout in layouts for sweep in layout.probes]
    if not sweeps or fixed.all():
        return None
    if not fixed.any():
        raise InputError(
            f"{measurements.name}: every port moves, so none can be the probes' phase reference. "
            f"Keep one port in the same place throughout {LAYOUTS}, or remove {PROBES}."
        )
    commanded_m, wavelength_m = measurements.commanded_m, Manifold(frequency_hz).wavelength_m
    places_m = np.array([sweep.place_m for sweep in sweeps])
    require_identifiable(places_m, commanded_m[:, ~fixed].reshape(-1, 2))

    errors_m, found = np.zeros_like(commanded_m), np.zeros(commanded_m.shape[:2], dtype=bool)
    covariance_m2 = np.zeros((*commanded_m.shape, 2))
    sightings, flags = _without_a_stray_probe(
        _sightings(layouts, frequency_hz), fixed, wavelength_m
    )
    residuals_rad = []
    for row, fix in _fixes(sightings, fixed, wavelength_m).items():
        flags += _flags(layouts[row].name, fix)
        errors_m[row], covariance_m2[row] = fix.positions_m - commanded_m[row], fix.covariance_m2
        found[row] = fix.found
        clear = (sightings[row].strength > _FAINT) & (sightings[row].trust > 0.5)[:, None]
        residuals_rad.append(fix.residuals_rad[clear & ~fix.wild & fix.found])
    _require_found(measurements, found)
    found &= ~fixed

    heading, standby_m = measurements.heading, measurements.standby_m
    stages = fit_stages(
        commanded_m, heading, errors_m, covariance_m2, found, wavelength_m, standby_m
    )
    positions_m = commanded_m + errors_m - stages.residuals_m * ~found[..., None]
    flags += stages.flags(measurements)
    return PositionFit(stages, positions_m, np.concatenate(residuals_rad), tuple(flags))


def _fixes(sightings: dict[int, Sighting], fixed: Mask, wavelength_m: float) -> dict[int, Fix]:
    """Locate each layout. One that is lost has bent the wavefronts, so the rest are done again."""

    def located(some: dict[int, Sighting]) -> dict[int, Fix]:
        return {r: locate(s, fixed, wavelength_m) for r, s in made_spherical(some, fixed).items()}

    fixes = located(sightings)
    sound = {row: sightings[row] for row, fix in fixes.items() if fix.found.any()}
    return fixes | located(sound) if 0 < len(sound) < len(fixes) else fixes


def _without_a_stray_probe(
    sightings: dict[int, Sighting], fixed: Mask, wavelength_m: float
) -> tuple[dict[int, Sighting], list[Flag]]:
    """Drop a probe if the others agree far better without it, as when its place is mistyped."""
    places_m = np.unique(np.concatenate([s.probes_m for s in sightings.values()]), axis=0)
    seen_by_all = [s for s in sightings.values() if all(s.of(p).any() for p in places_m)]

    def misfit_rad(some: Iterable[Sighting]) -> float:
        sizes = (locate(s, fixed, wavelength_m).residuals_rad * s.strength for s in some)
        return float(np.median([np.sqrt(np.mean(size**2)) for size in sizes]))

    samples = seen_by_all[:_SAMPLED_LAYOUTS]
    if len(places_m) < _FEWEST_TO_OUTVOTE or not samples:
        return sightings, []
    if (with_all_rad := misfit_rad(samples)) < _SUSPECT_RAD:
        return sightings, []
    without_rad = [misfit_rad(s.without(place_m) for s in samples) for place_m in places_m]
    best_rad, next_rad = sorted(without_rad)[:2]
    if _FAR_BETTER * best_rad > min(with_all_rad, next_rad):
        return sightings, []
    stray_m = places_m[np.argmin(without_rad)]
    where = ", ".join(f"{coordinate_m * 1e3:.6g}" for coordinate_m in stray_m)
    flag = Flag(
        f"{PROBES}, the probe at ({where}) mm",
        f"Its phases contradict the other probes', which agree to {np.degrees(best_rad):.2g}°. "
        "Check its place.",
    )
    kept = {row: s.without(stray_m) for row, s in sightings.items() if not s.of(stray_m).all()}
    return kept, [flag]


def _sightings(layouts: tuple[Layout, ...], carrier_hz: float) -> dict[int, Sighting]:
    """Each probed layout, by its row, at a few frequencies and with the coupling removed.

    Where the S-parameters do not reach, the carrier's C still tells one wrap from another.
    """
    probed_hz = np.unique([sweep.frequency_hz for layout in layouts for sweep in layout.probes])
    picks = np.linspace(0, len(probed_hz) - 1, _MOST_FREQUENCIES).round().astype(int)
    chosen_hz = {*probed_hz[picks].tolist(), probed_hz[np.abs(probed_hz - carrier_hz).argmin()]}
    couplings = {}
    for frequency_hz in {carrier_hz, *chosen_hz}:
        with suppress(InputError):
            s = reciprocal_s(layouts, frequency_hz)
            couplings[frequency_hz] = coupling_from_s(s, fit_null_reflection(layouts, frequency_hz))

    sightings = {}
    for row, layout in enumerate(layouts):
        if sweeps := [sweep for sweep in layout.probes if sweep.frequency_hz in chosen_hz]:
            places_m, frequencies_hz, s21 = map(np.array, zip(*sweeps, strict=True))
            matrices = [couplings.get(f, couplings[carrier_hz])[row] for f in frequencies_hz]
            incident = np.linalg.solve(matrices, s21[..., None])[..., 0]
            exact = np.isin(frequencies_hz, list(couplings))
            trust = np.where(exact | ~exact.any(), 1.0, _ROUGH_TRUST)
            sightings[row] = Sighting(layout.commanded_m, places_m, frequencies_hz, incident, trust)
    return sightings


def _flags(name: str, fix: Fix) -> list[Flag]:
    flags = []
    if (lost := np.flatnonzero(~fix.found)).size:
        reason = "The probes' phases agree on no position."
        flags.append(Flag(f"{name}, port {', '.join(map(str, lost + 1))}", reason))
    if (wild := fix.wild & fix.found).any():
        worst = np.unravel_index((np.abs(fix.residuals_rad) * wild).argmax(), wild.shape)
        reason = (
            f"{wild.sum()} of its {wild.size} probe phases disagree with the rest; the worst, at "
            f"port {worst[1] + 1}, by {np.degrees(np.abs(fix.residuals_rad[worst])):.0f}°."
        )
        flags.append(Flag(f"{PROBES}, {name}", reason))
    return flags


def _require_found(measurements: Measurements, found: Mask) -> None:
    probed = sum(bool(layout.probes) for layout in measurements.layouts)
    if (lost := np.flatnonzero(2 * found.sum(axis=0) <= probed)).size:
        where = f"within {SEARCH_RADIUS:g} wavelengths of its command. Check that the stages move,"
        if measurements.fixed[lost].any():
            where = f"where {LAYOUTS} has it. Check"
        raise InputError(
            f"{measurements.name}: in most layouts the probes do not find port "
            f"{', '.join(map(str, lost + 1))} {where} the order of the ports, the probes' places, "
            "and that phase falls with distance."
        )
