"""What a fit found, before it is judged."""

from dataclasses import dataclass

import numpy as np

from calib.fitting.adjustment.model_choice import Candidate
from calib.fitting.adjustment.response import Response
from calib.fitting.coupling import CouplingFit
from calib.fitting.stages import PositionFit
from calib.folder.measurements import Measurements
from fas.arrays import Real


@dataclass(frozen=True, eq=False)
class Evidence:
    """A part that the measurements did not allow is None.

    Attributes:
        measurements: Those that were used.
        coupling: The coupling model against each layout.
        positions: Where the ports stood.
        response: The adjustment to the probes and the sightings.
        candidates: The models that were tried on those.
    """

    measurements: Measurements
    coupling: CouplingFit | None
    positions: PositionFit | None
    response: Response | None
    candidates: tuple[Candidate, ...]

    def residuals_rad(self, *, probes: bool) -> Real:
        """What is unexplained of the clear phases of the probes, or else of the sightings; flat."""
        if self.response is None:
            return np.zeros(0)
        adjustment = self.response.adjustment
        wanted = adjustment.clear & (adjustment.looks.is_probe == probes)[:, None]
        return adjustment.residuals.imag[wanted]
