"""From a folder's probe sweeps to the stages' model, noting what had to be left out."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from calib.coupling import coupling_from_s
from calib.fitting.element import fit_null_reflection
from calib.fitting.positions import SEARCH_RADIUS, Fix, Sighting, locate, require_identifiable
from calib.fitting.stages import StageFit, fit_stages
from calib.fitting.wavefront import made_spherical
from calib.folder import LAYOUTS, PROBES
from calib.measurements import Flag, Layout, Measurements
from fas import InputError, Manifold
from fas.arrays import Mask, Real, lengths

_MOST_FREQUENCIES = 5
_FAINT = 0.3  # of the median amplitude: a phase in a pattern's null says nothing of the fit
_ROUGH_TRUST = 1e-3  # of a sweep at a frequency whose coupling was not measured


@dataclass(frozen=True, eq=False)
class ProbeFit:
    """The stages as the probes saw them.

    Attributes:
        stages: Their model.
        positions_m: The best knowledge of where the ports stood in each layout, (L, N, 2).
        residuals_rad: What the positions leave unexplained of the clear phases, flat.
        flags: What was left out.
    """

    stages: StageFit
    positions_m: Real
    residuals_rad: Real
    flags: tuple[Flag, ...]


def fit_probes(measurements: Measurements, frequency_hz: float) -> ProbeFit | None:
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
    flags: list[Flag] = []
    residuals_rad = []
    for row, sighting in made_spherical(_sightings(layouts, frequency_hz), fixed).items():
        fix = locate(sighting, fixed, wavelength_m)
        errors_m[row], covariance_m2[row] = fix.positions_m - commanded_m[row], fix.covariance_m2
        found[row] = fix.found
        clear = (sighting.strength > _FAINT) & (sighting.trust > 0.5)[:, None]
        residuals_rad.append(fix.residuals_rad[clear & ~fix.wild])
        flags += _flags(layouts[row].name, fix)
    _require_found(measurements, found)
    found &= ~fixed

    heading = np.array([layout.heading for layout in layouts])
    stages = fit_stages(
        commanded_m, heading, errors_m, covariance_m2, found, wavelength_m, measurements.standby_m
    )
    for row, port in np.argwhere(stages.wild):
        off_mm = lengths(stages.residuals_m[row, port]) * 1e3
        reason = f"It stood {off_mm:.2g} mm from where its stage's other layouts put it."
        flags.append(Flag(f"{layouts[row].name}, port {port + 1}", reason))
    positions_m = commanded_m + errors_m - stages.residuals_m * ~found[..., None]
    return ProbeFit(stages, positions_m, np.concatenate(residuals_rad), tuple(flags))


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
            s = np.array([layout.sweep.at(frequency_hz) for layout in layouts])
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
