"""What a calibration leaves unknown of the response, in the form that estimates carry."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calib.models.coupling import distance_band
from calib.models.elements import degree_of, monomials
from fas import Aperture, Wave
from fas.arrays import Complex, Mask, Real, times_each
from fas.geometry import pair_distances
from fas.response.manifold import TAPER

STAGE, CENTRE, CHANNEL, PATTERN = slice(8), slice(8, 11), 11, slice(12, None)
"""Where the errors of one port lie in a mode.

For x and then y, its stage's offset, two strains and backlash; the x, y and z of its phase centre;
the phase of its channel; and the phase coefficients of its pattern. Lengths are in metres.
"""

_PATTERN_SLOPE = 1.0  # nepers for a unit of u or v: that of a dipole 30° off its broadside


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Errors that are the same in every frame, so that no number of snapshots removes them.

    Attributes:
        modes: For each cause, the K independent errors of the fitted figures at one standard
            deviation, (K, N, Q). The outer products of all causes sum to the fit's covariance.
        remainder: The deviation of a port's log gain that no model explained: its real part in
            nepers, and its imaginary part in radians.
        pointing: That of u and of v which sightings showed, beyond all models.
        drift_rad: That of a cable's phase, over as long as the calibration took.
        coupling: That of a pair's coupling K, in each band of distance.
        fixed: The ports that never move, (N,). Their coupling to each other was measured.
        standby_m: Where moves begin, (N, 2), if that is known.
    """

    modes: Mapping[str, Real]
    remainder: complex
    pointing: float
    drift_rad: float
    coupling: Real
    fixed: Mask
    standby_m: Real | None = None

    @property
    def covers_stages(self) -> bool:
        """Whether the uncertainty of the stages' correction is among the modes."""
        return any(modes[..., STAGE].any() for modes in self.modes.values())

    def deviations(self, aperture: Aperture, wave: Wave) -> dict[str, Complex]:
        """Each cause's changes of the steering vectors, (..., K, channels, L).

        They are of first order, and leave out what a misplaced port does to the coupling.
        """
        response = wave.response
        ports = response.shape[-2]
        steering = aperture.mix(response)
        channels = steering.shape[-2]
        each_port = np.eye(len(self.fixed))[:, :ports, None]

        def mixed(log_gains: Complex | Real) -> Complex:
            changes = log_gains * response[..., None, :, :]
            return changes if aperture.mixing is None else times_each(aperture.mixing, changes)

        def turned(phases_rad: Real) -> Complex:
            return 1j * phases_rad[:, :channels, None] * steering[..., None, :, :]

        deviations: dict[str, Complex] = {}
        if self.modes:
            terms = max(modes.shape[-1] for modes in self.modes.values())
            slopes = log_gain_slopes(aperture, wave, terms, self.standby_m)
            for cause, modes in self.modes.items():
                log_gains = (modes[:, :ports].swapaxes(0, 1) @ slopes).swapaxes(-3, -2)
                deviations[cause] = mixed(log_gains) + turned(modes[..., CHANNEL])
        at_each = mixed(each_port)
        parts = self.remainder.real * at_each, 1j * self.remainder.imag * at_each
        deviations["remainder"] = np.concatenate(parts, axis=-3)
        # No calibration knows the transmitter's pattern, or can tell the ports' from the probes'.
        askance = wave.by_port().imag / wave.wavenumber - wave.uv.mT[..., None, :]
        tapers = askance[..., None, :, :, :] * np.eye(response.shape[-1])[:, None, None]
        deviations[TAPER] = mixed(
            _PATTERN_SLOPE * tapers.reshape(*tapers.shape[:-4], -1, *tapers.shape[-2:])
        )
        if self.pointing:
            deviations["pointing"] = mixed(self.pointing * wave.by_source())
        if self.drift_rad:
            deviations["drift"] = turned(self.drift_rad * np.eye(len(self.fixed)))
        if self.coupling.any():
            sizes = self._coupled(aperture) @ each_port[..., 0].T / np.sqrt(2)
            one_part = sizes[..., None, None] * at_each
            deviations["coupling"] = np.concatenate([one_part, 1j * one_part], axis=-3)
        return deviations

    def _coupled(self, aperture: Aperture) -> Real:
        """The size of what the errors of all its pairs add to each port's wave, (..., n)."""
        fixed = self.fixed[: aperture.positions_m.shape[-2]]
        modelled = ~np.outer(fixed, fixed) & ~np.eye(len(fixed), dtype=bool)
        bands = distance_band(pair_distances(aperture.positions_m) / aperture.wavelength_m)
        return np.linalg.norm(self.coupling[bands] * modelled, axis=-1)


def log_gain_slopes(aperture: Aperture, wave: Wave, terms: int, standby_m: Real | None) -> Complex:
    """How a port's wave follows each of a mode's Q = `terms` errors: ∂ log a, (..., n, Q, L)."""
    positions_m = aperture.positions_m
    by_port = wave.by_port().swapaxes(-3, -2)
    levers = np.ones((*positions_m.shape, 4))
    levers[..., 1:3] = positions_m[..., None, :]
    heading = 0.0 if standby_m is None else np.sign(positions_m - standby_m[: by_port.shape[-3]])
    levers[..., 3] = -heading / 2
    by_stage = levers[..., None] * by_port[..., None, :]
    pattern = monomials(local_uv(wave), degree_of(terms - PATTERN.start))

    slopes = np.zeros((*by_port.shape[:-2], terms, by_port.shape[-1]), dtype=complex)
    slopes[..., STAGE, :] = by_stage.reshape(*by_stage.shape[:-3], STAGE.stop, by_stage.shape[-1])
    slopes[..., CENTRE, :] = np.concatenate([by_port, wave.by_height()[..., None, :]], axis=-2)
    slopes[..., PATTERN, :] = 1j * pattern.mT
    return slopes


def local_uv(wave: Wave) -> Real:
    """Each port's own direction to each source, (..., n, L, 2): its phase gradient over k."""
    return wave.by_port().imag.swapaxes(-3, -2).mT / wave.wavenumber
