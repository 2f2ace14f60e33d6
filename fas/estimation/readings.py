"""One reading at each place, as a scan gives, or no more snapshots than there are sources.

Such a covariance has no eigenvalue of noise, so the noise is taken from what the fit leaves.
Indoors that is mostly multipath, which is not white: it comes from a few parts of the sky, and
places close together share it. So its level is read from its own beams.
"""

from dataclasses import replace

import numpy as np

from fas.arrays import Complex, adjoint
from fas.estimation.assumptions import Assumptions
from fas.estimation.beam_map import BeamMap
from fas.estimation.fitting.fit import Fit, Rival
from fas.estimation.fitting.grid import whole_disc
from fas.estimation.fitting.likelihood import Likelihood
from fas.estimation.fitting.newton import minimise
from fas.estimation.fitting.search import best_distinct, first_fit, no_sources
from fas.estimation.fitting.state import State
from fas.estimation.look import Look
from fas.estimation.result import Doubt, Estimate
from fas.estimation.selection.assessment import describe
from fas.estimation.selection.counting import MOST_AUTOMATIC_SOURCES
from fas.estimation.selection.detection import FALSE_ALARM, evidence
from fas.estimation.selection.model_choice import fit_sources
from fas.estimation.selection.ranging import with_ranges_decided
from fas.response.wave import points_at

_STARTS = 4
_STARTS_AMONG_FEW = 16  # few places have many sidelobes that are nearly as high
_FOCUSED_PEAKS = 2
_SEARCHED_CHANNELS = 64  # up to which several sources get the full beam search
_FEWEST_SPARE = 3  # complex numbers, from which to measure the noise
_DOUBTFUL = 1e-2  # the chance that noise does as well, for a path that was asked for
_NEAR_LOBES = 6.0
_FIRST_NOISE = 0.01  # of the power; it only sets the scale of the search's tolerances
_NOISE_FLOOR = 1e-8


def estimate_from_readings(look: Look, count: int | None, assumptions: Assumptions) -> Estimate:
    """One frame's estimate. With no `count`, paths are added while they stand out of the rest."""
    aperture = look.aperture
    state = _state_of(look)
    fit = no_sources(Likelihood((state,), 0, ranged=assumptions.finds_range))
    fit, sky, found = _with_paths(fit, count)
    if fit.likelihood.count == 0:
        return Estimate.of_nothing(aperture.centre_m)
    if fit.likelihood.count > 1 and aperture.channels <= _SEARCHED_CHANNELS:
        grid = whole_disc(aperture)
        far = first_fit(Likelihood((state,), fit.likelihood.count), grid)
        fit = min(fit, fit_sources(far, grid, assumptions), key=lambda fit: fit.cost[0])
        sky = _Remainder(fit)

    fit = _in_units_of(fit, sky.level)
    if assumptions.finds_range:
        fit = with_ranges_decided(fit)
    is_measured = sky.spare >= _FEWEST_SPARE
    flags = {
        Doubt.UNRESOLVED if found else Doubt.NO_SIGNAL: is_measured and found < (count or 0),
        Doubt.FEW_SNAPSHOTS: not is_measured,
        Doubt.MISFIT: False,
    }
    [estimate] = describe(fit, assumptions, {doubt: np.array([f]) for doubt, f in flags.items()})
    return replace(estimate, snr=estimate.snr * sky.level / sky.white_level)


def _state_of(look: Look) -> State:
    """The look in units of a first guess at the noise. Of many places, it has only T eigenvectors.

    A covariance of rank T takes any T vectors into their span, which spares a full decomposition.
    """
    covariance, channels, snapshots = look.frames[0], look.aperture.channels, look.n_snapshots or 1
    total = covariance.trace().real
    noise = np.array([_FIRST_NOISE * total / channels])
    if channels > max(_SEARCHED_CHANNELS, snapshots):
        probes = np.random.default_rng(0).normal(size=(channels, snapshots))
        basis = np.linalg.qr(covariance @ probes).Q
        values, vectors = np.linalg.eigh(adjoint(basis) @ covariance @ basis)
        if values.sum() > (1 - _NOISE_FLOOR) * total:
            weight = snapshots / noise[0]
            return State(
                look.aperture,
                np.array([float(snapshots)]),
                noise,
                weight * look.frames,
                weight * np.pad(values[::-1], (0, channels - snapshots))[None],
                (basis @ vectors[:, ::-1])[None],
            )
    return State.of(look, 0, noise)


