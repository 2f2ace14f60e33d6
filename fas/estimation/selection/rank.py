"""The rank of the signals in a covariance, over noise that may differ from channel to channel."""

import numpy as np

from fas.arrays import Complex, Indices, Real, adjoint

_FLOOR = 1e-6  # of the largest eigenvalue
_SILENT = 1e-4  # of the median channel's power
_SCORING_STEPS = 12
_SETTLED = 1e-3
_LEAST_OF_CEILING = 0.02  # a channel with less noise has been mistaken for a signal
_MOST_RANKS_TRIED = 4


def white_ranks(eigenvalues: Real, snapshots: Real) -> Indices:
    """The number of signal eigenvalues in each frame, by MDL (Wax and Kailath, 1985).

    Args:
        eigenvalues: Largest first, (F, N).
        snapshots: (F,).
    """
    lengths = _description_lengths(eigenvalues, snapshots)
    size = np.minimum(np.floor(snapshots), eigenvalues.shape[1])[:, None]
    # With few snapshots the last eigenvalues scatter, and dig a false second minimum.
    is_last = (np.diff(lengths, append=np.inf) > 0) | (np.arange(lengths.shape[1]) == size - 1)
    return np.asarray(is_last.argmax(axis=1))


def ranks_and_noise(
    covariance: Complex, snapshots: Real | float, eigenvalues: Real | None = None
) -> tuple[Indices, Real]:
    """Each frame's rank (F,), and its channels' noise (F, N): ones, unless they plainly differ.

    Unequal noise passes for more signals. So a lower rank plus any diagonal is fitted too, which is
    factor analysis, and wins if it is the shorter description.

    Args:
        covariance: (F, N, N), at any scale.
        snapshots: One number, or (F,).
        eigenvalues: The covariance's, largest first, if they are at hand.
    """
    frames, channels = covariance.shape[:2]
    snapshots = np.broadcast_to(snapshots, frames).astype(float)
    if eigenvalues is None:
        eigenvalues = np.linalg.eigvalsh(covariance)[:, ::-1]
    ranks, noise = white_ranks(eigenvalues, snapshots), np.ones((frames, channels))
    tried = np.flatnonzero((ranks > 0) & (snapshots > 2 * channels))
    # The most noise that each channel can have bounds the rank from below (Guttman, 1954).
    loaded = covariance[tried] + _FLOOR * eigenvalues[tried, :1, None] * np.eye(channels)
    ceilings = _ceilings(loaded)
    edge = (1 + np.sqrt(channels / snapshots[tried, None])) ** 2 * 1.5
    least = np.count_nonzero(np.linalg.eigvalsh(_divided(loaded, ceilings)) > edge, axis=1)
    misfits = _misfits(eigenvalues[tried], snapshots[tried])[np.arange(len(tried)), ranks[tried]]
    is_uneven = misfits > _price(channels, snapshots[tried]) + (channels - ranks[tried]) ** 2 / 2
    for row in np.flatnonzero((least < ranks[tried]) | is_uneven):
        frame = tried[row]
        found = _factors(loaded[row], snapshots[frame], ceilings[row], least[row])
        if found is not None:
            ranks[frame], noise[frame] = found
    return ranks, noise


def _factors(
    covariance: Complex, snapshots: float, start: Real, least: int
) -> tuple[int, Real] | None:
    """One frame's rank and noise, if unequal noise describes its live channels best."""
    power = covariance.diagonal().real
    live = power > _SILENT * np.median(power)
    covariance = covariance[np.ix_(live, live)]
    channels = len(covariance)
    count = np.array([snapshots])
    values = np.linalg.eigvalsh(covariance)[None, ::-1]
    [white_rank] = white_ranks(values, count)
    shortest = _description_lengths(values, count)[0, white_rank]
    price = _price(channels, count)[0]
    for rank in range(min(least, white_rank), min(white_rank + 1, least + _MOST_RANKS_TRIED)):
        if (channels - rank) ** 2 <= channels or 2 * rank > channels:  # much else would fit too
            break
        levels = _levels(covariance[None], count, np.array([rank]), start[live])
        values = np.linalg.eigvalsh(_divided(covariance, levels))[None, ::-1]
        is_shorter = _description_lengths(values, count)[0, rank] + price < shortest
        levels = levels * values[0, rank:].mean()
        is_proper = (levels > _LEAST_OF_CEILING * start[live]).all()
        if is_shorter and is_proper and white_ranks(values, count)[0] <= rank:
            noise = np.ones(len(live))
            noise[live] = levels / np.median(levels)
            return rank, noise
    return None


