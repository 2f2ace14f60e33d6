"""The whole fit: positions, coupling, the seed state, the response to sources, and timing."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import islice
from typing import NamedTuple

import numpy as np

from calib.calibration import Calibration
from calib.fitting.adjustment.looks import MOST_SIGHTINGS, Look, Looks, sighting_looks
from calib.fitting.adjustment.model_choice import choose
from calib.fitting.adjustment.response import Response
from calib.fitting.coupling import fit_coupling, relative_error
from calib.fitting.grading.evidence import Evidence
from calib.fitting.grading.quality import Quality, assess
from calib.fitting.grading.remarks import wild_probe_phases, wild_sightings
from calib.fitting.incident_waves import Trace, incident_traces, with_paths_of, without_echoes
from calib.fitting.null_reflection import fit_null_reflection, steadiest_null
from calib.fitting.probes import ProbeFix, fix_ports
from calib.fitting.stages import PositionFit, StageFit
from calib.fitting.survey import survey
from calib.fitting.timing import fit_timing
from calib.folder.measurements import Flag, Measurements, reciprocal_s
from calib.models.coupling import coupling_from_s
from calib.models.uncertainty import Uncertainty
from fas import Aperture, InputError, Manifold
from fas.arrays import Real

_FEWEST_TO_JUDGE = 4  # layouts
_MOST_LEFT_OUT = 0.25
_REFITS = 3  # in which that many can go, so that the time stays linear in the layouts
_AS_READ, _WITHOUT_ECHOES = "readings as taken", "echoes removed"


@dataclass(frozen=True, eq=False)
class Fit(Evidence):
    """The evidence, the `calibration` to store, and the figures and verdict of its `quality`."""

    calibration: Calibration
    quality: Quality


class _Probed(NamedTuple):
    """The probes' fix of the ports, and their traces under each treatment."""

    fix: ProbeFix
    treatments: dict[str, list[Trace]]


def fit_measurements(measurements: Measurements, frequency_hz: float) -> Fit:
    """Fit every model that the measurements allow, leaving out those that defy the rest."""
    try:
        evidence = _without_bad_layouts(measurements, frequency_hz)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{measurements.name}: an S-matrix is singular, as when a port has no antenna on it."
        ) from None
    calibration, seed_error = _with_parking(_calibration(evidence, frequency_hz), measurements)
    if measurements.moves is not None:
        timing = fit_timing(measurements.moves, measurements.ringing, calibration.wavelength_m)
        calibration = replace(calibration, actuator=timing)
    quality = assess(calibration, evidence, seed_error)
    fitted = {"faslab": version("faslab"), "at": datetime.now(UTC).isoformat(timespec="seconds")}
    provenance = {**measurements.provenance, "fitted": fitted}
    calibration = replace(calibration, quality=quality.document(), provenance=provenance)
    return Fit(**vars(evidence), calibration=calibration, quality=quality)


def _without_bad_layouts(measurements: Measurements, frequency_hz: float) -> Evidence:
    """A bad layout can make good ones look bad, so only the worst go before each new fit."""
    fewest = max(_FEWEST_TO_JUDGE, math.ceil((1 - _MOST_LEFT_OUT) * len(measurements.layouts)))
    at_once = math.ceil((len(measurements.layouts) - fewest) / _REFITS)
    while True:
        layouts = measurements.layouts
        evidence = _fit_once(measurements, frequency_hz)
        spare = max(min(at_once, len(layouts) - fewest), 0)
        misfits = dict(islice(evidence.coupling.misfits(), spare)) if evidence.coupling else {}
        if not misfits:
            return evidence
        flags = (Flag(layouts[row].name, reason) for row, reason in misfits.items())
        measurements = replace(
            measurements,
            layouts=tuple(layout for row, layout in enumerate(layouts) if row not in misfits),
            flags=(*measurements.flags, *flags),
        )


def _fit_once(measurements: Measurements, frequency_hz: float) -> Evidence:
    """First guesses at the positions and the coupling, and from those the adjustment."""
    coupling = positions = probed = None
    if measurements.layouts:
        null = _null_reflection(measurements, frequency_hz)
        measured = coupling_from_s(reciprocal_s(measurements.layouts, frequency_hz), null)
        wavelength_m = Manifold(frequency_hz).wavelength_m
        probed = _probed(measurements, frequency_hz, null)
        positions = probed.fix.positions if probed else survey(measurements, measured, wavelength_m)
        positions_m = positions.positions_m if positions else measurements.commanded_m
        # With probes it is fitted again, and until then only a sighting in no layout needs it.
        rough = bool(probed) and all(
            at.layout in measurements.names for at in measurements.references
        )
        coupling = fit_coupling(
            positions_m, measured, measurements.fixed, wavelength_m, null, rough=rough
        )
    first = Evidence(measurements, coupling, positions, None, ())
    if probed or measurements.references:
        return _with_response(first, probed, frequency_hz)
    return first


def _null_reflection(measurements: Measurements, frequency_hz: float) -> complex:
    """ν. Echoes ripple the probes' amplitudes as a wrong ν does, so they go first if they can."""
    layouts = measurements.layouts
    rough = steadiest_null(reciprocal_s(layouts, frequency_hz))[0]
    if gated := without_echoes(incident_traces(layouts, frequency_hz, rough), frequency_hz):
        layouts = with_paths_of(gated, layouts, frequency_hz, rough)
    return fit_null_reflection(layouts, frequency_hz)


