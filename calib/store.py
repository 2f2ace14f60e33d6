"""A calibration as JSON. A complex number is written as [real, imaginary]."""

import json
import math
import re
from collections.abc import Collection
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from calib.calibration import Calibration
from calib.models.baseline import Baseline
from calib.models.coupling import BAND_EDGES, PairCoupling
from calib.models.elements import Elements, degree_of, exponents
from calib.models.stages import ActuatorTiming, StageErrors, StageModel
from calib.models.uncertainty import PATTERN, Uncertainty
from fas import InputError, Manifold
from fas.arguments import checked
from fas.arrays import Complex, Real
from fasio.files import read_text, write_text

FORMAT_VERSION = 2

_MOST_DISTORTION, _MOST_LOG_GAIN = 0.5, 500.0
_LARGEST = 1e15
_MODE_DIGITS = 4
_MOST_LAYOUTS = 99
_NEW_IN_VERSION_2 = ("elements", "baseline", "uncertainty")
_ROW_OF_NUMBERS = re.compile(r"\[\n[-+.,0-9e\s]+\]")


def save_calibration(calibration: Calibration, path: str | PathLike[str]) -> None:
    """Write a calibration file, atomically."""
    coupling, stages, actuator = calibration.coupling, calibration.stages, calibration.actuator
    elements = calibration.elements
    document = {
        "format_version": FORMAT_VERSION,
        "frequency_hz": calibration.frequency_hz,
        "ports": calibration.ports,
        "quality": calibration.quality,
        "provenance": calibration.provenance,
        "reference": [
            {"port": row + 1, "position_m": place_m}
            for row, place_m in calibration.reference_m.items()
        ],
        "coupling": coupling
        and {
            "coefficients": coupling.coefficients,
            "constant": coupling.constant,
            "closest_m": coupling.closest_m,
            "null_reflection": np.complex128(coupling.null_reflection),
            "trusted_spacing_m": calibration.trusted_spacing_m,
            "terminated_standby_m": calibration.terminated_standby_m,
        },
        "stages": stages and asdict(stages),
        "gains": calibration.gains,
        "actuator": actuator and asdict(actuator),
        "elements": elements
        and {"offsets_m": elements.offsets_m, "coefficients": elements.coefficients},
        "baseline": calibration.baseline and asdict(calibration.baseline),
        "uncertainty": calibration.uncertainty and _uncertainty_table(calibration.uncertainty),
    }
    text = json.dumps(document, indent=1, allow_nan=False, default=_plain)
    write_text(Path(path), _ROW_OF_NUMBERS.sub(lambda row: "".join(row[0].split()), text) + "\n")


@checked
def load_calibration(path: str | PathLike[str]) -> Calibration:
    """Read and check a calibration file."""
    text = read_text(Path(path))
    try:
        return _calibration(json.loads(text), str(path))
    except KeyError as error:
        problem = f"it has no {error}"
    except (ValueError, TypeError, OverflowError, RecursionError, InputError) as error:
        problem = str(error).rstrip(".")
    raise InputError(
        f"{path} is not a usable calibration: {problem}. `faslab fit` writes one from its folder."
    )


def _calibration(document: dict[str, Any], name: str) -> Calibration:
    if not isinstance(document, dict):
        raise ValueError("it is not a JSON object")
    if document.get("kind") == "cable map":
        raise InputError(
            'it maps the cable of a setup with scan = "all", whose frames are saved corrected'
        )
    if document["format_version"] == 1:
        document = document | dict.fromkeys(_NEW_IN_VERSION_2)
    elif document["format_version"] != FORMAT_VERSION:
        raise ValueError(
            f"its format_version is {document['format_version']!r}, and this faslab reads "
            f"1 to {FORMAT_VERSION}; a newer faslab may read it"
        )
    ports, frequency_hz = int(_real(document, "ports")), float(_real(document, "frequency_hz"))
    reference_m = {
        int(_real(entry, "port")) - 1: _real(entry, "position_m", 2)
        for entry in document["reference"]
    }
    if not all(0 <= row < ports for row in reference_m):
        raise ValueError(f"a reference port is not one of 1 to {ports}")
    coupling, stages, actuator = document["coupling"], document["stages"], document["actuator"]
    elements, uncertainty = document["elements"], document["uncertainty"]
    wavelength_m = Manifold(frequency_hz).wavelength_m
    calibration = Calibration(
        frequency_hz=frequency_hz,
        ports=ports,
        reference_m=reference_m,
        coupling=None,
        stages=None if stages is None else _stages(stages, ports),
        gains=None if document["gains"] is None else _complex(document, "gains", ports),
        actuator=None if actuator is None else _actuator(actuator),
        quality=dict(document["quality"]),
        provenance=dict(document["provenance"]),
        name=name,
        elements=None if elements is None else _elements(elements, ports, wavelength_m),
        baseline=None if document["baseline"] is None else _baseline(document["baseline"], ports),
        uncertainty=None if uncertainty is None else _uncertainty(uncertainty, ports, reference_m),
    )
    if coupling is None:
        return calibration
    return replace(
        calibration,
        coupling=_coupling(coupling, ports, wavelength_m),
        trusted_spacing_m=float(_real(coupling, "trusted_spacing_m")),
        terminated_standby_m=_layout(coupling, "terminated_standby_m", ports),
    )


