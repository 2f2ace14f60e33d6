"""The [calibration] table: how to calibrate the bench, and the calibration to use."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from calib.cable.cable_map import CableMap
from calib.folder.measurements import Tolerances
from calib.store import load_calibration
from fas import Manifold
from fas.arrays import Real
from faslab.setup.quantities import Angle, Coordinate, Frequency, Length, PositiveLength
from faslab.setup.section import Count, Number, Section, or_word
from faslab.setup.tables.array import ArraySection

# Above the region's centre and beyond its corners, in units of its longer side.
_DEFAULT_PROBES = np.array(
    [(0.0, 0.0, 1.6), (-1.0, -0.9, 1.2), (1.0, -0.8, 1.1), (0.9, 1.0, 1.3), (-0.8, 1.0, 1.2)]
)

Place = tuple[Coordinate, Coordinate, Coordinate]


class CalibrationSection(Section):
    """`probes_m` is None for the default probes; `paths` and `reference` are None for "none"."""

    file: Path | None = None
    layouts: Annotated[Count, Field(ge=2, le=99)] = 12
    probes_m: Annotated[tuple[Place, ...], Field(max_length=32)] | None = None
    paths: Annotated[Literal["standards"] | Path | None, or_word("none")] = "standards"
    reference: Annotated[tuple[Number, Number] | None, or_word("none")] = (0.0, 0.0)
    reference_range_m: Annotated[PositiveLength | None, or_word("far")] = None
    probe_uncertainty_m: PositiveLength = Tolerances.probe_m
    direction_uncertainty_deg: Annotated[Angle, Field(gt=0, le=10)] = Tolerances.direction_deg
    range_uncertainty_m: PositiveLength = Tolerances.range_m
    flex_uncertainty_deg: Annotated[Angle, Field(ge=0, le=30)] | None = None
    strain_uncertainty: Annotated[Number, Field(ge=0, le=0.05)] | None = None
    height_uncertainty_m: Length | None = None
    span: Annotated[Number, Field(ge=0.04, le=0.5)] = 0.2
    if_bandwidth_hz: Frequency = 1e3
    power_dbm: Annotated[Number, Field(ge=-90, le=20)] = 0.0

    def manifold(self, array: ArraySection) -> Manifold:
        """The array's response as calibrated in `file`, or else the ideal one."""
        if self.file is None:
            return Manifold(array.frequency_hz)
        if array.scan == "all":
            return CableMap.load(self.file, array.frequency_hz, array.region_m).manifold()
        calibration = load_calibration(self.file)
        calibration.require_for("the setup", array.frequency_hz, array.antennas().standby_m)
        return calibration.manifold()

    @property
    def tolerances(self) -> Tolerances:
        """How well the probes and the reference are placed."""
        return Tolerances(
            self.probe_uncertainty_m, self.direction_uncertainty_deg, self.range_uncertainty_m
        )

    def probe_places_m(self, region_m: tuple[float, float]) -> Real:
        """Where the probe antennas stand, (P, 3). They follow the ports on the switch."""
        if self.probes_m is not None:
            return np.reshape(self.probes_m, (-1, 3))
        return np.asarray(max(region_m) * _DEFAULT_PROBES + np.append(region_m, 0.0) / 2)

    @field_validator("file", "paths")
    @classmethod
    def _beside_the_setup(cls, value: Any, info: ValidationInfo) -> Any:
        return (
            (info.context or {}).get("folder", Path()) / value if isinstance(value, Path) else value
        )

    @model_validator(mode="after")
    def _is_in_view(self) -> Self:
        if self.reference is not None and math.hypot(*self.reference) >= 1:
            raise ValueError("reference, a direction [u, v], must have u² + v² below 1")
        if any(z_m == 0 for _, _, z_m in self.probes_m or ()):
            raise ValueError("probes must stand clear of the array's plane, where the ports move")
        return self