def _probed(measurements: Measurements, frequency_hz: float, null: complex) -> _Probed | None:
    if measurements.fixed.all() or not any(layout.probes for layout in measurements.layouts):
        return None
    traces = incident_traces(measurements.layouts, frequency_hz, null)
    gated = without_echoes(traces, frequency_hz)
    treatments = {_AS_READ: traces} | ({_WITHOUT_ECHOES: gated} if gated else {})
    return _Probed(fix_ports(measurements, gated or traces, frequency_hz), treatments)


def _with_response(evidence: Evidence, probed: _Probed | None, frequency_hz: float) -> Evidence:
    """Adjust everything to the probes and the sightings, again if some of those are wild."""
    measurements, coupling = evidence.measurements, evidence.coupling
    probes: dict[str, list[Look]] = {_AS_READ: []}
    if probed:
        probes = {
            name: probed.fix.looks(measurements, traces, frequency_hz)
            for name, traces in probed.treatments.items()
        }
    sightings = sighting_looks(measurements, _sighted_apertures(evidence, frequency_hz))
    if len(sightings) > MOST_SIGHTINGS:
        chosen = np.random.default_rng(0).choice(len(sightings), MOST_SIGHTINGS, replace=False)
        sightings = [sightings[index] for index in sorted(chosen)]
    none = Looks(
        each=(),
        fixed=measurements.fixed,
        centre_m=measurements.centre_m,
        wavelength_m=Manifold(frequency_hz).wavelength_m,
        height_m=probed.fix.height_m if probed else 0.0,
    )
    for last in (False, True):
        treatments = {name: replace(none, each=[*sightings, *own]) for name, own in probes.items()}
        fit_ports = treatments[_AS_READ].shows_geometry or coupling is None
        adjustment, candidates = choose(treatments, measurements.tolerances, fit_ports=fit_ports)
        if last or not (wild := wild_sightings(adjustment)):
            break
        sightings = [look for index, look in enumerate(sightings) if index not in wild]
        measurements = replace(measurements, flags=(*measurements.flags, *wild.values()))

    response = Response(adjustment, measurements.standby_m)
    positions = _adjusted(evidence.positions, response, measurements)
    if coupling and positions and probed:
        model = coupling.model
        coupling = fit_coupling(
            positions.positions_m,
            coupling.measured,
            coupling.fixed,
            model.wavelength_m,
            model.null_reflection,
        )
    return Evidence(measurements, coupling, positions, response, candidates)


def _sighted_apertures(evidence: Evidence, frequency_hz: float) -> list[Aperture]:
    """What is known so far of each sighting's layout. A measured coupling beats the model."""
    measurements, coupling = evidence.measurements, evidence.coupling
    manifold = _calibration(evidence, frequency_hz).manifold()
    apertures = []
    for look in measurements.references:
        aperture = manifold.at(look.commanded_m)
        if coupling and look.layout in measurements.names:
            row = measurements.names.index(look.layout)
            aperture = replace(
                aperture, positions_m=coupling.positions_m[row], mixing=coupling.measured[row]
            )
        apertures.append(aperture)
    return apertures


def _adjusted(
    first: PositionFit | None, response: Response, measurements: Measurements
) -> PositionFit | None:
    """The first fix of the ports, with the adjustment's figures if it has any."""
    if response.stages is None:
        return first
    commanded_m, positions_m = measurements.commanded_m, response.positions_m(measurements)
    errors_m = positions_m - commanded_m
    residuals_m = errors_m - response.stages.errors.error_m(commanded_m, measurements.heading)
    moving = np.tile(~measurements.fixed, (len(commanded_m), 1))
    used, wild = (first.stages.used, first.stages.wild) if first else (moving, moving & False)
    stages = StageFit(response.stages, commanded_m, errors_m, residuals_m, used, wild)
    # A poor survey can make a sound position look wild at first.
    stages = stages.confirmed(response.adjustment.looks.wavelength_m)
    flags = (*(first.flags if first else ()), *wild_probe_phases(response.adjustment))
    return PositionFit(stages, positions_m, flags)


def _calibration(evidence: Evidence, frequency_hz: float) -> Calibration:
    measurements, coupling, response = evidence.measurements, evidence.coupling, evidence.response
    fixed = measurements.fixed
    spreads: Real = coupling.spreads if coupling else np.zeros(0)
    unadjusted = Uncertainty({}, 0j, 0.0, 0.0, spreads, fixed)
    return Calibration(
        frequency_hz=frequency_hz,
        ports=len(fixed),
        reference_m={
            row: measurements.commanded_m[0, row] for row in np.flatnonzero(fixed).tolist()
        },
        coupling=coupling.model if coupling else None,
        trusted_spacing_m=coupling.trusted_spacing_m if coupling else 0.0,
        stages=evidence.positions.stages.model if evidence.positions else None,
        gains=response.gains if response else None,
        elements=response.elements if response else None,
        uncertainty=response.uncertainty(spreads) if response else unadjusted,
    )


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
    assert calibration.coupling is not None
    errors, manifold = [], replace(calibration, gains=None).manifold()
    for state in measurements.seed_states:
        s, ports = state.sweep.at(calibration.frequency_hz), len(state.commanded_m)
        measured = coupling_from_s(s, calibration.coupling.null_reflection)
        aperture = manifold.at(state.commanded_m)
        predicted = aperture.mix(np.eye(len(aperture.positions_m), ports, dtype=complex))
        scale = np.vdot(predicted, measured) / np.vdot(predicted, predicted)
        errors.append(relative_error(scale * predicted, measured))
    return float(min(errors))
