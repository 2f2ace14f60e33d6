"""One look, read with the prediction as its prior: which paths are heard, and where."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fas.arrays import Complex, Real, adjoint
from fas.directions.angles import onto_visible_disc
from fas.estimation.fitting.fit import Fit
from fas.estimation.fitting.likelihood import Likelihood, stiffened
from fas.estimation.fitting.state import State
from fas.estimation.selection.detection import residual
from fas.response.linearisation import Tangent
from fas.response.manifold import Aperture
from fas.tracking.belief import Belief, Level, Path
from fas.tracking.motion import Measurement

_MOST_STEPS = 8
_LONGEST_STEP = 0.7  # lobe radii
_LINEAR_STEP = 0.05  # lobe radii: a step this short needs no second expansion,
_LINEAR_NATS = 40.0  # if it also gains no more than this
_HEARD_DEVIATIONS = 5.0
_LEAK = 10.0  # times the unexplained energy in one dimension, which a silent path may pick up
_MERGED_GAP = 0.3  # squared lobe radii
_MERGED_DEVIATIONS = 40.0  # of the noise: two sources that differ by less may show as one
_MERGED_SHARE_STD = 0.1  # of the weight that each has in their mean
_SWOLLEN = 2.0
_FADED_NATS = 3.0
_GAIN_STD = 0.3  # of an echo's gain, from one look to the next
_LEAST_ECHO_NATS = 10.0
_DEEPEST = 2.0  # times the inverse of the nearest range that is sought


class Hearing(NamedTuple):
    """A look, scaled by its noise.

    Attributes:
        state: Its one frame.
        rank: How many waveforms stand out in it.
        time_s: When it was taken.
        jitter_s: How uncertain the moment is at which it shows the sources.
    """

    state: State
    rank: int
    time_s: float
    jitter_s: float

    @property
    def snapshots(self) -> float:
        """T."""
        return float(self.state.snapshots[0])


class Expansion(NamedTuple):
    """The cost of one frame to second order, with the tangent and waveform energies behind it."""

    cost: float
    gradient: Real
    hessian: Real
    tangent: Tangent
    fitted: Complex


@dataclass(frozen=True, eq=False)
class Reading:
    """What a look says of the paths that it hears.

    Attributes:
        hearing: The look.
        groups: For each path of the fit, its rows in the belief: several, if they have merged.
        fit: The most probable points and gains, or None if nothing is heard.
        measurement: What the filter is to take from it.
        snr: The fitted sources' powers over the noise of one port.
    """

    hearing: Hearing
    groups: tuple[tuple[int, ...], ...] = ()
    fit: Fit | None = None
    measurement: Measurement | None = None
    snr: tuple[float, ...] = ()

    @property
    def count(self) -> int:
        """The number of fitted sources."""
        return len(self.snr)

    @property
    def source_groups(self) -> tuple[tuple[int, ...], ...]:
        """The groups that are no echoes."""
        return self.groups[: self.count]

    @property
    def rows(self) -> list[int]:
        """Those of all the paths that are heard."""
        return [row for group in self.groups for row in group]

    @cached_property
    def excess(self) -> float:
        """The energy that is left unexplained, in nats, with that of any waveform left out."""
        state, count = self.hearing.state, self.count
        cost = float(state.total[0] if self.fit is None else self.fit.cost[0])
        missing = max(self.hearing.rank - count, 0)
        floor = float(state.eigenvalues[0, count + missing :].sum())
        return cost - floor - missing * self.hearing.snapshots

    @cached_property
    def by_noise(self) -> float:
        """The mean `excess` of a right model."""
        return 1.0 if self.fit is None else float(residual(self.fit).by_noise[0])

    def changed_paths(self, belief: Belief) -> dict[int, Path]:
        """The paths that were heard, by their rows, with their powers and gains as they are now."""
        now_s, changed = self.hearing.time_s, {}
        for group, snr in zip(self.groups, self.snr, strict=False):
            for row in group:
                path = belief.paths[row]
                changed[row] = replace(
                    path, heard_s=now_s, snr=path.usual_snr if group[1:] else snr
                )
        if self.fit is not None and self.fit.likelihood.hosts:
            gains = self.fit.likelihood.gains(self.fit.parameters)[0].tolist()
            for [row], gain in zip(self.groups[self.count :], gains, strict=True):
                path = belief.paths[row]
                surprise = cmath.phase(gain / _gain_at(path, now_s))
                spin = surprise / (2 * (now_s - path.heard_s)) if now_s > path.heard_s else 0.0
                changed[row] = replace(
                    path, heard_s=now_s, gain=gain, spin_rad_s=path.spin_rad_s + spin
                )
        return changed


def read(hearing: Hearing, belief: Belief, sources: Sequence[int]) -> Reading:
    """Fit the sources in these rows with their echoes, less any that turn out to be silent."""
    sources = list(sources)[: hearing.state.aperture.channels - 1]
    echoes = [row for row, path in enumerate(belief.paths) if path.is_echo]
    collapsed: list[int] = []
    while sources:
        ids = [belief.paths[row].source for row in sources]
        echoes = [row for row in echoes if belief.paths[row].source in ids]
        groups = (
            [(row,) for row in sources] if echoes else _merged(hearing, belief, sources, collapsed)
        )
        hosts = tuple(ids.index(belief.paths[row].source) for row in echoes)
        likelihood = Likelihood((hearing.state,), len(groups), ranged=True, hosts=hosts)
        outcome = _attempt(hearing, belief, likelihood, (*groups, *((row,) for row in echoes)))
        if not isinstance(outcome, Reading):
            sources = [row for row in sources if row not in outcome]
            echoes = [row for row in echoes if row not in outcome]
        elif collapsed or echoes or not (collapsed := _collapsed(outcome, belief)):
            return outcome
    return Reading(hearing)


def expand(likelihood: Likelihood, parameters: Real) -> Expansion:
    """`Likelihood.expand` of one frame and one row (I,), with no prior, keeping its workings."""
    state = likelihood.finest
    *_, tangent, matched, fitted = likelihood.workings(state, parameters[None])
    cost = float(state.total[0] - np.vdot(tangent.steering, matched).real)
    gradient = -2 * tangent.score(matched)[0]
    return Expansion(cost, gradient, tangent.information(fitted)[0], tangent, fitted)


def lobes_apart(aperture: Aperture, offsets: Real) -> Real:
    """The lengths of steps (..., 3) between points, in radii of the main lobe."""
    return np.sqrt(np.abs(np.vecdot(offsets @ aperture.point_covariance, offsets)))


def _merged(
    hearing: Hearing, belief: Belief, sources: list[int], collapsed: list[int]
) -> list[tuple[int, ...]]:
    """The sources in groups that the look cannot tell apart. One that is coasting joins none.

    Two that are δ lobe radii apart differ by N · SNR · δ² times the noise, which is known to 1/√T.
    """
    groups: dict[int, tuple[int, ...]] = {row: (row,) for row in sources}
    aperture, points, paths = hearing.state.aperture, belief.motion.states[:, :3], belief.paths
    for first, second in combinations(
        sources if hearing.rank < len(sources) or collapsed else (), 2
    ):
        gap = float(lobes_apart(aperture, points[first] - points[second])) ** 2
        contrast = aperture.channels * min(paths[first].usual_snr, paths[second].usual_snr) * gap
        is_faint = contrast * math.sqrt(hearing.snapshots) < _MERGED_DEVIATIONS
        is_one = gap < _MERGED_GAP and (is_faint or {first, second} <= {*collapsed})
        if is_one and paths[first].heard_s == paths[second].heard_s:
            joined = tuple(sorted({*groups[first], *groups[second]}))
            groups |= dict.fromkeys(joined, joined)
    return list(dict.fromkeys(groups.values()))


def _collapsed(reading: Reading, belief: Belief) -> list[int]:
    """The sources that were fitted in one place with huge waveforms that cancel, if any were.

    Such a pair mimics any two sources near it, and says nothing of where each one is.
    """
    state = reading.hearing.state
    received = float(state.total[0]) / (reading.hearing.snapshots * state.aperture.channels)
    return [
        group[0]
        for group, snr in zip(reading.groups, reading.snr, strict=False)
        if snr > _SWOLLEN * max(received, belief.paths[group[0]].usual_snr)
    ]


def _attempt(
    hearing: Hearing, belief: Belief, likelihood: Likelihood, groups: tuple[tuple[int, ...], ...]
) -> Reading | tuple[int, ...]:
    """The reading of these paths, or else the rows of one that is silent."""
    weights = np.zeros((len(groups), len(belief.paths)))
    for place, group in enumerate(groups):
        powers = [belief.paths[row].usual_snr for row in group]
        weights[place, group] = [power / sum(powers) for power in powers]
    echoes = [belief.paths[row] for [row] in groups[likelihood.count :]]
    gains = np.array([_gain_at(echo, hearing.time_s) for echo in echoes], dtype=complex)
    size = 3 * len(groups)
    mean = np.concatenate([(weights @ belief.motion.states[:, :3]).ravel(), gains.view(float)])
    spread = np.diag(np.concatenate([np.zeros(size), np.repeat(_GAIN_STD * abs(gains), 2) ** 2]))
    spread[:size, :size] = belief.motion.widest_covariance(weights)
    here, local, step = _most_probable(likelihood, mean, spread)

    inverse = local.tangent.pseudo_inverse[0]
    noise = hearing.snapshots * inverse @ adjoint(inverse)
    energies, axes = np.linalg.eigh(local.fitted[0] - noise)
    signal = (axes * np.maximum(energies, 0.0)) @ adjoint(axes)
    snr = np.maximum(signal.diagonal().real / hearing.snapshots, 1e-10)
    cost = local.cost + step @ (local.gradient + local.hessian @ step / 2)
    fit = Fit.at(likelihood, (here + step)[None], np.array([cost]))
    ratios = local.fitted[0].diagonal().real / noise.diagonal().real
    if silent := _silent(hearing, belief, groups, fit, ratios, snr):
        return silent

    # The fitted waveforms hold noise, so a weak source is less certain than the Hessian says.
    curvature = local.tangent.information(signal[None])[0]
    worth = np.linalg.solve(stiffened(local.hessian) + 1e-9 * np.eye(len(here)), curvature).T
    gradient, information = worth @ local.gradient, worth @ curvature
    # Errors of the look's own, and the gains' freedom, both blur the cost along the points.
    spread[:size, :size] = _jitter(hearing, belief, groups)
    slopes = np.column_stack([gradient + information[:, size:] @ (mean - here)[size:], information])
    blurred = np.linalg.solve(np.eye(len(here)) + information @ spread, slopes)[:size]
    information = blurred[:, 1 : size + 1]
    points = here[:size].reshape(-1, 3)
    measurement = Measurement(weights, points, blurred[:, 0], (information + information.T) / 2)
    return Reading(hearing, groups, fit, measurement, tuple(snr.tolist()))


def _most_probable(
    likelihood: Likelihood, mean: Real, spread: Real
) -> tuple[Real, Expansion, Real]:
    """Gauss-Newton under a Gaussian prior: its last point, the expansion there, and a step."""
    aperture, size = likelihood.finest.aperture, 3 * likelihood.paths
    deepest_per_m = max(_DEEPEST / aperture.nearest_m, aperture.focus_per_m)
    here, step = mean, np.zeros(len(mean))
    for _ in range(_MOST_STEPS):
        here = here + step
        points = here[:size].reshape(-1, 3)
        points[:, :2] = onto_visible_disc(points[:, :2])
        points[:, 2] = np.minimum(np.maximum(points[:, 2], -deepest_per_m), deepest_per_m)
        local = expand(likelihood, here)
        slope = local.gradient + local.hessian @ (mean - here)
        damping = np.eye(len(mean)) + local.hessian @ spread
        step = mean - spread @ np.linalg.solve(damping, slope) - here
        length = float(lobes_apart(aperture, step[:size].reshape(-1, 3)).max())
        step *= _LONGEST_STEP / max(length, _LONGEST_STEP)
        if length < _LINEAR_STEP and step @ local.hessian @ step < 2 * _LINEAR_NATS:
            break
    return here, local, step


def _silent(
    hearing: Hearing,
    belief: Belief,
    groups: tuple[tuple[int, ...], ...],
    fit: Fit,
    ratios: Real,
    snr: Real,
) -> tuple[int, ...]:
    """The rows of the path that has least claim to be heard, if any fails.

    `ratios` is the energy that each source alone explains, over that of noise in one dimension.
    """
    likelihood, snapshots = fit.likelihood, hearing.snapshots
    channels = hearing.state.aperture.channels
    least = (1 + _HEARD_DEVIATIONS / (2 * math.sqrt(snapshots))) ** 2
    if hearing.rank < likelihood.count:
        excess = float(fit.cost[0] - likelihood.floor[0]) - float(residual(fit).by_noise[0])
        least += _LEAK * max(excess, 0.0) / (channels - likelihood.count) / snapshots
    failed = [
        (belief.paths[group[0]].heard_s, ratio, group)
        for group, ratio in zip(groups, ratios.tolist(), strict=False)
        if ratio < least
    ]
    if failed:
        return min(failed)[2]
    if not likelihood.hosts:
        merged = ((group, own) for group, own in zip(groups, snr, strict=True) if group[1:])
        return tuple(row for group, own in merged for row in _faded(belief, group, own))
    gains = likelihood.gains(fit.parameters)[0]
    nats = abs(gains) ** 2 * snr[likelihood.hosts,] * channels * snapshots
    return groups[likelihood.count + int(nats.argmin())] if nats.min() < _LEAST_ECHO_NATS else ()


def _faded(belief: Belief, group: tuple[int, ...], snr: float) -> tuple[int, ...]:
    """Of sources that are heard as one, that without which alone their power adds up; if any."""
    paths = [belief.paths[row] for row in group]
    total = sum(path.usual_snr for path in paths)
    variance_db2 = max(path.level.variance_db2 if path.level else math.inf for path in paths)
    powers = {(): total} | {(row,): total - belief.paths[row].usual_snr for row in group}
    (least, faded), (next_least, _), *_ = sorted(
        (Level(10 * math.log10(max(power, 1e-10)), variance_db2, 0).surprise(snr), without)
        for without, power in powers.items()
    )
    return faded if next_least - least > _FADED_NATS else ()


def _jitter(hearing: Hearing, belief: Belief, groups: tuple[tuple[int, ...], ...]) -> Real:
    """The scatter (3K, 3K) of where a look shows its paths, from where they are at its middle."""
    states = belief.motion.states
    jitter = np.zeros((len(groups), 3, len(groups), 3))
    for place, group in enumerate(groups):
        u_per_s, v_per_s = states[group[0], 3:5].tolist()
        variance = (u_per_s**2 + v_per_s**2) * hearing.jitter_s**2
        jitter[place, 0, place, 0] = jitter[place, 1, place, 1] = variance
        if group[1:]:
            offsets = _MERGED_SHARE_STD * (states[group[1:], :3] - states[group[0], :3])
            jitter[place, :, place] += offsets.T @ offsets
    return jitter.reshape(3 * len(groups), -1)


def _gain_at(echo: Path, time_s: float) -> complex:
    return echo.gain * cmath.exp(1j * echo.spin_rad_s * (time_s - echo.heard_s))
