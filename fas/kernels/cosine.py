"""A cosine that a loop can compute eight at a time, which the C library's cannot."""

import math

import numpy as np

from fas.kernels.compiling import inner

# Taylor's series of sin(2πt) / t in t². To a quarter turn it errs by under 6e-8.
_SERIES = tuple(
    np.float32((-1) ** n * math.tau ** (2 * n + 1) / math.factorial(2 * n + 1)) for n in range(6)
)
_QUARTER = np.float32(0.25)


@inner
def rough_cosine(turns: np.float32) -> np.float32:
    """cos(2π turns), in single precision."""
    rest = _QUARTER - abs(turns - np.rint(turns))
    a, b, c, d, e, f = _SERIES
    t2 = rest * rest
    return rest * (a + t2 * (b + t2 * (c + t2 * (d + t2 * (e + t2 * f)))))
