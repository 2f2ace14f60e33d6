"""One frame whose band is in parts, each seen at its own frequency.

The parts' likelihoods add, with the sources' directions in common and a waveform in each. So a
source may fill any of them. An echo's gain changes with frequency, and none is sought.
"""

from collections.abc import Sequence

import numpy as np

from fas.arrays import Complex
from fas.estimation.assumptions import Assumptions
from fas.estimation.fitting.fit import Fit
from fas.estimation.fitting.grid import Grid
from fas.estimation.fitting.likelihood import Likelihood
from fas.estimation.fitting.search import first_fit, no_sources, with_next_source
from fas.estimation.fitting.state import State
from fas.estimation.look import Look
from fas.estimation.region import Region
from fas.estimation.result import Doubt, Estimate
from fas.estimation.selection.assessment import describe
from fas.estimation.selection.counting import MOST_AUTOMATIC_SOURCES
from fas.estimation.selection.detection import stands_out
from fas.estimation.selection.model_choice import fit_sources
from fas.estimation.selection.ranging import with_ranges_decided
from fas.estimation.selection.rank import ranks_and_noise

_SMEAR_MARGIN = 1.5
_REPEATS = 0.5  # the squared coherence from which one waveform is another


def estimate_over_bands(
    looks: Sequence[Look], count: int | None, assumptions: Assumptions
) -> Estimate:
    """The estimate from looks with `bands`, the widest last. No `count` finds it."""
    bands = [assumptions.applied(band, look) for look in looks for band in look.bands or [look]]
    states = tuple(State.of(band, _rank(band)) for band in bands)
    grid = Grid([band.aperture for band in bands], Region.everywhere())
    most = min(count or MOST_AUTOMATIC_SOURCES, *(look.aperture.channels - 1 for look in looks))

    snapshots = np.array([state.snapshots for state in states])
    shown = no_sources(Likelihood(states, 0))
    while shown.likelihood.count < most:
        more = with_next_source(shown, grid)
        # What a model error leaves goes with a source's waveform, and is no new source.
        is_new = _are_distinct(_snr(more, looks[-1])[0])
        gain = shown.cost - more.cost - _SMEAR_MARGIN * _smear(shown, bands)
        if not (is_new and stands_out(more.likelihood, gain, more.cost, snapshots)[0]):
            break
        shown = more
    found = shown.likelihood.count
    if not (count or found):
        return Estimate.of_nothing(looks[0].aperture.centre_m)

    fit = fit_sources(first_fit(Likelihood(states, count or found), grid), grid, assumptions)
    if assumptions.finds_range:
        fit = with_ranges_decided(fit)
    flags = {Doubt.UNRESOLVED if found else Doubt.NO_SIGNAL: np.array([found < (count or 0)])}
    return describe(fit, assumptions, flags, _snr(fit, looks[-1]))[0]


def _smear(fit: Fit, bands: Sequence[Look]) -> float:
    """The energy, in nats, that the fitted sources put beside their waves for being wide."""
    energy = 0.0
    for state, band in zip(fit.likelihood.states, bands, strict=True):
        phases = np.vecdot(fit.uv[0] @ state.aperture.phase_covariance, fit.uv[0])
        signal = max(state.total[0] - state.aperture.channels * state.snapshots[0], 0.0)
        energy += signal * band.spread**2 * phases.max(initial=0.0)
    return energy


def _are_distinct(snr: Complex) -> bool:
    power = snr.diagonal().real.clip(0)
    return not np.triu(np.abs(snr) ** 2 > _REPEATS * np.outer(power, power), 1).any()


def _rank(band: Look) -> int:
    return int(ranks_and_noise(band.frames, band.n_snapshots or 1)[0][0])


def _snr(fit: Fit, look: Look) -> Complex:
    """The waveforms' covariance over the noise, (1, L, L), in all the bands of the last look."""
    states = fit.likelihood.states[-max(len(look.bands), 1) :]
    energy = sum(fit.likelihood.workings(state, fit.parameters).signal for state in states)
    return np.asarray(energy / sum(state.snapshots[0] for state in states))
