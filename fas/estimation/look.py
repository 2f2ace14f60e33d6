"""What one state of the array saw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fas.arrays import Complex, Mask, Real, adjoint
from fas.errors import InputError
from fas.response.manifold import Aperture

_BLOCK_SAMPLES = 2**16


@dataclass(frozen=True, eq=False)
class Look:
    """A sample covariance and the aperture that took it.

    Attributes:
        aperture: The manifold at this state's layout.
        covariance: The mean of x xᴴ, (N, N), or (frames, N, N) for independent frames.
        n_snapshots: How many snapshots the mean is over. If unknown, it is inferred from the
            spread of the noise eigenvalues.
        bands: Where the array does not see all of one frame's band as one frequency, the looks of
            its parts, rising. The estimator then fits those together.
        spread: In such a part, its signals' RMS width over their frequency.
    """

    aperture: Aperture
    covariance: Complex
    n_snapshots: int | None = None
    bands: tuple["Look", ...] = ()
    spread: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariance", np.asarray(self.covariance))
        channels, shape = self.aperture.channels, self.covariance.shape
        if len(shape) not in (2, 3) or shape[-2:] != (channels, channels):
            raise InputError(
                f"There are {channels} positions, so the covariance must be {channels} × "
                f"{channels}, but its shape is {shape}."
            )
        if not np.isfinite(self.covariance).all():
            raise InputError("The data hold non-finite values (NaN or infinity).")
        if self.n_snapshots is not None and self.n_snapshots < 1:
            raise InputError(f"n_snapshots must be at least 1, not {self.n_snapshots}.")

    @classmethod
    def from_snapshots(cls, aperture: Aperture, snapshots: ArrayLike) -> Self:
        """The look given by snapshots (N, T), or (frames, N, T)."""
        samples = np.asarray(snapshots, dtype=complex)
        if samples.ndim not in (2, 3) or samples.shape[-2] != aperture.channels:
            raise InputError(
                f"There are {aperture.channels} positions, so the snapshots must be "
                f"{aperture.channels} × T, but their shape is {samples.shape}."
            )
        return cls(aperture, sample_covariance(samples), samples.shape[-1])

    @classmethod
    def of_noise(cls, aperture: Aperture, n_snapshots: int) -> Self:
        """A look in which nothing but white noise was heard, to stand in for a silent one."""
        return cls(aperture, np.eye(aperture.channels, dtype=complex), n_snapshots)

    @property
    def frames(self) -> Complex:
        """The covariance with a leading frame axis, (frames, N, N)."""
        return self.covariance if self.covariance.ndim == 3 else self.covariance[None]

    def only(self, live: Mask) -> Self:
        """The look through the channels marked live."""
        covariance = self.covariance[..., live, :][..., live]
        bands = tuple(band.only(live) for band in self.bands)
        return replace(self, aperture=self.aperture.only(live), covariance=covariance, bands=bands)

    def through(self, change: Callable[[Aperture], Aperture]) -> Self:
        """The same data, with that change made to each aperture."""
        bands = tuple(band.through(change) for band in self.bands)
        return replace(self, aperture=change(self.aperture), bands=bands)

    def scaled(self, factors: Real) -> Self:
        """The look with each channel's samples multiplied by its factor, (N,) or (frames, N)."""
        covariance = factors[..., :, None] * self.covariance * factors[..., None, :]
        bands = tuple(band.scaled(factors) for band in self.bands)
        return replace(self, covariance=covariance, bands=bands)


def sample_covariance(snapshots: Complex) -> Complex:
    """X Xᴴ / T for snapshots (..., N, T)."""
    blocks = min(len(snapshots), snapshots.size // _BLOCK_SAMPLES) if snapshots.ndim > 2 else 1
    if blocks > 1:  # so that the conjugate's copy stays in the processor's cache
        return np.concatenate([sample_covariance(b) for b in np.array_split(snapshots, blocks)])
    with np.errstate(invalid="ignore", over="ignore"):  # Look reports non-finite data
        return snapshots @ adjoint(snapshots) * (1 / max(snapshots.shape[-1], 1))
