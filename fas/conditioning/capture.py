"""One frame's samples, reduced to what the estimator needs."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fas.arrays import Complex
from fas.conditioning.findings import Finding
from fas.estimation.look import Look
from fas.response.manifold import Aperture


def detuned(aperture: Aperture, detuning: float) -> Aperture:
    """The aperture at 1 + `detuning` times its frequency, with the same coupling and gains."""
    if not detuning:
        return aperture
    return replace(aperture, wavelength_m=aperture.wavelength_m / (1 + detuning))


class Band(NamedTuple):
    """A part of the spectrum that the array sees as one frequency.

    Attributes:
        covariance: The mean of x xᴴ over its Fourier coefficients, (N, N).
        n_snapshots: How many independent snapshots that is worth.
        detuning: Its signal's frequency over the centre frequency, less one.
        spread: Its signal's RMS width over the centre frequency.
    """

    covariance: Complex
    n_snapshots: int
    detuning: float = 0.0
    spread: float = 0.0

    def look(self, aperture: Aperture) -> Look:
        """The look of an aperture that is given at the centre frequency."""
        aperture = detuned(aperture, self.detuning)
        spread = self.spread / (1 + self.detuning)
        return Look(aperture, self.covariance, self.n_snapshots, spread=spread)

    def conjugated(self) -> Self:
        """The band of the conjugate samples, whose spectrum is the mirror image."""
        return self._replace(covariance=self.covariance.conj(), detuning=-self.detuning)


@dataclass(frozen=True, eq=False)
class Capture:
    """The conditioned statistics of one frame.

    Attributes:
        whole: All of the band in use.
        bands: Its parts, rising, if the array does not see it as one frequency.
        findings: What the user should be told.
    """

    whole: Band
    bands: tuple[Band, ...] = ()
    findings: tuple[Finding, ...] = ()

    @classmethod
    def left_out(cls, channels: int, finding: Finding) -> Self:
        """A silent frame, in place of one that cannot be used."""
        return cls(Band(np.zeros((channels, channels), complex), 1), findings=(finding,))

    def look(self, aperture: Aperture) -> Look:
        """The look of an aperture that is given at the centre frequency."""
        bands = tuple(band.look(aperture) for band in self.bands)
        return replace(self.whole.look(aperture), bands=bands)

    def conjugated(self) -> Self:
        """The capture of the conjugate samples."""
        bands = tuple(band.conjugated() for band in reversed(self.bands))
        return replace(self, whole=self.whole.conjugated(), bands=bands)