def _coupling(table: dict[str, Any], ports: int, wavelength_m: float) -> PairCoupling:
    coefficients = _complex(table, "coefficients", None, None)
    constant, closest_m = _complex(table, "constant", ports, ports), _real(table, "closest_m")
    if coefficients.shape[1] % 2 == 0 or closest_m <= 0 or np.linalg.cond(constant) > 1e6:
        raise ValueError("its coupling model is not one that a fit can give")
    null_reflection = complex(_complex(table, "null_reflection"))
    return PairCoupling(wavelength_m, coefficients, constant, float(closest_m), null_reflection)


def _stages(table: dict[str, Any], ports: int) -> StageModel:
    errors, std = (
        StageErrors(
            _real(table[key], "offset_m", ports, 2),
            _real(table[key], "distortion", ports, 2, 2),
            _real(table[key], "backlash_m", ports, 2),
        )
        for key in ("errors", "std")
    )
    if np.abs(errors.distortion).max() > _MOST_DISTORTION:
        raise ValueError(f"a stage's distortion exceeds {_MOST_DISTORTION}")
    return StageModel(
        errors,
        std,
        _real(table, "repeatability_m2", ports, 2, 2),
        _real(table, "uncertainty_m2", ports, 2, 2),
        _layout(table, "standby_m", ports),
    )


def _elements(table: dict[str, Any], ports: int, wavelength_m: float) -> Elements:
    coefficients = _complex(table, "coefficients", ports, None)
    if (
        not _is_polynomial(coefficients.shape[1], 1)
        or np.abs(coefficients).sum(1).max() > _MOST_LOG_GAIN
    ):
        raise ValueError("its patterns are not ones that a fit can give")
    return Elements(2 * math.pi / wavelength_m, _real(table, "offsets_m", ports, 3), coefficients)


def _baseline(table: dict[str, Any], ports: int) -> Baseline:
    layouts_m, probes_m = (
        _real(table, "layouts_m", None, ports, 2),
        _real(table, "probes_m", None, 3),
    )
    paths = _complex(table, "paths", len(layouts_m), ports, len(probes_m))
    if not 2 <= (scheduled := int(_real(table, "scheduled"))) <= _MOST_LAYOUTS:
        raise ValueError(f"its baseline is not from 2 to {_MOST_LAYOUTS} layouts")
    return Baseline(scheduled, layouts_m, probes_m, paths)


def _uncertainty_table(uncertainty: Uncertainty) -> dict[str, Any]:
    rounded = np.vectorize(lambda value: float(f"{value:.{_MODE_DIGITS}g}"))
    return {
        "remainder": np.complex128(uncertainty.remainder),
        "pointing": uncertainty.pointing,
        "drift_rad": uncertainty.drift_rad,
        "coupling": uncertainty.coupling,
        "standby_m": uncertainty.standby_m,
        "modes": {cause: rounded(modes) for cause, modes in uncertainty.modes.items()},
    }


def _uncertainty(table: dict[str, Any], ports: int, fixed: Collection[int]) -> Uncertainty:
    modes = {
        cause: _real(table["modes"], cause, None, ports, None) for cause in dict(table["modes"])
    }
    widths = {some.shape[-1] - PATTERN.start for some in modes.values()}
    coupling = _real(table, "coupling", None)
    if len(widths) > 1 or not all(_is_polynomial(width, 0) for width in widths):
        raise ValueError("its modes are not ones that a fit can give")
    if len(coupling) not in (0, len(BAND_EDGES) + 1):
        raise ValueError("its coupling errors are not one for each band of distance")
    return Uncertainty(
        modes=modes,
        remainder=complex(_complex(table, "remainder")),
        pointing=float(_real(table, "pointing")),
        drift_rad=float(_real(table, "drift_rad")),
        coupling=coupling,
        fixed=np.isin(np.arange(ports), list(fixed)),
        standby_m=_layout(table, "standby_m", ports),
    )


def _is_polynomial(terms: int, least_degree: int) -> bool:
    """Whether a whole polynomial of u and v has so many terms."""
    degree = degree_of(max(terms, 0))
    return degree >= least_degree and len(exponents(degree)) == terms


def _actuator(table: dict[str, Any]) -> ActuatorTiming:
    return ActuatorTiming(
        speed_m_s=float(_real(table, "speed_m_s")),
        acceleration_m_s2=float(_real(table, "acceleration_m_s2")),
        latency_s=float(_real(table, "latency_s")),
        settling_s=None if table["settling_s"] is None else float(_real(table, "settling_s")),
    )


def _layout(table: dict[str, Any], key: str, ports: int) -> Real | None:
    return None if table[key] is None else _real(table, key, ports, 2)


def _complex(table: dict[str, Any], key: str, *shape: int | None) -> Complex:
    return np.asarray(_real(table, key, *shape, 2) @ (1, 1j))


def _real(table: dict[str, Any], key: str, *shape: int | None) -> Real:
    """Finite numbers of a shape in which None stands for any length."""
    values = np.array(table[key])
    fits = values.ndim == len(shape) and all(
        wanted in (None, found) for wanted, found in zip(shape, values.shape, strict=True)
    )
    if not fits or values.dtype.kind not in "if" or not (np.abs(values) < _LARGEST).all():
        size = " × ".join(str(length or "any") for length in shape)
        raise ValueError(f"{key} should be {f'{size} finite numbers' if shape else 'a number'}")
    return values.astype(float)


def _plain(value: Any) -> Any:
    if np.iscomplexobj(value):
        value = np.stack([value.real, value.imag], axis=-1)
    return value.tolist()
