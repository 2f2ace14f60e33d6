"""From the stops of a tour to one look, which the estimator and the bounds take like any other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fas.arrays import Complex, Real, adjoint, phasors
from fas.estimation.look import Look
from fas.response.manifold import Aperture, Manifold
from fas.scan.flaws import ScanTolerance
from fas.scan.phase_reference import Referenced
from fas.scan.places import places_aperture, without_pickup
from fas.sources import Sources

_DRIFT_PRIOR = 4.0  # the variance of a tour's drift in log gain; it counts only in a deep fade
_UNSTEADY = 0.1  # of the drift: how far a warm-up as long as the tour bows from a straight line
_TINY = 1e-200


class Stop(NamedTuple):
    """Samples (A, T) of all the antennas, where they stood (A, 2), and the samples' mean time."""

    samples: Complex
    layout_m: Real
    time_s: float


class Drift(NamedTuple):
    """How the moving antenna's log gain changed between two visits of a place, and the variance."""

    log_gain: complex
    variance: float

    @property
    def phase_deg(self) -> float:
        """The change of phase."""
        return float(np.degrees(self.log_gain.imag))

    @property
    def std_deg(self) -> float:
        """Its standard deviation."""
        return float(np.degrees(np.sqrt(self.variance / 2)))


class ScanLook(NamedTuple):
    """A tour as one look, as snapshots (N, T) less the drift, and the drift if it was measured."""

    look: Look
    snapshots: Complex
    drift: Drift | None


@dataclass(frozen=True, eq=False)
class ScannedArray:
    """Antennas of which the last visits the ports' places. Any others are its phase reference.

    Attributes:
        manifold: That of the antennas.
        centre_m: The seed's centre.
        fixed_ports: The seed's ports if they are the fixed antennas, or else zero.
        most_sources: The most waveforms that the reference is split into.
        tolerance: What is not known of the cable and the stage.
    """

    manifold: Manifold
    centre_m: Real
    fixed_ports: int = 0
    most_sources: int = 1
    tolerance: ScanTolerance = field(default_factory=ScanTolerance)

    def seed_look(self, stops: Sequence[Stop]) -> ScanLook:
        """The seed alone: that of the one stop at home if it is fixed, or else its own tour."""
        if not self.fixed_ports:
            return self.look(stops)
        samples, layout_m, _ = stops[0]
        aperture = self.manifold.at(layout_m, self.centre_m)
        if aperture.mixing is None:
            aperture = self.manifold.at(layout_m[:-1], self.centre_m)
        else:
            aperture = aperture.only(np.arange(len(layout_m)) < self.fixed_ports)
        return ScanLook(Look.from_snapshots(aperture, samples[:-1]), samples[:-1], None)

    def look(
        self,
        stops: Sequence[Stop],
        revisit: Stop | None = None,
        uv: Real | None = None,
        noise: float | None = None,
    ) -> ScanLook:
        """Every port's place as one look.

        The readings B (N, L) have noise of covariance σ² C: each one's own, and what the drift's
        correction leaves. The look is whitened by W = (T C)^(-1/2), which its aperture carries as
        a mixing. Its covariance is W B Bᴴ Wᴴ + σ² I, so a fit is generalised least squares and
        the aperture's FIM is that of the whole scan.

        Args:
            stops: In the order of the ports. The first is at home, which is port 1's place, or
                no port's if the seed is fixed.
            revisit: The last stop, at home again. The drift is taken as nearly steady until then.
            uv: Roughly where the sources are, (L, 2), which decides the harm of a misplaced stop.
            noise: Its power in one sample, if that is not to be measured.
        """
        visits = [*stops, revisit] if revisit else stops
        coupled = [self.manifold.at(stop.layout_m, self.centre_m) for stop in visits]
        apart = without_pickup(coupled)
        samples = list(map(_remixed, (stop.samples for stop in visits), coupled, apart))
        referenced = Referenced.of(samples, self.most_sources)
        home = len(stops[0].layout_m) - 1
        readings, snapshots = referenced.readings.copy(), referenced.snapshots.copy()
        noise = noise or max(referenced.noise, 1e-12 * np.abs(readings).max() ** 2, _TINY)
        variances = referenced.variances.copy()
        power = np.mean(np.abs(readings[home:]) ** 2, axis=1)
        variances[home:] += 2 * self.tolerance.scatter_rad2(self.manifold, uv) * power / noise

        drift = None
        lateness = np.zeros(len(readings))  # as a share of the time until the revisit
        if revisit:
            drift = _drift(readings[[home, -1]], noise * (variances[home] + variances[-1]))
            times_s = np.array([stop.time_s for stop in visits]) - stops[0].time_s
            lateness[home:] = times_s / max(times_s[-1], _TINY)
            bow = 4 * lateness * (1 - lateness)
            correction = np.exp(-drift.log_gain * lateness)[:, None]
            readings *= correction
            snapshots *= correction
            share = variances[home] / (variances[home] + variances[-1])  # that of the revisit
            readings[home] += share * (readings[-1] - readings[home])
            variances[home] *= 1 - share
            lateness[home] = share

        first = bool(self.fixed_ports)
        rows = [*range(self.fixed_ports), *range(home + first, home + len(stops))]
        readings, variances = readings[rows], variances[rows]
        covariance = np.diag(variances).astype(complex)
        if drift:
            unsteady = _UNSTEADY**2 * 2 * abs(drift.log_gain) ** 2  # half of it is in the phase
            for course, variance in ((lateness, drift.variance), (bow, unsteady)):
                errors = _visible(course[rows], readings, variances)
                covariance += variance / noise * errors @ adjoint(errors)
        aperture = places_aperture(apart[first : len(stops)], self.fixed_ports, self.tolerance)
        look = _whitened(aperture, readings, covariance, noise, snapshots.shape[1])
        snapshots = snapshots[rows]
        if aperture.mixing is not None and not self.fixed_ports:  # the cable's known phase
            snapshots /= aperture.mixing.diagonal()[:, None]
        return ScanLook(look, snapshots, drift)

    def noiseless_samples(self, layout_m: Real, sources: Sources, snapshots: int) -> Complex:
        """What the antennas would receive at one stop, (A, T), of waveforms with no scatter."""
        powers, axes = np.linalg.eigh(sources.snr)
        waveforms = phasors(2 * np.pi / snapshots * np.outer(range(len(powers)), range(snapshots)))
        steering = self.manifold.at(layout_m, self.centre_m).steering(sources.points)
        return np.asarray(steering @ (axes * np.sqrt(powers.clip(0))) @ waveforms)


