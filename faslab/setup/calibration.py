"""The [calibration] table: how to calibrate the bench, and the calibration to use."""

import numpy as np

from fas.arrays import Real
from faslab.setup.quantities import Coordinate
from faslab.setup.section import Section

# Above the region's centre and beyond its corners, in units of its longer side.
_DEFAULT_PROBES = np.array(
    [(0.0, 0.0, 1.6), (-1.0, -0.9, 1.2), (1.0, -0.8, 1.1), (0.9, 1.0, 1.3), (-0.8, 1.0, 1.2)]
)


class CalibrationSection(Section):
    """Calibration settings. `probes_m` is None for the emulator's default probes."""

    probes_m: tuple[tuple[Coordinate, Coordinate, Coordinate], ...] | None = None

    def probe_places_m(self, region_m: tuple[float, float]) -> Real:
        """Where the probe antennas stand, (P, 3). They follow the ports on the switch."""
        if self.probes_m is not None:
            return np.reshape(self.probes_m, (-1, 3))
        return np.asarray(max(region_m) * _DEFAULT_PROBES + np.append(region_m, 0.0) / 2)
