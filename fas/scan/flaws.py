"""What is not known of a scanning antenna's cable and stage, and what that does to readings."""

from dataclasses import dataclass

import numpy as np

from fas.arrays import Complex, Mask, Real
from fas.response.manifold import Aperture, Manifold
from fas.response.wave import Wave

_OBLIQUE = 0.1  # in u and v: a near source's direction differs from place to place
_LEAST_MODE = 1e-5  # of the kernel's variance


@dataclass(frozen=True)
class ScanTolerance:
    """Standard deviations of what is not known of the moving antenna's cable and stage.

    Attributes:
        flex_rad: Of the cable's phase over the region, as far as it is a smooth function of place.
        flex_length_m: The distance over which that phase is correlated.
        hysteresis_rad: Of the cable's phase from one visit of a place to the next.
        play_m: Of the antenna's place along each axis, from backlash and ringing.
        strain: Of each axis's scale, and of its skew in radians.
        height_m: Of the antenna's phase centre above the plane from which directions are seen.
    """

    flex_rad: float = 0.0
    flex_length_m: float = 1.0
    hysteresis_rad: float = 0.0
    play_m: float = 0.0
    strain: float = 0.0
    height_m: float = 0.0

    def scatter_rad2(self, manifold: Manifold, uv: Real | None) -> float:
        """The variance of the phase that is new at each stop, for sources in directions (L, 2).

        A displacement d turns the phase by k d·(u, v). With no directions, any is allowed for.
        """
        covariance_m2 = self.play_m**2 * np.eye(2)
        if manifold.position_covariance_m2 is not None:
            covariance_m2 = covariance_m2 + manifold.position_covariance_m2[-1]
        uv = np.eye(2) if uv is None or not len(uv) else uv
        along_m2 = np.vecdot(uv @ covariance_m2, uv).mean() + _OBLIQUE**2 * np.trace(covariance_m2)
        return float(self.hysteresis_rad**2 + along_m2 * (2 * np.pi / manifold.wavelength_m) ** 2)

    def flex_modes_rad(self, positions_m: Real) -> Real:
        """Independent phase errors (K, n) at positions (n, 2), from a Gaussian kernel.

        Over a square of side `flex_length_m`, they vary about their mean by `flex_rad`.
        """
        apart = (positions_m[:, None] - positions_m) / self.flex_length_m
        variances, modes = np.linalg.eigh(np.exp(-np.vecdot(apart, apart) / 2))
        kept = variances > _LEAST_MODE * len(positions_m)
        varying_share = 0.146  # one less the kernel's mean over that square
        return np.asarray(
            self.flex_rad * (modes[:, kept] * np.sqrt(variances[kept] / varying_share)).T
        )

    def deviations(self, aperture: Aperture, visited: Mask, wave: Wave) -> dict[str, Complex]:
        """As `ResponseUncertainty` has them, for the ports that are `visited` places, (N,)."""
        log_gains: dict[str, Complex] = {}
        if self.flex_rad:
            modes_rad = self.flex_modes_rad(aperture.positions_m) * visited
            log_gains["cable"] = 1j * modes_rad[..., None]
        if self.strain:
            levers_m = self.strain * (aperture.positions_m - aperture.centre_m).T * visited
            by_strain = wave.by_port()[..., None, :, :] * levers_m[..., None]
            log_gains["stage"] = by_strain.reshape(*by_strain.shape[:-4], 4, *by_strain.shape[-2:])
        if self.height_m:
            log_gains["height"] = (
                self.height_m * wave.by_height()[..., None, :, :] * visited[:, None]
            )
        response = wave.response[..., None, :, :]
        return {cause: aperture.mix(gain * response) for cause, gain in log_gains.items()}
