"""Flaws of single channels, which a covariance shows: unequal levels, and one that is inverted."""

import numpy as np

from fas.arrays import Complex, Indices, Real, adjoint
from fas.conditioning.findings import Finding, Flaw
from fas.conditioning.waves import chance_of, nearest_waves
from fas.estimation.dead_channels import live_channels
from fas.estimation.look import Look
from fas.estimation.selection.rank import noise_of_bands, ranks_and_noise

_NOTABLE_DB = 3.0
_NEARER = 0.8
_SAME_GAINS = 5.0  # over √T: the range of the errors that the noise levels leave in the log gains
_MOST_CHANNELS = 64  # among more, one that is inverted does no harm
_MOST_SIGNALS = 4
_LEAST_MISS = 0.1  # of what one inverted channel costs a lone wave
_BY_CHANCE = 0.01
_AS_GOOD = 3.0  # times the least miss


def channel_noise(look: Look) -> Real:
    """The noise power (N,) of one frame's channels; ones, unless they plainly differ."""
    if look.bands:
        snapshots = np.array([band.n_snapshots for band in look.bands], float)
        return noise_of_bands(np.array([band.covariance for band in look.bands]), snapshots)
    if look.n_snapshots is None or look.n_snapshots <= 2 * look.aperture.channels:
        return np.ones(look.aperture.channels)
    return np.asarray(ranks_and_noise(look.frames, look.n_snapshots)[1][0])


def equalised(look: Look) -> tuple[Look, tuple[Finding, ...]]:
    """One frame's look with equal noise in all channels.

    If that also brings the signals nearer to waves, the channels' gains were the cause. Otherwise
    the array's response is scaled too, so that noisy channels count for less.
    """
    noise = channel_noise(look)
    if (noise == 1).all():
        return look, ()
    scale = noise**-0.5
    look = look.scaled(scale)
    weighed = look.through(lambda aperture: aperture.behind(np.diag(scale)))
    is_by_gain = False
    if (signals := _signals(look)).size:
        subspace = np.linalg.qr(signals).Q
        aperture = _clearest(look).aperture
        basis, miss = nearest_waves(aperture, subspace)
        is_by_gain = miss < _NEARER * nearest_waves(_clearest(weighed).aperture, subspace)[1]
        if is_by_gain and not look.bands:
            look = look.scaled(_finer_gains(signals, basis, look.n_snapshots or 1))
    findings = []
    if (spread_db := 10 * np.log10(noise.max() / noise.min())) > _NOTABLE_DB:
        remark = (
            f"the channels' {'gains' if is_by_gain else 'noise levels'} differ by {spread_db:.0f} "
            f"dB, from channel {noise.argmin() + 1} to channel {noise.argmax() + 1}, which was "
            "allowed for"
        )
        findings.append(Finding(Flaw.UNEQUAL_NOISE, remark))
    return (look if is_by_gain or not signals.size else weighed), tuple(findings)


def _clearest(look: Look) -> Look:
    """The strongest of its bands, or else the look itself."""
    return max(look.bands or [look], key=lambda band: band.frames[0].trace().real)


def _signals(look: Look) -> Complex:
    """The signals' eigenvectors (N, r) in the clearest band, each of length √SNR."""
    look = _clearest(look)
    [rank], _ = ranks_and_noise(look.frames, look.n_snapshots or 1)
    values, vectors = np.linalg.eigh(look.frames[0])
    first = len(values) - rank
    noise = max(values[:first].mean(), 1e-12 * values[-1])
    return np.asarray(vectors[:, first:] * np.sqrt(values[first:] / noise))


def _finer_gains(signals: Complex, basis: Complex, snapshots: int) -> Real:
    """Factors g (N,) near one, which strong signals S show more finely than the noise did.

    They minimise T ‖Π⊥ diag(g) S‖² + 2T ‖g − 1‖², with Π⊥ outside the waves' `basis`. The second
    term is what the noise levels know. Factors that those cannot have missed are not gains.
    """
    identity = np.eye(len(signals))
    centring = identity - 1 / len(signals)
    form = ((identity - basis @ adjoint(basis)) * (signals.conj() @ signals.T)).real
    change = -np.linalg.solve(centring @ form @ centring + 2 * identity, centring @ form.sum(1))
    return np.asarray(1 + change * (np.ptp(change) < _SAME_GAINS / np.sqrt(snapshots)))


def polarity(look: Look, ports: Indices | None = None) -> tuple[Real, tuple[Finding, ...]]:
    """Signs (N,) for one frame's channels, with a −1 if that turns its signals into waves.

    Channels out of phase can imitate an inversion, so the waves must fit far better than by chance.
    `ports` numbers the channels from 0, if they are not the first N.
    """
    signs = np.ones(look.aperture.channels)
    live = np.flatnonzero(is_live := live_channels(look)[0])
    if look.n_snapshots is None or look.n_snapshots < 2 or not 4 <= len(live) <= _MOST_CHANNELS:
        return signs, ()
    look = _clearest(look)
    look = look if is_live.all() else look.only(is_live)
    aperture, subspace = look.aperture, np.linalg.qr(_signals(look)).Q
    rank = subspace.shape[1]
    if not 0 < rank < min(len(live) - 2, _MOST_SIGNALS + 1):
        return signs, ()
    before = nearest_waves(aperture, subspace)[1]
    if before < _LEAST_MISS * (1 - (1 - 2 / len(live)) ** 2):
        return signs, ()
    flips = 1 - 2 * np.eye(len(live))
    misses = np.array([nearest_waves(aperture, flip[:, None] * subspace)[1] for flip in flips])
    if len(live) * chance_of(misses.min() / before, aperture, rank) > _BY_CHANCE:
        return signs, ()
    suspects = live[misses < _AS_GOOD * misses.min()]
    names = ", ".join(map(str, 1 + (suspects if ports is None else ports[suspects])))
    if len(suspects) > 1:
        remark = (
            f"one of channels {names} seems inverted, and each would give another direction; "
            "check their baluns and cables"
        )
    else:
        signs[suspects] = -1
        remark = (
            f"channel {names} is inverted, as by a balun wired the other way round, and "
            "was turned back"
        )
    return signs, (Finding(Flaw.INVERTED_CHANNEL, remark),)
