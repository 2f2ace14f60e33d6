"""Flaws of single channels, which a covariance shows: unequal levels, and one that is inverted."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fas.arrays import Complex, Real
from fas.conditioning.findings import Finding, Flaw
from fas.conditioning.waves import chance_of, nearest_wave
from fas.estimation.dead_channels import live_channels
from fas.estimation.look import Look
from fas.estimation.selection.rank import ranks_and_noise
from fas.response.manifold import Aperture
from fas.response.wave import Wave

_NOTABLE_DB = 3.0
_NEARER = 0.8
_SAME_GAINS = 5.0  # over √T: the range of the errors that the noise levels leave in the log gains
_MOST_CHANNELS = 64  # among more, one that is inverted does no harm
_LEAST_MISS = 0.1  # of what one inverted channel costs a lone wave
_BY_CHANCE = 0.01
_AS_GOOD = 3.0  # times the least miss


def mended(look: Look) -> tuple[Look, tuple[Finding, ...]]:
    """One frame's look with equal noise in all channels, and any inverted one turned back."""
    look, findings = equalised(look)
    signs, inversions = polarity(look)
    return (look.scaled(signs) if inversions else look), findings + inversions


def equalised(look: Look) -> tuple[Look, tuple[Finding, ...]]:
    """One frame's look with equal noise in all channels.

    If that also brings the signals nearer to waves, the channels' gains were the cause. Otherwise
    the array's response is scaled too, so that noisy channels count for less.
    """
    if look.n_snapshots is None:
        return look, ()
    [rank], [noise] = ranks_and_noise(look.frames, look.n_snapshots)
    if (noise == 1).all():
        return look, ()
    scale = noise**-0.5
    look = look.scaled(scale)
    weighed = look.through(partial(_weighed, scale))
    is_by_gain = False
    if rank:
        subspace = np.linalg.eigh(look.frames[0]).eigenvectors[:, -rank:]
        wave = nearest_wave(look.aperture, subspace)
        is_by_gain = wave.miss < _NEARER * nearest_wave(weighed.aperture, subspace).miss
        sizes = np.log(np.abs(wave.steering).clip(1e-30) / np.abs(subspace[:, 0]).clip(1e-30))
        if rank == 1 and np.ptp(sizes) < _SAME_GAINS / np.sqrt(look.n_snapshots or 1):
            look = look.scaled(np.exp(sizes - sizes.mean()))  # a lone signal shows them more finely
    findings = []
    if (spread_db := 10 * np.log10(noise.max() / noise.min())) > _NOTABLE_DB:
        remark = (
            f"the channels' {'gains' if is_by_gain else 'noise levels'} differ by {spread_db:.0f} "
            f"dB, from channel {noise.argmin() + 1} to channel {noise.argmax() + 1}, which was "
            "allowed for"
        )
        findings.append(Finding(Flaw.UNEQUAL_NOISE, remark))
    return (look if is_by_gain or not rank else weighed), tuple(findings)


def _weighed(scale: Real, aperture: Aperture) -> Aperture:
    """The aperture with each channel multiplied by its scale."""
    mixing = scale[:, None] * aperture.mix(np.eye(len(aperture.positions_m), dtype=complex))
    if (deviations := aperture.uncertainty) is None:
        return replace(aperture, mixing=mixing)

    def scaled(wave: Wave) -> Mapping[str, Complex]:
        return {cause: scale[:, None] * changes for cause, changes in deviations(wave).items()}

    return replace(aperture, mixing=mixing, uncertainty=scaled)


def polarity(look: Look) -> tuple[Real, tuple[Finding, ...]]:
    """Signs (N,) for one frame's channels, with a −1 if that turns its signals into waves.

    Channels out of phase can imitate an inversion, so the waves must fit far better than by chance.
    """
    signs = np.ones(look.aperture.channels)
    live = np.flatnonzero(is_live := live_channels(look)[0])
    if look.n_snapshots is None or look.n_snapshots < 2 or not 4 <= len(live) <= _MOST_CHANNELS:
        return signs, ()
    if look.bands:
        look = max(look.bands, key=lambda band: band.covariance.trace().real)
    aperture = look.aperture if is_live.all() else look.aperture.only(is_live)
    covariance = look.frames[0][np.ix_(live, live)]
    [rank], _ = ranks_and_noise(covariance[None], look.n_snapshots or 1)
    if not 0 < rank < len(live) - 2:
        return signs, ()
    subspace: Complex = np.linalg.eigh(covariance).eigenvectors[:, -rank:]
    before = nearest_wave(aperture, subspace).miss
    if before < _LEAST_MISS * (1 - (1 - 2 / len(live)) ** 2):
        return signs, ()
    flips = 1 - 2 * np.eye(len(live))
    misses = np.array([nearest_wave(aperture, flip[:, None] * subspace).miss for flip in flips])
    if len(live) * chance_of(misses.min() / before, aperture, rank) > _BY_CHANCE:
        return signs, ()
    suspects = live[misses < _AS_GOOD * misses.min()]
    if len(suspects) > 1:
        names = ", ".join(str(channel + 1) for channel in suspects)
        remark = (
            f"one of channels {names} seems inverted, and each would give another direction; "
            "check their baluns and cables"
        )
    else:
        signs[suspects] = -1
        remark = (
            f"channel {suspects[0] + 1} is inverted, as by a balun wired the other way round, and "
            "was turned back"
        )
    return signs, (Finding(Flaw.INVERTED_CHANNEL, remark),)
