"""The error that a calibration leaves in a direction, cause by cause."""

import math
from typing import NamedTuple

import numpy as np

from calib.calibration import Calibration
from calib.fitting.grading.evidence import Evidence
from fas import Aperture, uv_from_angles
from fas.arrays import Real, adjoint
from fas.directions.angles import unit_vectors

_LAYOUTS = 3
_SKY_UV = uv_from_angles(45 * np.sqrt(np.linspace(0.03, 1, 16)), 137.5 * np.arange(16))
_LOWEST = 0.2  # the least w at which an error is projected onto the sky
_CAUSES = {
    "positions": (
        "the stages' scatter",
        "Stiffen the stages, or widen the layout. With no probes, add some.",
    ),
    "calibration": (
        "the fit's own uncertainty",
        "Measure more layouts, probes or sightings, and keep the reference's echoes down.",
    ),
    "probe_survey": (
        "the probes' places",
        "Survey the probes better, and say how well in calibration.probe_uncertainty.",
    ),
    "reference_survey": (
        "the reference's direction and range",
        "Sight the reference in several layouts without moving it, or survey it better and give "
        "its range.",
    ),
    "remainder": (
        "what no model explains",
        "Put absorber on the nearest walls, and use antennas that are more alike.",
    ),
    "pointing": (
        "the sightings' scatter in direction",
        "Check the turntable's readings, and put absorber on the nearest walls.",
    ),
    "drift": (
        "the cables' drift",
        "Let the bench warm up, use phase-stable cables, and refresh the gains with faslab verify.",
    ),
    "coupling": ("the coupling model", "Measure more layouts, or keep the ports further apart."),
}


class Share(NamedTuple):
    """One cause, the RMS error on the sky that it gives, its name in words, and what to do."""

    cause: str
    error_deg: float
    meaning: str
    remedy: str


def budget(calibration: Calibration, evidence: Evidence) -> tuple[Share, ...]:
    """The shares of a lone, far source's error in the widest layouts, largest first.

    A small change δa of the steering vector a moves the estimate by Re(DᴴD)⁻¹ Re(Dᴴ δa), where D
    holds the slopes of a along u and v, less their parts along a. Directions are those sighted if
    sightings alone placed the ports, and else spread to 45° from broadside.
    """
    uv = _SKY_UV
    looks = evidence.response.adjustment.looks if evidence.response else None
    if looks and looks.spans_the_sky and not looks.has_probes:
        uv = looks.sighted_uv
    apertures = _widest(calibration, evidence)
    each = [_variances(aperture, uv) for aperture in apertures]
    shares = [
        Share(cause, math.degrees(np.mean([of[cause] for of in each]) ** 0.5), *_CAUSES[cause])
        for cause in each[0]
        if cause in _CAUSES  # the others act on near sources only
    ]
    return tuple(sorted((s for s in shares if s.error_deg), key=lambda share: -share.error_deg))


def lobe_deg(calibration: Calibration, evidence: Evidence) -> float:
    """The radius of those layouts' main lobe at broadside, by which an error is large or small."""
    radii = [min(aperture.lobe_radius, 1.0) for aperture in _widest(calibration, evidence)]
    return math.degrees(np.mean(radii))


def _widest(calibration: Calibration, evidence: Evidence) -> list[Aperture]:
    apertures = map(calibration.manifold().at, evidence.measurements.commanded_m)
    return sorted(apertures, key=lambda aperture: aperture.lobe_radius)[:_LAYOUTS]


def _variances(aperture: Aperture, uv: Real) -> dict[str, float]:
    """Each cause's mean squared angle, over directions (D, 2) taken one at a time."""
    wave = aperture.wave(uv[:, None])
    changes = dict(aperture.uncertainty(wave)) if aperture.uncertainty else {}
    shifts_m = aperture.error_modes / aperture.wavenumber
    scattered = np.einsum("kna,danl->dknl", shifts_m, wave.by_port()) * wave.response[:, None]
    changes["positions"] = aperture.mix(scattered)

    steering = aperture.mix(wave.response)
    slopes = aperture.mix((wave.by_source() * wave.response[:, None])[..., 0].mT)
    slopes = slopes - steering @ (np.linalg.pinv(steering) @ slopes)
    gain = np.linalg.pinv((adjoint(slopes) @ slopes).real, rcond=1e-6) @ adjoint(slopes)
    tilt = uv / unit_vectors(uv)[:, 2:].clip(_LOWEST)  # −∂w / ∂(u, v)
    variances = {}
    for cause, change in changes.items():
        errors = (gain @ change[..., 0].mT).real
        squares = np.sum(errors**2) + np.sum((tilt[:, None] @ errors) ** 2)
        variances[cause] = float(squares / len(uv))
    return variances
