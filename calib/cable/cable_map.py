"""The fitted phase of a scanning antenna's cable, and its file."""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.polynomial.legendre import legvander2d
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fas import InputError, Manifold
from fas.arrays import Complex, Real, phasors
from fasio.files import read_text, write_text

_DEGREE = 4
_IS_TERM = np.add.outer(range(_DEGREE + 1), range(_DEGREE + 1)).ravel() <= _DEGREE
_TERMS = int(_IS_TERM.sum())
_SAME_FREQUENCY = 1e-4

_Positive = Annotated[float, Field(gt=0, le=1e15)]
_Phase = Annotated[float, Field(ge=-1e6, le=1e6)]


class CableMap(BaseModel):
    """The phase one way along the cable, as a polynomial of the commanded place.

    As a manifold's coupling, it is a gain on the last antenna that depends on where that stands.

    Attributes:
        frequency_hz: The carrier.
        region_m: The width and height that were surveyed.
        coefficients_rad: Of the products of Legendre polynomials in x and y, up to degree four.
        flex_rad: The RMS of that phase over the survey, about its mean.
        scatter_rad: The RMS error with which the fit predicts a reading that it was not given.
        drift_rad_s: The steady drift during the survey.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format_version: Literal[1] = 1
    kind: Literal["cable map"]
    frequency_hz: _Positive
    region_m: tuple[_Positive, _Positive]
    coefficients_rad: Annotated[tuple[_Phase, ...], Field(min_length=_TERMS, max_length=_TERMS)]
    flex_rad: Annotated[_Phase, Field(ge=0)]
    scatter_rad: Annotated[_Phase, Field(ge=0)]
    drift_rad_s: _Phase

    @classmethod
    def fitted(
        cls,
        frequency_hz: float,
        region_m: tuple[float, float],
        places_m: Real,
        times_s: Real,
        reflections: Complex,
    ) -> Self:
        """From a short's reflections (n,) at places (n, 2). They have passed the cable twice."""
        phases_rad = np.unwrap(np.angle(reflections)) / 2
        basis = _basis(places_m, region_m)
        design = np.column_stack([basis, times_s - times_s.mean()])
        inverse = np.linalg.pinv(design)
        solution = inverse @ (phases_rad - phases_rad.mean())
        residuals_rad = phases_rad - phases_rad.mean() - design @ solution
        left_out_rad = residuals_rad / (1 - np.vecdot(design, inverse.T))
        return cls(
            kind="cable map",
            frequency_hz=frequency_hz,
            region_m=region_m,
            coefficients_rad=tuple(solution[:-1].tolist()),
            flex_rad=float(np.std(basis @ solution[:-1])),
            scatter_rad=float(np.sqrt(np.mean(left_out_rad**2))),
            drift_rad_s=float(solution[-1]),
        )

    @classmethod
    def load(cls, path: Path, frequency_hz: float, region_m: tuple[float, float]) -> Self:
        """Read a file, if it is the map of a bench with this carrier and region."""
        try:
            found = cls.model_validate_json(read_text(path))
        except ValidationError as error:
            problem = error.errors()[0]
            where = ".".join(map(str, problem["loc"])) or "the file"
            raise InputError(
                f"{path} is not the map of a scan's cable ({where}: {problem['msg']}). "
                '`faslab calibrate` writes one for a setup with scan = "all".'
            ) from None
        if abs(frequency_hz / found.frequency_hz - 1) > _SAME_FREQUENCY:
            raise InputError(
                f"{path} is for {found.frequency_hz / 1e9:.6g} GHz, but the setup is at "
                f"{frequency_hz / 1e9:.6g} GHz. Calibrate at that frequency."
            )
        if (np.divide(region_m, found.region_m) > 1 + 1e-6).any():
            width_mm, height_mm = np.multiply(found.region_m, 1e3)
            raise InputError(
                f"{path} covers {width_mm:.4g} × {height_mm:.4g} mm, which is less than the "
                "setup's region. Calibrate again."
            )
        return found

    def save(self, path: Path) -> None:
        """Write it, atomically."""
        write_text(path, self.model_dump_json(indent=1) + "\n")

    def manifold(self) -> Manifold:
        """The response of the bench's antennas."""
        return Manifold(self.frequency_hz, coupling=self)

    def phase_rad(self, places_m: Real) -> Real:
        """The phase (...) at places (..., 2)."""
        return np.asarray(_basis(places_m, self.region_m) @ self.coefficients_rad)

    def matrix(self, positions_m: Real) -> Complex:
        """C(R), (..., N, N): the identity, but for the last antenna's phase."""
        gains = np.ones(positions_m.shape[:-1], dtype=complex)
        gains[..., -1:] = phasors(self.phase_rad(positions_m[..., -1:, :]))
        return np.asarray(gains[..., None] * np.eye(positions_m.shape[-2]))

    def pullback(self, positions_m: Real, sensitivity: Complex) -> Real:
        """Zero: a known phase does not change what a place is worth to a design."""
        return np.zeros_like(positions_m)


def _basis(places_m: Real, region_m: tuple[float, float]) -> Real:
    x, y = np.moveaxis(2 * places_m / region_m - 1, -1, 0)
    return np.asarray(legvander2d(x, y, [_DEGREE, _DEGREE])[..., _IS_TERM])
