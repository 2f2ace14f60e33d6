"""A fitted calibration, and the manifold that it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calib.models.baseline import Baseline
from calib.models.coupling import MeasuredCoupling, PairCoupling, coupling_from_s
from calib.models.elements import Elements
from calib.models.stages import ActuatorTiming, StageModel
from calib.models.uncertainty import Uncertainty
from fas import InputError, Manifold
from fas.arrays import Complex, Real, lengths
from fas.geometry import SPEED_OF_LIGHT_M_S
from fas.presenting import Presentable

_SAME_FREQUENCY = 1e-4
_SAME_PLACE = 0.01  # wavelengths


@dataclass(frozen=True, eq=False)
class Calibration(Presentable):
    """What is known of one array at one frequency. A part that was not measured is None.

    Attributes:
        frequency_hz: The carrier.
        ports: N.
        reference_m: Where the ports that never move stand, by their rows in the layout.
        coupling: The model of C(R).
        trusted_spacing_m: The distance between two ports below which that model is not sure.
        stages: The stages' errors.
        gains: Each receiver channel's complex gain, (N,).
        terminated_standby_m: The standby layout (N, 2), if parked ports go on scattering.
        actuator: How fast the actuators are.
        quality: How well the models fit, and the verdict.
        provenance: What was measured, with what, and when.
        name: What to call it in messages.
        elements: The antennas' phase centres and patterns.
        baseline: What `faslab verify` compares the bench with.
        uncertainty: What is not known of all this.
    """

    frequency_hz: float
    ports: int
    reference_m: Mapping[int, Real]
    coupling: PairCoupling | None
    trusted_spacing_m: float = 0.0
    stages: StageModel | None = None
    gains: Complex | None = None
    terminated_standby_m: Real | None = None
    actuator: ActuatorTiming | None = None
    quality: Mapping[str, Any] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)
    name: str = "the calibration"
    elements: Elements | None = None
    baseline: Baseline | None = None
    uncertainty: Uncertainty | None = None

    def manifold(self, s: Complex | None = None) -> Manifold:
        """The calibrated response. Given one layout's S-matrix, that replaces the model of C."""
        manifold = Manifold(
            self.frequency_hz,
            coupling=self.coupling,
            gains=self.gains,
            positions=self.stages,
            position_covariance_m2=self._position_covariance_m2,
            terminated_standby_m=self.terminated_standby_m,
            trusted_spacing_m=self.trusted_spacing_m,
            heights_m=None if self.elements is None else self.elements.offsets_m[:, 2],
            pattern=self.elements,
            uncertainty=self.uncertainty,
        )
        if s is None:
            return manifold
        if self.coupling is None:
            raise InputError(
                f"{self.name} was fitted to sightings alone, so it holds what they showed of the "
                "coupling. An S-matrix would remove that twice; leave one of them out."
            )
        measured = MeasuredCoupling(coupling_from_s(s, self.coupling.null_reflection))
        return replace(manifold, coupling=measured, terminated_standby_m=None)

    def require_for(
        self, what: str, frequency_hz: float, layout_m: Real, *, or_seed: bool = False
    ) -> None:
        """Raise InputError unless this is a calibration of `what`, an array at `layout_m`.

        With `or_seed`, the layout may also be that of the ports that never move, alone.
        """
        if abs(frequency_hz / self.frequency_hz - 1) > _SAME_FREQUENCY:
            raise InputError(
                f"{self.name} is for {self.frequency_hz / 1e9:.6g} GHz, but {what} is at "
                f"{frequency_hz / 1e9:.6g} GHz. Calibrate or fit at that frequency."
            )
        is_seed = or_seed and sorted(self.reference_m) == list(range(len(layout_m)))
        if len(layout_m) != self.ports and not is_seed:
            raise InputError(
                f"{self.name} is for {self.ports} ports, but {what} has {len(layout_m)}. "
                "Use this array's own calibration."
            )
        for row, place_m in self.reference_m.items():
            if (off_m := lengths(layout_m[row] - place_m)) > _SAME_PLACE * self.wavelength_m:
                x_mm, y_mm = np.multiply(place_m, 1e3)
                raise InputError(
                    f"{self.name} was made with port {row + 1} fixed at ({x_mm:.1f}, {y_mm:.1f}) "
                    f"mm, but {what} has it {off_m * 1e3:.3g} mm from there. Use the same ports "
                    "and coordinates, or calibrate again."
                )

    @property
    def caution(self) -> str | None:
        """What to tell whoever uses it, if its own fit judged it poor."""
        if self.quality.get("grade") != "poor":
            return None
        return f"{self.name} was graded poor when it was fitted; see its report"

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength."""
        return SPEED_OF_LIGHT_M_S / self.frequency_hz

    @property
    def _position_covariance_m2(self) -> Real | None:
        """What each frame has to allow for, beyond what `uncertainty` holds."""
        if self.stages is None:
            return None
        if self.uncertainty is not None and self.uncertainty.covers_stages:
            return self.stages.repeatability_m2
        return self.stages.covariance_m2
