"""The image that unequal I and Q branches add to each channel: y = x + β x*.

It looks like a weaker source in the opposite direction. Signals that turn in phase have
P = E[x xᵀ] = 0, so the likeliest β is the one that makes diag(R⁻¹ P) vanish. BPSK and AM at the
centre frequency have P ≠ 0 too, but no β explains theirs.
"""

import numpy as np
from scipy.special import gammainccinv

from fas.arrays import Complex, Real, adjoint, whitener
from fas.conditioning.findings import FALSE_ALARM
from fas.estimation.look import sample_covariance

_STEPS = 4
_STRONGEST = 0.3  # |β|: an image at −10 dB
_MOST_LEFT = 0.1  # of the impropriety beyond chance


def image_gains(samples: Complex, snapshots: float) -> Complex | None:
    """Each channel's β, from samples (N, T) of zero mean; None if they show no image."""
    channels, length = samples.shape
    if snapshots < 4 * channels:
        return None
    covariance = sample_covariance(samples)
    pseudo = samples @ samples.T / length
    gains, evidence = _step(covariance, pseudo)
    if snapshots * evidence < gammainccinv(channels, FALSE_ALARM):
        return None
    for _ in range(_STEPS):
        if np.abs(gains).max() > _STRONGEST:
            return None
        gains = gains + _step(*_corrected(covariance, pseudo, gains))[0]
    by_chance = channels * (channels + 1) / 2
    before = snapshots * _impropriety(covariance, pseudo)
    after = snapshots * _impropriety(*_corrected(covariance, pseudo, gains))
    limit = max(gammainccinv(by_chance, FALSE_ALARM), by_chance + _MOST_LEFT * before)
    return gains if after < min(limit, before) and np.abs(gains).max() < _STRONGEST else None


def image_evidence(covariance: Complex, pseudo: Complex) -> Real:
    """The score test for β = 0, for each snapshot. Times T, it is Gamma(N) distributed."""
    return _step(covariance, pseudo)[1]


def _step(covariance: Complex, pseudo: Complex) -> tuple[Complex, Real]:
    """Fisher's scoring step for β, and its gain. To first order, diag(R⁻¹ P) = (R⁻¹ ∘ R + I) β."""
    whitening = whitener(covariance)
    inverse = adjoint(whitening) @ whitening
    score = (inverse * pseudo).sum(axis=-1)
    information = inverse * covariance + np.eye(covariance.shape[-1])
    step = np.linalg.solve(information, score[..., None])[..., 0]
    return step, np.vecdot(score, step).real


def _corrected(covariance: Complex, pseudo: Complex, gains: Complex) -> tuple[Complex, Complex]:
    """R and P of y − β y*."""
    mixing = np.hstack([np.eye(len(gains)), -np.diag(gains)])
    augmented = np.block([[covariance, pseudo], [pseudo.conj(), covariance.conj()]])
    mixed = mixing @ augmented
    return mixed @ adjoint(mixing), np.roll(mixed, len(gains), axis=1) @ mixing.T


def _impropriety(covariance: Complex, pseudo: Complex) -> float:
    whitening = whitener(covariance)
    return float(np.linalg.norm(whitening @ pseudo @ whitening.T) ** 2 / 2)
