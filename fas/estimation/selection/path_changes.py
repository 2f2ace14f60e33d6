"""Changes to the paths of one frame's fit: adding, dropping and regrouping echoes."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from fas.arrays import Complex, Indices, Real, adjoint
from fas.estimation.fitting.beams import captured
from fas.estimation.fitting.fit import Fit
from fas.estimation.fitting.grid import Grid, whole_disc
from fas.estimation.fitting.likelihood import Likelihood
from fas.estimation.fitting.newton import minimise
from fas.estimation.fitting.search import best_distinct, with_next_source
from fas.estimation.fitting.sensitivity import sensitivity
from fas.estimation.fitting.tiles import Tile
from fas.estimation.selection.detection import has_full_rank
from fas.estimation.selection.echo_scan import EchoScan
from fas.response.linearisation import pseudo_inverse

AS_STRONG = 10 ** (-1 / 10)
"""Of two paths with one waveform whose powers are this close, neither can be called the echo."""

_CANDIDATES = 16
_FIRST_STEPS = 4
_FINALISTS = 6
_MOST_SPARE_PATHS = 4
_COHERENCE_DEVIATIONS = 5.0
_IN_SUBSPACE = 0.99  # of a path's amplitude, if it has a waveform of its own
_REPEATS = 0.5  # the squared coherence from which a path's waveform is another's


@lru_cache(maxsize=4)  # a sweep asks again of a fit that the one before left as it was
def with_next_echo(fits: tuple[Fit, ...], source: int) -> list[Fit]:
    """The best few ways, best first, to give a source one more echo in any of these like fits."""
    likelihood = fits[0].likelihood
    grid = _sky(likelihood)
    if likelihood.ranged:  # an echo has come further than its source's direct path
        grid = grid.deepened(max(fit.points[0, : likelihood.count, 2].max() for fit in fits))
    starts = []
    for fit in fits:
        known_gains = likelihood.gains(fit.parameters)[0]
        for point, gain in zip(*EchoScan(fit, source).candidates(grid, _CANDIDATES), strict=True):
            points = np.vstack([fit.points[0], point])
            starts.append(_packed(fit, points, np.append(known_gains, gain)))
    return _finalists(replace(likelihood, hosts=(*likelihood.hosts, source)), np.array(starts))


def on_other_lobes(fit: Fit, source: int) -> list[Fit]:
    """The best few places, best first, for a source that has no echoes, beside the other paths."""
    likelihood, views = fit.likelihood, []
    for look in fit.workings:
        signal = look.matched[..., [source]] / np.sqrt(np.abs(look.fitted[0, source, source]))
        views.append((signal, np.delete(look.tangent.steering, source, 2)))

    def gains(tile: Tile) -> Real:
        return np.sum([captured(*v, s) for v, s in zip(views, tile.steering, strict=True)], axis=0)

    is_free = likelihood.ranged and source not in likelihood.pinned
    grid = _sky(likelihood).deepened() if is_free else _sky(likelihood)
    [heights], [points] = grid.peaks(gains, 4 * _CANDIDATES)
    highest = np.argsort(-heights)[: min(4 * _CANDIDATES, np.isfinite(heights).sum())]
    starts = np.tile(fit.parameters, (1 + len(highest), 1))
    likelihood.points(starts)[1:, source, : points.shape[1]] = points[highest]
    return _finalists(likelihood, starts)


def without_echoes(fit: Fit, source: int) -> Fit:
    """The fit with one source's echoes left out."""
    likelihood, hosts = fit.likelihood, np.array(fit.likelihood.hosts, int)
    if source not in hosts:
        return fit
    kept = np.flatnonzero(hosts != source)
    points = fit.points[0, [*range(likelihood.count), *(likelihood.count + kept)]]
    return _rebuilt(fit, hosts[kept], points, likelihood.gains(fit.parameters)[0, kept])


def strongest_first(fit: Fit) -> Fit:
    """The fit with each source on the strongest of its paths, unless its range is known."""
    likelihood = fit.likelihood
    hosts, gains = np.array(likelihood.hosts), likelihood.gains(fit.parameters)[0]
    if likelihood.finest.aperture.focus_per_m or np.abs(gains).max(initial=0) <= 1:
        return fit
    points, echo = fit.points[0].copy(), int(np.abs(gains).argmax())
    pair = [hosts[echo], likelihood.count + echo]
    points[pair] = points[pair[::-1]]
    points[[*likelihood.pinned], 2:] = 0.0
    rescaled = np.where(hosts == hosts[echo], gains / gains[echo], gains)
    rescaled[echo] = 1 / gains[echo]
    return strongest_first(_rebuilt(fit, hosts, points, rescaled))


