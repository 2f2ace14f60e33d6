"""Which channels carry the scene, and which are dead."""

import math
from dataclasses import replace

import numpy as np

from fas.arrays import Mask, Real
from fas.estimation.fitting.grid import Grid
from fas.estimation.fitting.likelihood import Likelihood
from fas.estimation.fitting.search import no_sources, with_next_source
from fas.estimation.look import Look
from fas.estimation.region import Region
from fas.kernels.compiling import Complexes3, Kernel, Mask2, inner

_SILENT_POWER = 1e-4  # of the median channel's
_SILENT_READING = 1e-12  # the same for a few readings, which can fall in a fade
_FEW_READINGS = 4
_DEAF_COHERENCE = 0.06  # of the median channel's mean squared coherence with the rest
_LOUDEST_NULL = 2.0  # of the noise power
_DECISIVE_DEVIATIONS = 5.0
_MOST_FRINGE_SOURCES = 3
_ASSUMED_SNAPSHOTS = 100


def live_channels(look: Look) -> Mask:
    """Which channels of each frame are not dead, (frames, N).

    A channel is dead if it is 40 dB below the median. So is one that shares nothing with the others
    while they clearly share a signal, as when its antenna has come off. But a sound port in a null
    of correlated sources does that too, and is kept.
    """
    covariance, snapshots = look.frames, look.n_snapshots or _ASSUMED_SNAPSHOTS
    live, deaf = np.empty((2, *covariance.shape[:2]), bool)
    silent = _SILENT_READING if snapshots <= _FEW_READINGS else _SILENT_POWER
    _screen(covariance, silent, 1 / snapshots, live, deaf)
    if np.count_nonzero(deaf) and not look.aperture.is_linear:
        for ports in np.unique(deaf[deaf.any(axis=1)], axis=0):  # one frame speaks for its like
            frames = np.flatnonzero((deaf == ports).all(axis=1))
            if _in_null(replace(look, covariance=covariance[frames[0]]), live[frames[0]], ports):
                deaf[frames] = False
    return np.asarray(live & ~deaf)


@Kernel
def _screen(covariance: Complexes3, silent: float, chance: float, live: Mask2, deaf: Mask2) -> None:
    """Mark the channels that are not silent, and those of them that share nothing with the rest."""
    frames, channels = live.shape
    weights, shared = np.empty(channels), np.empty(channels)
    for frame in range(frames):
        own = covariance[frame]
        for port in range(channels):
            weights[port] = own[port, port].real
        least = silent * _middle(weights)
        for port in range(channels):
            live[frame, port] = weights[port] > least
            weights[port] = 1 / math.sqrt(weights[port]) if live[frame, port] else 0.0
        for port in range(channels):
            total = -1.0
            for other in range(channels):
                coherence = own[port, other] * weights[port] * weights[other]
                total += coherence.real**2 + coherence.imag**2
            shared[port] = total / max(channels - 1, 1)
        typical = _middle(shared)
        least = max(_DEAF_COHERENCE * typical, 4 * chance) if typical > 20 * chance else -math.inf
        for port in range(channels):
            deaf[frame, port] = live[frame, port] and shared[port] < least


@inner
def _middle(values: Real) -> float:
    """The upper median: the least value that more than half of them do not exceed."""
    middle = math.inf
    for value in values:
        below = 0
        for other in values:
            below += other <= value
        if 2 * below > len(values):
            middle = min(middle, value)
    return middle


def _in_null(look: Look, live: Mask, ports: Mask) -> bool:
    """Whether these ports have only the noise of any other, and fit about as well if they hear."""
    noise = np.median(np.linalg.eigvalsh(look.covariance))
    if look.covariance.diagonal().real[ports].max() > _LOUDEST_NULL * noise:
        return False
    # What a spare source absorbs of the noise varies by about √T nats.
    margin = _DECISIVE_DEVIATIONS * np.sqrt(look.n_snapshots or _ASSUMED_SNAPSHOTS)
    return bool(_cost(look, live) < _cost(look, live & ~ports) + margin)


def _cost(look: Look, hearing: Mask) -> float:
    """What a few sources leave unexplained in one frame, if only these channels hear them."""
    aperture = look.aperture
    mixing = hearing[:, None] * aperture.mix(np.eye(len(aperture.positions_m), dtype=complex))
    deafened = replace(aperture, mixing=mixing)
    most = min(_MOST_FRINGE_SOURCES, max(aperture.channels // 3, 1))
    likelihood = Likelihood.of([replace(look, aperture=deafened)], most)
    grid = Grid([deafened], Region.everywhere())
    fit = no_sources(likelihood)
    for _ in range(most):
        fit = with_next_source(fit, grid)
    return float(fit.cost[0])
