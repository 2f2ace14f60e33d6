"""A calibration as JSON. A complex number is written as [real, imaginary]."""

import json
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from calib.calibration import Calibration
from calib.coupling import PairCoupling
from calib.stages import ActuatorTiming, StageErrors, StageModel
from fas import InputError, Manifold
from fas.arrays import Complex, Real
from hil.files import read_text, write_text

FORMAT_VERSION = 1

_MOST_DISTORTION = 0.5
_LARGEST = 1e15


def save_calibration(calibration: Calibration, path: str | PathLike[str]) -> None:
    """Write a calibration file, atomically."""
    coupling, stages, actuator = calibration.coupling, calibration.stages, calibration.actuator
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
        "coupling": {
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
    }
    write_text(Path(path), json.dumps(document, indent=1, allow_nan=False, default=_plain) + "\n")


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
    if document["format_version"] != FORMAT_VERSION:
        raise ValueError(
            f"its format_version is {document['format_version']!r}, and this faslab reads "
            f"{FORMAT_VERSION}; a newer faslab may read it"
        )
    ports, frequency_hz = int(_real(document, "ports")), float(_real(document, "frequency_hz"))
    reference_m = {
        int(_real(entry, "port")) - 1: _real(entry, "position_m", 2)
        for entry in document["reference"]
    }
    if not all(0 <= row < ports for row in reference_m):
        raise ValueError(f"a reference port is not one of 1 to {ports}")
    coupling, stages, actuator = document["coupling"], document["stages"], document["actuator"]
    return Calibration(
        frequency_hz=frequency_hz,
        ports=ports,
        reference_m=reference_m,
        coupling=_coupling(coupling, ports, Manifold(frequency_hz).wavelength_m),
        trusted_spacing_m=float(_real(coupling, "trusted_spacing_m")),
        stages=None if stages is None else _stages(stages, ports),
        gains=None if document["gains"] is None else _complex(document, "gains", ports),
        terminated_standby_m=_layout(coupling, "terminated_standby_m", ports),
        actuator=None if actuator is None else _actuator(actuator),
        quality=dict(document["quality"]),
        provenance=dict(document["provenance"]),
        name=name,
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
