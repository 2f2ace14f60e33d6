"""Statistics that a few wild values do not move."""

from typing import Any

import numpy as np

from fas.arrays import Complex, Real
from fas.kernels.compiling import inner

_WIDTH = 4.0  # in spreads; Gaussian errors lose about 2% of their weight's worth


def spread(residuals: Real | Complex, floor: float) -> float:
    """The RMS of Gaussian residuals, real or complex, from their median size."""
    if not residuals.size:
        return floor
    per_median = 1.2011 if np.iscomplexobj(residuals) else 1.4826
    sizes = np.sort(np.abs(residuals), axis=None)  # several times quicker than `np.median`
    middle = len(sizes) // 2
    return max(per_median * float(sizes[middle] + sizes[~middle]) / 2, floor)


def weights(residuals: Real | Complex, scale: Real | float) -> Real:
    """Cauchy's weights for least squares: 1 for a small residual, falling as its square."""
    return np.asarray(cauchy_weight(np.abs(residuals) / scale))


@inner
def cauchy_weight(spreads: Any) -> Any:
    """`weights`, of a real residual over its scale."""
    return 1 / (1 + (spreads / _WIDTH) ** 2)


def median(values: Complex) -> Complex:
    """The median of each part, along the first axis."""
    return np.asarray(np.median(values.real, axis=0) + 1j * np.median(values.imag, axis=0))
