"""A penalty on near grating lobes, which the FIM cannot see.

At low SNR a layout with its ports clustered at the corners has the best bound, yet now and then
the estimate lands one lobe over. This term is not in the paper. It vanishes at high SNR.
"""

import numpy as np

from fas.arrays import Real, phasors
from fas.design.terms import Term

_LAGS = np.arange(-32, 33) / 9  # in grating-lobe spacings; the seed rules out those further off
_MAIN_LOBE = 0.7
_CROWDING = 3.0  # how much of a lobe's deficit a neighbouring source may absorb
_LEAST_CLUTTER = 0.05  # even a weak echo needs low sidelobes, to be placed on the right one
_NEGLIGIBLE_CONTRAST = 1000.0  # from here, lobes that are 1% down never win


def lobe_contrast(snr: float, ports: int, snapshots: float, clutter: float = 0.0) -> float:
    """c, such that a lobe of relative power |γ|² wins with a chance of about exp(−c (1 − |γ|²)).

    This is the Chernoff bound on one source's likelihood ratio, weakened for its neighbours.
    `clutter` is noise, as a share of the source's power, that more snapshots do not average out.
    """
    array_snr = ports * snr
    clutter = max(clutter, _LEAST_CLUTTER) if clutter else 0.0
    against_noise = snapshots * array_snr**2 / (1 + array_snr)
    return against_noise / (1 + against_noise * clutter / ports) / (4 * _CROWDING)


def matters(contrast: float) -> bool:
    """Whether the penalty is worth computing."""
    return contrast < _NEGLIGIBLE_CONTRAST


def outlier_penalty(layouts: Real, span: float, contrast: float) -> Term:
    """log(1 + mean squared error from wrong lobes / variance in the right one).

    Args:
        layouts: (..., N, 2), in wavelengths. Their precision is that of the arithmetic.
        span: The widest extent that a layout can have, in wavelengths.
        contrast: See `lobe_contrast`.
    """
    lags = _LAGS.astype(layouts.dtype)
    lags_u, lags_v = lags, lags[lags >= 0]  # the pattern is even
    rates_u, rates_v = lags_u * (2 * np.pi / span), lags_v * (2 * np.pi / span)
    along_x = phasors(layouts[..., 0, None] * rates_u)
    along_y = phasors(layouts[..., 1, None] * rates_v) / layouts.shape[-2]
    pattern = along_x.mT @ along_y
    squared_lags = lags_u[:, None] ** 2 + lags_v**2
    # The variance in the right lobe is about 1 / (10 c) squared lobe spacings.
    harm = np.where(squared_lags > _MAIN_LOBE**2, 10 * contrast * squared_lags, 0.0)
    risks = harm * np.exp(np.maximum(contrast * (pattern.real**2 + pattern.imag**2 - 1), -40))
    total = 1 + risks.sum(axis=(-2, -1))

    pull = risks * pattern.conj()
    by_x = ((along_x * rates_u) * (along_y @ pull.mT)).sum(axis=-1)
    by_y = ((along_y * rates_v) * (along_x @ pull)).sum(axis=-1)
    slopes = np.stack([by_x.imag, by_y.imag], axis=-1) * (-2 * contrast / total[..., None, None])
    return Term(np.log(total), slopes)
