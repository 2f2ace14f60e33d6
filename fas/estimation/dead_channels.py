"""Which channels carry the scene, and which are dead."""

from dataclasses import replace

import numpy as np

from fas.arrays import Mask
from fas.estimation.fitting.grid import Grid
from fas.estimation.fitting.likelihood import Likelihood
from fas.estimation.fitting.search import no_sources, with_next_source
from fas.estimation.look import Look
from fas.estimation.region import Region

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
    covariance = look.frames
    channels = covariance.shape[-1]
    middle = channels // 2
    power = covariance.diagonal(axis1=1, axis2=2).real
    is_brief = (look.n_snapshots or _ASSUMED_SNAPSHOTS) <= _FEW_READINGS
    live = (
        power > (_SILENT_READING if is_brief else _SILENT_POWER) * np.sort(power)[:, middle, None]
    )
    scale = np.where(live, power, np.inf) ** -0.5
    coherence = np.abs(covariance) * scale[:, :, None] * scale[:, None, :]
    shared = (np.vecdot(coherence, coherence) - 1) / max(channels - 1, 1)
    typical = np.sort(shared)[:, middle, None]
    chance = 1 / (look.n_snapshots or _ASSUMED_SNAPSHOTS)
    deaf = (shared < np.maximum(_DEAF_COHERENCE * typical, 4 * chance)) & (typical > 20 * chance)
    deaf &= live
    if np.count_nonzero(deaf) and not look.aperture.is_linear:
        for ports in np.unique(deaf[deaf.any(axis=1)], axis=0):  # one frame speaks for its like
            frames = np.flatnonzero((deaf == ports).all(axis=1))
            if _in_null(replace(look, covariance=covariance[frames[0]]), live[frames[0]], ports):
                deaf[frames] = False
    return np.asarray(live & ~deaf)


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
