"""Echoes: paths that repeat a source's waveform, each with a point and a complex gain of its own.

A source's steering vector becomes a(source) + Σ γ a(echo), with the same γ in both looks. Each
source in turn is given the echoes that best explain what goes with its waveform. A wrong array
model leaves something to explain too, so echoes must explain far more of it than chance could.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fas.estimation.fitting.fit import Fit, Rival
from fas.estimation.fitting.sensitivity import held_ranges, sensitivity
from fas.estimation.selection import path_changes as paths
from fas.estimation.selection.detection import distinct_directions, evidence, is_strained, residual
from fas.estimation.selection.echo_scan import unexplained

_MOST_PER_SOURCE = 4
_MOST_UNKNOWNS = 0.7  # of the numbers that the wider look holds of one source
_MARGIN_NATS = 3.0
_HOPEFUL = 0.6  # of their price: if echoes earn less, another is not worth seeking
_PROMISING = 0.9  # the same, for a wider search
_PLAUSIBLE_DEVIATIONS = 2.5
_ELSEWHERE_DEVIATIONS = 3.0
_SPREAD_ALLOWANCE = 1.3  # on the participation ratio, which is half the channels for noise
_MOST_LEFT = 0.1
_WIDE_SWEEPS = 3
_WORTHWHILE = 0.7  # of the excess: a wide sweep that leaves more is the last


class _Choice(NamedTuple):
    """A number of echoes for one source: the best few fits with that many, and their evidence.

    It convinces if it leaves only noise, or else only a small share of what was unexplained. Other
    errors are seldom white, and an echo that is fitted amid them can do more harm than good.
    """

    fits: list[Fit]
    echoes: int
    evidence: float
    convinces: bool


def with_echoes(fit: Fit, *, ranged: bool) -> Fit:
    """One frame's fit with the echoes that the data show. `ranged` lets each have its own range."""
    count = fit.likelihood.count
    # With too few snapshots to measure the noise, nothing says when to stop.
    if not (0 < count < fit.likelihood.finest.snapshots[0] and is_strained(fit)[0]):
        return fit
    search = _Search(paths.with_sources_apart(_with_ranges(fit) if ranged else fit))
    search.run()
    if not search.fit.likelihood.hosts:
        return fit.with_rivals([*(fit.rivals[0] or ()), *search.rivals])
    if not paths.are_coherent(search.fit):
        return fit
    return paths.strongest_first(search.fit.with_rivals(search.rivals))


def _with_ranges(fit: Fit) -> Fit:
    """The fit with a range for every path. Sources at a known range stay there."""
    likelihood, parameters = fit.likelihood.with_ranges(fit.parameters)
    if likelihood.finest.aperture.focus_per_m:
        likelihood = replace(likelihood, pinned=tuple(range(likelihood.count)))
    return fit.refitted(likelihood, parameters)


