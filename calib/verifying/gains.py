"""The receiver's channels, from how sightings of the reference differ from their prediction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib.calibration import Calibration
from calib.fitting.adjustment.looks import Look, Looks, best_point, sighting_look
from calib.fitting.adjustment.model_choice import choose
from calib.fitting.adjustment.response import Response
from calib.folder.measurements import ReferenceLook, Tolerances
from calib.models.uncertainty import CHANNEL
from calib.verifying.findings import Finding, gain_findings, phase_limits_rad
from fas.arrays import Complex, Mask, Real

_DEAD = 0.1  # of a channel's calibrated amplitude


@dataclass(frozen=True, eq=False)
class GainChange:
    """How a calibration's gains have changed.

    Attributes:
        calibration: The calibration.
        factors: What each gain has to be multiplied by, (N,).
        modes: The errors of their phases, by cause, as in `Uncertainty`.
    """

    calibration: Calibration
    factors: Complex
    modes: dict[str, Real]

    @property
    def findings(self) -> list[Finding]:
        """The channels whose change is beyond chance."""
        return list(gain_findings("channel", self.factors, self._deviations_rad))

    @property
    def limit_rad(self) -> float:
        """The least change of phase that would show in any live channel."""
        return float(phase_limits_rad(self._deviations_rad)[self._live].max())

    @property
    def all_live(self) -> bool:
        """Whether every channel still hears."""
        return bool(np.abs(self.factors).min() > _DEAD * np.median(np.abs(self.factors)))

    @property
    def _live(self) -> Mask:
        return _heard(self.calibration) & (self.factors != 0)

    def applied(self) -> Calibration:
        """The calibration with the new gains. Their errors are added to those that it had."""
        old, uncertainty = self.calibration, self.calibration.uncertainty
        gains = self.factors * (1.0 if old.gains is None else old.gains)
        if uncertainty is not None:
            modes = dict(uncertainty.modes)
            width = max(some.shape[-1] for some in (*modes.values(), *self.modes.values()))
            for cause, new in self.modes.items():
                new = np.pad(new, ((0, 0), (0, 0), (0, width - new.shape[-1])))
                modes[cause] = np.concatenate([modes.get(cause, new[:0]), new])
            uncertainty = replace(uncertainty, modes=modes)
        return replace(
            old, gains=gains / np.sqrt(np.mean(np.abs(gains) ** 2)), uncertainty=uncertainty
        )

    @property
    def _deviations_rad(self) -> Real:
        """The calibration's own gains are taken to be as unsure as these."""
        variances = sum(np.sum(modes[..., CHANNEL] ** 2, axis=0) for modes in self.modes.values())
        uncertainty = self.calibration.uncertainty
        return np.sqrt(2 * variances + (uncertainty.drift_rad if uncertainty else 0.0) ** 2)


def compare_gains(
    calibration: Calibration, references: Sequence[ReferenceLook], tolerances: Tolerances
) -> GainChange:
    """Fit a factor on each gain, and where the source stands this time."""
    fixed = np.isin(np.arange(calibration.ports), list(calibration.reference_m))
    centre_m = references[0].commanded_m[fixed | ~fixed.any()].mean(axis=0)
    looks = [_look(calibration, reference, centre_m) for reference in references]
    point = best_point(looks, fixed, centre_m)
    each = [replace(look, point=point) for look in looks]
    treatments = {"": Looks(each, fixed, centre_m, calibration.wavelength_m)}
    response = Response(choose(treatments, tolerances, fit_ports=False)[0], None)
    assert response.gains is not None
    factors = np.where(_heard(calibration), response.gains, np.median(np.abs(response.gains)))
    return GainChange(calibration, factors, dict(response.uncertainty(np.zeros(0)).modes))


def _look(calibration: Calibration, reference: ReferenceLook, centre_m: Real) -> Look:
    """A sighting whose mixing holds all that is calibrated, so that only the change is left."""
    aperture = calibration.manifold().at(reference.commanded_m, centre_m)
    bare = replace(aperture, heights_m=None, pattern=None)
    own = aperture.wave(reference.point[None]).response / bare.wave(reference.point[None]).response
    heard = _heard(calibration)
    mixing = aperture.mix(np.diag(own[:, 0])) + np.diag(~heard)
    return sighting_look(reference, replace(bare, mixing=mixing), heard)


def _heard(calibration: Calibration) -> Mask:
    """The channels that were live when it was made."""
    return np.ones(calibration.ports, bool) if calibration.gains is None else calibration.gains != 0