def noise_of_bands(covariances: Complex, snapshots: Real) -> Real:
    """The channels' noise (N,) in all the bands (B, N, N) of a frame; ones unless it differs.

    The signals of the whole band are smeared over too many eigenvalues to tell it from those.
    """
    channels = covariances.shape[-1]
    white = np.ones(channels)
    power = covariances.diagonal(axis1=1, axis2=2).real.sum(axis=0)
    if power.min() < _SILENT * np.median(power):
        return white
    covariances = covariances + _FLOOR * np.diag(power) / len(covariances)

    def described(levels: Real) -> tuple[Indices, float]:
        values = np.linalg.eigvalsh(_divided(covariances, levels))[:, ::-1]
        ranks = white_ranks(values, snapshots)
        return ranks, _description_lengths(values, snapshots)[range(len(ranks)), ranks].sum()

    ranks, white_length = described(white)
    levels = np.exp(np.average(np.log(_ceilings(covariances)), axis=0, weights=snapshots))
    for _ in range(2):
        levels = _levels(covariances, snapshots, described(levels)[0].clip(0, ranks), levels)
    is_shorter = described(levels)[1] + _price(channels, snapshots.sum()) < white_length
    return levels / np.median(levels) if is_shorter else white


def _ceilings(covariance: Complex) -> Real:
    """What the other channels cannot predict of each, (..., N), which its noise cannot exceed."""
    return np.asarray(1 / np.linalg.inv(covariance).diagonal(axis1=-2, axis2=-1).real)


def _levels(covariances: Complex, snapshots: Real, ranks: Indices, levels: Real) -> Real:
    """The likeliest noise powers (N,) under each band's rank (B,), by Fisher's scoring."""
    channels = len(levels)
    is_noise = np.arange(channels) < channels - ranks[:, None]
    weights = snapshots / snapshots.sum()
    for _ in range(_SCORING_STEPS):
        values, vectors = np.linalg.eigh(_divided(covariances, levels))
        values = values / np.mean(values, axis=1, where=is_noise, keepdims=True)
        vectors = vectors * is_noise[:, None]
        information = np.tensordot(weights, np.square(np.abs(vectors @ adjoint(vectors))), 1)
        score = weights @ np.vecdot(np.square(np.abs(vectors)), values[:, None] - 1)
        step = np.linalg.solve(information + 1e-6 * np.eye(channels), score)
        levels = levels * (1 + step.clip(-0.7, 2.0))
        if np.abs(step).max() < _SETTLED:
            break
    return levels


def _divided(covariance: Complex, levels: Real) -> Complex:
    return covariance / np.sqrt(levels[..., :, None] * levels[..., None, :])


def _price(channels: int, snapshots: Real | float) -> Real:
    """The nats that it takes to describe each channel's own noise."""
    return np.asarray((channels - 1) * np.log(snapshots) / 2)


def _description_lengths(eigenvalues: Real, snapshots: Real) -> Real:
    """In nats, for each rank: (F, N)."""
    whole, rank = np.floor(snapshots)[:, None], np.arange(channels := eigenvalues.shape[1])
    unknowns = rank * (2 * np.minimum(whole, channels) - rank)
    return _misfits(eigenvalues, snapshots) + unknowns * np.log(np.maximum(whole, channels)) / 2


def _misfits(eigenvalues: Real, snapshots: Real) -> Real:
    """How unequal the eigenvalues beyond each rank are, in nats: (F, N)."""
    snapshots, channels = np.floor(snapshots)[:, None], eigenvalues.shape[1]
    size, samples = np.minimum(snapshots, channels), np.maximum(snapshots, channels)
    rank = np.arange(channels)
    values = np.maximum(eigenvalues, _FLOOR * eigenvalues[:, :1] + np.finfo(float).tiny)
    left = np.maximum(size - rank, 1)
    total, log_total = (
        np.where(rank < size, terms, 0.0)[:, ::-1].cumsum(axis=1)[:, ::-1]
        for terms in (values, np.log(values))
    )
    spread = left * np.log(np.where(rank < size, total / left, 1.0)) - log_total
    return np.asarray(samples * spread)