class _Search:
    """The search of one frame, a source at a time.

    A narrow sweep adds echoes greedily. A wide one is a beam search that also tries the source on
    other lobes, as a strong echo can make the wrong one fit best.
    """

    def __init__(self, fit: Fit) -> None:
        likelihood = fit.likelihood
        self.fit = fit
        self._is_promising = False
        self._stale: set[int] = set()  # sought before another source's paths changed
        self._rivals: dict[int, list[Rival]] = {}
        self._price = math.log(distinct_directions(likelihood)) + _MARGIN_NATS
        self._spares = [state.aperture.channels - likelihood.count for state in likelihood.states]
        room = 2 * _MOST_UNKNOWNS * self._spares[-1] - likelihood.width
        self._most = min(int(room // (likelihood.width + 2)), _MOST_PER_SOURCE)

    @property
    def rivals(self) -> list[Rival]:
        """The answers that each source's last search passed over."""
        return [rival for rivals in self._rivals.values() for rival in rivals]

    def run(self) -> None:
        """Until the other sources have their echoes, those leak into a source's waveform.

        So each gets only one at first, and is sought afresh once the others have changed.
        """
        if self.fit.likelihood.count > 1:
            self._sweep(min(self._most, 1), wide=False)
        self._sweep(self._most, wide=False)
        for _ in range(_WIDE_SWEEPS if self._is_promising else 0):
            excess_before = residual(self.fit).excess[0]
            self._sweep(self._most, wide=True)
            if residual(self.fit).excess[0] > _WORTHWHILE * excess_before:
                break
        for source in set(self.fit.likelihood.hosts):
            bare = paths.without_echoes(self.fit, source)
            if not self._weighed([self.fit], bare, source).convinces:
                self._rivals[source] = [Rival.between(bare.uv[0], self.fit.uv[0], 0, is_lobe=False)]
                self.fit = bare

    def _sweep(self, most: int, *, wide: bool) -> None:
        """Seek up to `most` echoes for each source that needs it, strongest first."""
        for source in np.argsort(-sensitivity(self.fit).snr[0].diagonal().real).tolist():
            # Several echoes on wrong lobes can fit as well as fewer on the right ones. And a room
            # that echoes one source echoes the others, even if their fits have absorbed that.
            hosts = self.fit.likelihood.hosts
            is_suspect = hosts.count(source) > 1 if wide else bool(hosts) and source not in hosts
            if is_suspect or source in self._stale or not self._is_explained(self.fit, source):
                self._seek(source, most, wide=wide)

    def _seek(self, source: int, most: int, *, wide: bool) -> None:
        self._stale.discard(source)
        bare = paths.without_echoes(self.fit, source)
        fits = paths.on_other_lobes(bare, source) if wide else [bare]
        choices = [_Choice([bare], 0, 0.0, True)]
        while len(choices) <= most and fits[0].likelihood.paths <= self._spares[-1]:
            fits = paths.with_next_echo(tuple(fits if wide else fits[:1]), source)
            choices.append(self._weighed(fits, bare, source))
            earned = choices[-1].evidence / (self._price * choices[-1].echoes)
            self._is_promising |= earned > _PROMISING
            if self._is_explained(fits[0], source) or earned < _HOPEFUL:
                break
        best = max(choices, key=self._merit)
        if wide and self._merit(best) < self._merit(self._weighed([self.fit], bare, source)) - 1:
            return
        if best.fits[0].cost[0] < self.fit.cost[0] - self._price:
            self._stale |= {*self.fit.likelihood.hosts} - {source}
        self.fit = best.fits[0]
        self._rivals[source] = [*self._lobes(best), *self._models(best, choices)]

    def _weighed(self, fits: list[Fit], bare: Fit, source: int) -> _Choice:
        """The evidence for a source's echoes, over the `bare` fit that has none.

        It rests on the number of channels that the echoes had to match. A channel's own error is
        the same in both looks, so the first counts only as far as it was noise that was left. And
        an echo reaches every port, so what lay on a few, as position errors do, counts for few.
        """
        fit, likelihood = fits[0], fits[0].likelihood
        echoes, before = likelihood.hosts.count(source), unexplained(bare)[source]
        expected = residual(fit).expected[0] / likelihood.count
        spare = self._spares[-1] + sum(self._spares[:-1]) * min(expected / before.sum(), 1.0)
        touched = _SPREAD_ALLOWANCE * before.sum() ** 2 / np.square(before).sum()
        dimensions = min(spare, touched) - (likelihood.width + echoes * (likelihood.width + 2)) / 2
        remainder = max(unexplained(fit)[source].sum(), expected)
        support = evidence(bare.cost[0] - fit.cost[0], remainder, dimensions)

        is_measured = likelihood.finest.snapshots[0] > 2 * likelihood.finest.aperture.channels
        is_clean = bool(is_measured) and self._is_explained(fit, source)
        return _Choice(fits, echoes, support, is_clean or remainder < _MOST_LEFT * before.sum())

    def _merit(self, choice: _Choice) -> float:
        return choice.evidence - self._price * choice.echoes

    def _is_explained(self, fit: Fit, source: int) -> bool:
        left, count = residual(fit), fit.likelihood.count
        scatter = np.sqrt(2 * count / left.freedom[0])
        limit = left.expected[0] / count * (1 + _PLAUSIBLE_DEVIATIONS * scatter)
        return bool(unexplained(fit)[source].sum() < limit)

    def _lobes(self, choice: _Choice) -> list[Rival]:
        """The other minima with as many echoes. A lobe is one that puts a source elsewhere."""
        best, *others = choice.fits
        rows = np.arange(3 * best.likelihood.count).reshape(-1, 3)[:, :2]
        spread = sensitivity(best).spread(held_ranges(best.likelihood))[0]
        far_enough = _ELSEWHERE_DEVIATIONS * np.sqrt(spread.diagonal()[rows])
        rivals = (Rival.between(best.uv[0], o.uv[0], o.cost[0] - best.cost[0]) for o in others)
        return [r._replace(is_lobe=bool((abs(r.offsets_uv) > far_enough).any())) for r in rivals]

    def _models(self, best: _Choice, choices: list[_Choice]) -> list[Rival]:
        """One more echo, which may be real though it fell short of its price.

        A first echo is as likely as not if another source has one.
        """
        is_expected = best.echoes == 0 and self.fit.likelihood.hosts
        allowance = math.inf if is_expected else _MARGIN_NATS
        return [
            Rival.between(
                best.fits[0].uv[0],
                fit.uv[0],
                max(self._merit(best) - self._merit(more) - allowance, 0.0) + behind,
                is_lobe=False,
            )
            for more in choices[best.echoes + 1 : best.echoes + 2]
            for fit in more.fits
            for behind in [fit.cost[0] - more.fits[0].cost[0]]
        ]
