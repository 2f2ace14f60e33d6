"""The whole fit: positions, coupling, the seed state, gains and timing."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import islice

import numpy as np

from calib.calibration import Calibration
from calib.coupling import coupling_from_s
from calib.fitting.element import fit_null_reflection
from calib.fitting.pairs import CouplingFit, fit_coupling, relative_error
from calib.fitting.probes import fit_probes
from calib.fitting.quality import Quality, assess
from calib.fitting.stages import PositionFit
from calib.fitting.survey import survey
from calib.fitting.timing import fit_timing
from calib.measurements import Flag, Measurements, reciprocal_s
from fas import InputError, Manifold
from fas.arrays import Complex

_FEWEST_TO_JUDGE = 4  # layouts
_MOST_LEFT_OUT = 0.25
_REFITS = 3  # in which that many can go, so that the time stays linear in the layouts


@dataclass(frozen=True, eq=False)
class Fit:
    """A calibration, with the evidence for it.

    Attributes:
        calibration: What to store.
        quality: The figures and the verdict.
        measurements: Those that were used.
        coupling: The coupling model against each layout.
        positions: Where the ports stood, if that could be seen.
    """

    calibration: Calibration
    quality: Quality
    measurements: Measurements
    coupling: CouplingFit
    positions: PositionFit | None


def fit_measurements(measurements: Measurements, frequency_hz: float) -> Fit:
    """Fit every model that the measurements allow, leaving out layouts that defy the rest."""
    try:
        measurements, coupling, positions = _fit_layouts(measurements, frequency_hz)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{measurements.name}: an S-matrix is singular, as when a port has no antenna on it."
        ) from None
    fixed, moves = np.flatnonzero(measurements.fixed).tolist(), measurements.moves
    model = coupling.model
    calibration = Calibration(
        frequency_hz=frequency_hz,
        ports=len(measurements.fixed),
        reference_m={row: measurements.commanded_m[0, row] for row in fixed},
        coupling=model,
        trusted_spacing_m=coupling.trusted_spacing_m,
        stages=positions.stages.model if positions else None,
        actuator=None
        if moves is None
        else fit_timing(moves, measurements.ringing, model.wavelength_m),
    )
    calibration, seed_error = _with_parking(calibration, measurements)
    calibration = replace(calibration, gains=_gains(calibration, measurements, coupling))
    quality = assess(calibration, measurements, coupling, positions, seed_error)
    fitted = {"faslab": version("faslab"), "at": datetime.now(UTC).isoformat(timespec="seconds")}
    provenance = {**measurements.provenance, "fitted": fitted}
    calibration = replace(calibration, quality=quality.document(), provenance=provenance)
    return Fit(calibration, quality, measurements, coupling, positions)


def _fit_layouts(
    measurements: Measurements, frequency_hz: float
) -> tuple[Measurements, CouplingFit, PositionFit | None]:
    """A bad layout can make good ones look bad, so only the worst go before each new fit."""
    fewest = max(_FEWEST_TO_JUDGE, math.ceil((1 - _MOST_LEFT_OUT) * len(measurements.layouts)))
    at_once = math.ceil((len(measurements.layouts) - fewest) / _REFITS)
    while True:
        layouts = measurements.layouts
        coupling, positions = _fit_once(measurements, frequency_hz)
        spare = max(min(at_once, len(layouts) - fewest), 0)
        if not (misfits := dict(islice(coupling.misfits(), spare))):
            return measurements, coupling, positions
        flags = (Flag(layouts[row].name, reason) for row, reason in misfits.items())
        measurements = replace(
            measurements,
            layouts=tuple(layout for row, layout in enumerate(layouts) if row not in misfits),
            flags=(*measurements.flags, *flags),
        )


def _fit_once(
    measurements: Measurements, frequency_hz: float
) -> tuple[CouplingFit, PositionFit | None]:
    null = fit_null_reflection(measurements.layouts, frequency_hz)
    measured = coupling_from_s(reciprocal_s(measurements.layouts, frequency_hz), null)
    wavelength_m = Manifold(frequency_hz).wavelength_m
    positions = fit_probes(measurements, frequency_hz)
    positions = positions or survey(measurements, measured, wavelength_m)
    positions_m = positions.positions_m if positions else measurements.commanded_m
    fit = fit_coupling(positions_m, measured, measurements.fixed, wavelength_m)
    return replace(fit, model=replace(fit.model, null_reflection=null)), positions


def _with_parking(
    calibration: Calibration, measurements: Measurements
) -> tuple[Calibration, float | None]:
    """Whichever of disabled and terminated parking predicts the seed state, and its error."""
    if not measurements.seed_states:
        return calibration, None
    candidates = [calibration]
    if measurements.standby_m is not None:
        candidates.append(replace(calibration, terminated_standby_m=measurements.standby_m))
    errors = [_seed_error(candidate, measurements) for candidate in candidates]
    # Parked ports make every frame dearer to compute, so they must clearly be seen.
    best = int(errors[-1] < errors[0] / 2)
    return candidates[best], errors[best]


def _seed_error(calibration: Calibration, measurements: Measurements) -> float:
    errors, manifold = [], calibration.manifold()
    for state in measurements.seed_states:
        s, ports = state.sweep.at(calibration.frequency_hz), len(state.commanded_m)
        measured = coupling_from_s(s, calibration.coupling.null_reflection)
        aperture = manifold.at(state.commanded_m)
        predicted = aperture.mix(np.eye(len(aperture.positions_m), ports, dtype=complex))
        scale = np.vdot(predicted, measured) / np.vdot(predicted, predicted)
        errors.append(relative_error(scale * predicted, measured))
    return float(min(errors))


def _gains(
    calibration: Calibration, measurements: Measurements, coupling: CouplingFit
) -> Complex | None:
    """G from x = G C a, averaged over the reference looks, with a mean power of 1."""
    if not measurements.references:
        return None
    rows = {layout.name: row for row, layout in enumerate(measurements.layouts)}
    ratios = []
    for look in measurements.references:
        aperture = calibration.manifold().at(look.commanded_m)
        if (row := rows.get(look.layout)) is not None:  # what was measured beats the model
            aperture = replace(
                aperture, positions_m=coupling.positions_m[row], mixing=coupling.measured[row]
            )
        ratios.append(look.response / aperture.steering([look.uv])[:, 0])
    gains = np.linalg.svd(ratios)[2][0]
    return np.asarray(gains * np.sqrt(len(gains)) * np.exp(-1j * np.angle(gains.sum())))