def with_sources_apart(fit: Fit) -> Fit:
    """Mend a fit that took a strong source's echo for a source, and so left out a weaker one."""
    likelihood, free = fit.likelihood, fit
    most = min(likelihood.count + _MOST_SPARE_PATHS, likelihood.states[0].aperture.channels - 2)
    while True:
        snr = sensitivity(free).snr[0]
        hosts = _repeated(snr)
        sources = np.unique(hosts)
        if len(sources) >= likelihood.count:
            break
        if free.likelihood.count >= most or not has_full_rank(likelihood)[0]:
            return fit
        free = with_next_source(free, _sky(likelihood))
    if free is fit or len(sources) > likelihood.count:
        return fit
    echoes = np.setdiff1d(np.arange(len(hosts)), sources)
    gains = snr[echoes, hosts[echoes]] / snr[hosts[echoes], hosts[echoes]]
    points = free.points[0, [*sources, *echoes]]
    if likelihood.pinned:
        points[: likelihood.count, 2] = likelihood.finest.aperture.focus_per_m
    tied = _rebuilt(fit, np.searchsorted(sources, hosts[echoes]), points, gains)
    return tied if tied.cost[0] < fit.cost[0] else fit


def distinct_sources(fit: Fit) -> int:
    """How many of a fit's sources are no echoes. In very few snapshots all waveforms look alike."""
    count = fit.likelihood.count
    if count < 2 or fit.likelihood.finest.snapshots[0] <= 4 * count:
        return count
    return len(np.unique(_repeated(sensitivity(fit).snr[0])))


def _repeated(snr: Complex) -> Indices:
    """For each of P paths, the clearly stronger one whose waveform it repeats, or else itself."""
    power = snr.diagonal().real
    is_coherent = np.abs(snr) ** 2 > _REPEATS * np.outer(power, power)
    is_host = is_coherent & (power[:, None] < AS_STRONG * power)
    hosts = np.arange(len(power))
    for path in np.argsort(-power):
        if is_host[path].any():
            hosts[path] = hosts[np.where(is_host[path], power, 0).argmax()]
    return hosts


def are_coherent(fit: Fit) -> bool:
    """Whether each echo does repeat its source. An uncounted source can mimic one in the fit.

    Every path gets a waveform of its own, and the echoes' are compared with their sources'.
    """
    likelihood, state = fit.likelihood, fit.likelihood.finest
    steering = state.aperture.mix(state.aperture.wave(fit.points[0]).response)
    if state.shows(likelihood.count + 1)[0]:
        # Two sources' echoes could mimic it between them, and then have no waveforms to compare.
        echoed = steering[:, likelihood.count :]
        inside = adjoint(state.eigenvectors[0, :, : likelihood.count + 1]) @ echoed
        share = np.linalg.norm(inside, axis=0) / np.linalg.norm(echoed, axis=0)
        if share.max() > _IN_SUBSPACE:
            return False
    inverse = pseudo_inverse(steering)
    energy = inverse @ state.energy[0] @ adjoint(inverse)
    left = state.total[0] - np.vdot(steering, state.energy[0] @ adjoint(inverse)).real
    noise = left / (state.aperture.channels - likelihood.paths) * np.vecdot(inverse, inverse).real
    hosts, echoes = list(likelihood.hosts), range(likelihood.count, likelihood.paths)
    repeating = np.abs(energy[echoes, hosts]) ** 2 / energy[hosts, hosts].real
    own = energy[echoes, echoes].real - repeating - noise[echoes]
    chance = _COHERENCE_DEVIATIONS * noise[echoes] / np.sqrt(state.snapshots[0])
    return bool(np.all(own < repeating * (1 / _REPEATS - 1) + chance))


def _finalists(likelihood: Likelihood, starts: Real) -> list[Fit]:
    rough = best_distinct(likelihood, *minimise(likelihood, starts, _FIRST_STEPS), _FINALISTS)[0]
    minima, costs = best_distinct(likelihood, *minimise(likelihood, rough), _FINALISTS)
    return [
        Fit.at(likelihood, row[None], cost[None]) for row, cost in zip(minima, costs, strict=True)
    ]


def _sky(likelihood: Likelihood) -> Grid:
    return whole_disc(*(state.aperture for state in likelihood.states))


def _rebuilt(fit: Fit, hosts: Indices, points: Real, gains: Complex) -> Fit:
    likelihood = replace(fit.likelihood, hosts=tuple(hosts.tolist()))
    return fit.refitted(likelihood, _packed(fit, points, gains)[None])


def _packed(fit: Fit, points: Real, gains: Complex) -> Real:
    """A row of parameters with these paths, and the fit's position errors."""
    errors = fit.parameters[0, fit.likelihood.first_error :]
    return np.concatenate([points.ravel(), gains.astype(complex).view(float), errors])
