"""Samples on a common scale, for tests that must not depend on the signals in them."""

import numpy as np

from fas.arrays import Complex

_LOADING = 1e-9  # of the total power, for channels that are silent or free of noise


def whitener(covariance: Complex) -> Complex:
    """W (..., N, N) such that W R Wᴴ = I."""
    loading = _LOADING * np.linalg.trace(covariance).real + np.finfo(float).tiny
    loaded = covariance + loading[..., None, None] * np.eye(covariance.shape[-1])
    return np.asarray(np.linalg.inv(np.linalg.cholesky(loaded)))