def _with_paths(fit: Fit, count: int | None) -> tuple[Fit, "_Remainder", int]:
    """That many paths, or all to the last that stands out; what they leave; and that last's number.

    Among few places, one path may not stand out until another as strong has been fitted too.
    """
    channels = fit.likelihood.finest.aperture.channels
    left = _Remainder(fit)
    clear = fit, left
    for _ in range(count or min(MOST_AUTOMATIC_SOURCES, max(channels // 4, 1))):
        fewer, fit = fit, _with_next_path(fit, left)
        left = _Remainder(fit)
        if left.chance_of(fewer.cost[0] - fit.cost[0]) < (_DOUBTFUL if count else FALSE_ALARM):
            clear = fit, left
        elif count is None and channels > _SEARCHED_CHANNELS:
            break
    return *((fit, left) if count else clear), clear[0].likelihood.count


class _Remainder:
    """What a fit leaves of the readings, in the units of its likelihood.

    Attributes:
        readings: (N, T).
        beams: Their power from each far direction.
        spare: How many independent complex numbers they hold.
        white_level: Their power, for each of those.
        level: The power of white noise that would disturb a fit as much.
    """

    def __init__(self, fit: Fit) -> None:
        likelihood, state = fit.likelihood, fit.likelihood.finest
        channels, count = state.aperture.channels, likelihood.count
        snapshots = min(int(state.snapshots[0]), channels)
        roots = np.sqrt(state.eigenvalues[0, :snapshots].clip(0))
        self.readings: Complex = state.eigenvectors[0, :, :snapshots] * roots
        if count:
            basis = np.linalg.qr(state.aperture.steering(fit.points[0])).Q
            self.readings = self.readings - basis @ (adjoint(basis) @ self.readings)
        self.beams = BeamMap.of_sky(state.aperture, self.readings)
        self.spare = snapshots * (channels - count) - count * likelihood.width / 2
        self._is_first = count == 1
        self._lobes = max(state.aperture.lobe_radius**-2, 1.0)

        energy = max(np.vdot(self.readings, self.readings).real, _NOISE_FLOOR * state.total[0])
        self.white_level = energy / max(self.spare, 0.5)
        # White noise gives beams whose power is Gamma(T) distributed. Multipath is more peaked.
        power = self.beams.power_within()
        peaked = np.mean(power**2) / max(power.mean(), 1e-300) / (1 + 1 / snapshots)
        self._crowding = max(peaked / (energy / channels), 1.0)
        if count:
            nearby = self.beams.power_within(_NEAR_LOBES * state.aperture.lobe_radius, fit.uv[0])
            self._crowding = max(self._crowding, nearby.mean() / (energy / channels))
        student = self.spare / (self.spare - 1) if self.spare >= 2 else 2.0
        self.level = self.white_level * self._crowding * student

    def chance_of(self, gain: float) -> float:
        """How often noise gives its best path that gain; or, after the first, multipath."""
        spare = self.spare / (1.0 if self._is_first else self._crowding)
        support = evidence(gain, self.white_level * max(self.spare, 0.5), spare)
        return float(self._lobes * max(support, 1.0) * np.exp(-support))


def _with_next_path(fit: Fit, left: _Remainder) -> Fit:
    """The fit with one more path, from the highest beams of what it leaves."""
    more = fit.likelihood.with_count(fit.likelihood.count + 1)
    aperture = more.finest.aperture
    points = left.beams.peaks(
        _STARTS if aperture.channels > _SEARCHED_CHANNELS else _STARTS_AMONG_FEW
    )
    if more.ranged or aperture.focus_per_m:
        focused = [
            BeamMap.best_focused(aperture, left.readings, uv) for uv in points[:_FOCUSED_PEAKS]
        ]
        points = np.vstack([points_at(points, 0.0), *focused])[:, : more.width]
    known = np.tile(fit.points[0].ravel(), (len(points), 1))
    errors = np.zeros((len(points), len(aperture.error_modes)))
    minima, costs = best_distinct(more, *minimise(more, np.hstack([known, points, errors])))
    best_uv, *others_uv = more.directions(minima)
    rivals = [
        Rival.between(best_uv, uv, cost - costs[0])
        for uv, cost in zip(others_uv, costs[1:], strict=True)
    ]
    return Fit.at(more, minima[:1], costs[:1]).with_rivals(rivals)


def _in_units_of(fit: Fit, noise: float) -> Fit:
    """The fit with its costs in nats, for noise of that power."""
    state = fit.likelihood.finest
    state = replace(
        state,
        noise=state.noise * noise,
        energy=state.energy / noise,
        eigenvalues=state.eigenvalues / noise,
    )
    rivals = [rival._replace(nats=rival.nats / noise) for rival in fit.rivals[0] or ()]
    return fit.refitted(replace(fit.likelihood, states=(state,)), fit.parameters).with_rivals(
        rivals
    )
