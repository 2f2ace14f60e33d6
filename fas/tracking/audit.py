"""The checks that are too dear for every look: errors that stay, and the seed's own view."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fas.arrays import Complex, Real, lengths
from fas.estimation.fitting.fit import Fit
from fas.estimation.fitting.likelihood import Likelihood, stiffened
from fas.estimation.fitting.sensitivity import calibration_excess, sensitivity
from fas.estimation.fitting.state import State
from fas.estimation.look import Look
from fas.response.manifold import TAPER, Aperture
from fas.response.wave import Wave
from fas.tracking.reading import Reading, expand

_ALLOWED_DEVIATIONS = 3.0
_DISSENT_NATS = 15.0


@dataclass(frozen=True, eq=False)
class Audit:
    """A closer look at one reading.

    Attributes:
        reading: It was made without the aperture's stated errors.
        aperture: With them: those of its calibration, and of where its ports stopped.
        finds_range: Whether the sources' ranges are free.
        seed: The seed's part of the look, if it keeps watch.
    """

    reading: Reading
    aperture: Aperture
    finds_range: bool
    seed: Look | None = None

    @cached_property
    def allowance(self) -> float:
        """The most, in nats, that the stated errors are likely to leave unexplained."""
        mean, variance = (0.0, 0.0) if self._fit is None else calibration_excess(self._fit)
        return float(np.sum(mean + _ALLOWED_DEVIATIONS * np.sqrt(variance)))

    @cached_property
    def seed_dissents(self) -> bool:
        """Whether the seed, which has no grating lobes, puts a source outside its present lobe."""
        fit, seed, count = self.reading.fit, self.seed, self.reading.count
        if fit is None or seed is None or count >= seed.aperture.channels:
            return False
        hosts = fit.likelihood.hosts
        likelihood = Likelihood((State.of(seed, count),), count, ranged=True, hosts=hosts)
        local = expand(likelihood, fit.parameters[0])
        rows = np.arange(3 * count).reshape(count, 3)[:, :2].ravel()
        hessian = stiffened(local.hessian[np.ix_(rows, rows)]) + np.eye(len(rows))
        step = np.linalg.solve(hessian, local.gradient[rows])
        gain = float(step @ local.gradient[rows]) / 2
        dimensions = max(count * (seed.aperture.channels - count - 1), 1)
        widening = max((local.cost - gain - float(likelihood.floor[0])) / dimensions, 1.0)
        is_outside = lengths(step.reshape(count, 2)).max() > self.aperture.lobe_radius
        return bool(is_outside and gain > _DISSENT_NATS * widening)

    def biases(self, widening: float) -> list[Real]:
        """For each path of the fit, the covariance (3, 3) of all its errors but the noise.

        A misfit of `widening` times the noise may last as long as the layout, so all of it counts.
        """
        if self._fit is None:
            return []
        likelihood = self._fit.likelihood
        rows = np.arange(3 * likelihood.paths)
        total = np.zeros((len(rows), len(rows)))
        if widening > 1 or likelihood.finest.aperture.uncertainty:
            parts = sensitivity(self._fit).covariances(
                rows, likelihood.pinned, np.array([widening])
            )
            total = sum((part[0] for cause, part in parts.items() if cause != "noise"), total)
        return [total[first : first + 3, first : first + 3] for first in rows[::3]]

    @cached_property
    def _fit(self) -> Fit | None:
        """The reading's fit, with the errors that it leaves in."""
        fit, aperture = self.reading.fit, self.aperture
        if fit is None:
            return None
        if aperture.uncertainty or aperture.position_covariance_m2 is not None:
            aperture = replace(aperture, uncertainty=partial(_deviations, aperture))
        states = (replace(fit.likelihood.finest, aperture=aperture),)
        pinned = () if self.finds_range else tuple(range(fit.likelihood.count))
        return replace(fit, likelihood=replace(fit.likelihood, states=states, pinned=pinned))


def _deviations(aperture: Aperture, wave: Wave) -> Mapping[str, Complex]:
    """A frame fits a taper and the ports' position errors. A track only carries them, as biases."""
    deviations = dict(aperture.uncertainty(wave)) if aperture.uncertainty else {}
    if TAPER in deviations:
        deviations["unfitted taper"] = deviations.pop(TAPER)
    if len(aperture.error_modes):
        modes_m = aperture.error_modes / aperture.wavenumber
        slopes = (modes_m.mT[..., None] * wave.by_port()[..., None, :, :, :]).sum(axis=-3)
        deviations["stops"] = aperture.mix(slopes * wave.response[..., None, :, :])
    return deviations
