"""How well a layout tells sources apart, which its aperture alone does not say."""

import numpy as np
from numpy.typing import ArrayLike

from fas.arrays import Complex, Real, adjoint
from fas.response.manifold import Aperture


def gram_matrix(aperture: Aperture, uv: ArrayLike) -> Complex:
    """G = AᴴA, (..., L, L), of directions (..., L, 2), with A's columns scaled to unit length."""
    steering = aperture.steering(uv)
    steering = steering / np.linalg.norm(steering, axis=-2, keepdims=True)
    return np.asarray(adjoint(steering) @ steering)


def gram_conditioning(aperture: Aperture, uv: ArrayLike) -> Real:
    """λ_min(G), shape (...): 1 for orthogonal steering vectors, 0 for indistinguishable ones."""
    return np.asarray(np.linalg.eigvalsh(gram_matrix(aperture, uv))[..., 0].clip(0.0, 1.0))


def pair_correlation(aperture: Aperture, first_uv: ArrayLike, second_uv: ArrayLike) -> Complex:
    """γ between directions (..., 2). The pair's Gram matrix has eigenvalues 1 ± |γ|.

    On an ideal array it is the mean of exp(j 2π r_n · Δη / λ), with Δη the second less the first.
    """
    pairs = np.stack(np.broadcast_arrays(first_uv, second_uv), axis=-2)
    return gram_matrix(aperture, pairs)[..., 0, 1]