def _remixed(samples: Complex, taken: Aperture, wanted: Aperture) -> Complex:
    """Samples as another mixing would give them. The two are close, so the noise stays white."""
    if taken.mixing is None or wanted.mixing is None:
        return samples
    return np.asarray(wanted.mixing @ np.linalg.solve(taken.mixing, samples))


def _drift(readings: Complex, variance: float) -> Drift:
    """From two readings (2, L) of one place, whose difference has this variance in each entry."""
    before, after = np.linalg.norm(readings, axis=1) + _TINY
    measured = complex(np.log(after / before), np.angle(np.vdot(*readings)))
    trust = 1 / (1 + variance / max(before * after * _DRIFT_PRIOR, _TINY))
    return Drift(trust * measured, (1 - trust) * _DRIFT_PRIOR)


def _visible(course: Real, readings: Complex, variances: Real) -> Complex:
    """What a drift of this course adds to the readings, less what the waveforms would absorb."""
    weights = np.sum(np.abs(readings) ** 2, axis=1) / variances + _TINY
    return np.asarray((course - np.average(course, weights=weights))[:, None] * readings)


def _whitened(
    aperture: Aperture, readings: Complex, covariance: Complex, noise: float, snapshots: int
) -> Look:
    values, vectors = np.linalg.eigh(snapshots * covariance)
    whitening = (vectors / np.sqrt(values)) @ adjoint(vectors)
    aperture = aperture.behind(whitening)
    signal = whitening @ readings
    # A sample covariance shows this much of the noise outside its signal subspace.
    floor = noise * (1 - readings.shape[1] / snapshots)
    return Look(aperture, signal @ adjoint(signal) + floor * np.eye(len(signal)), snapshots)
