"""Sources, true or supposed."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fas.arguments import checked
from fas.arrays import Complex, Real, lengths, reciprocal
from fas.directions.angles import onto_visible_disc
from fas.errors import InputError
from fas.response.wave import points_at


@checked
@dataclass(frozen=True, eq=False)
class Sources:
    """L narrowband sources. With a leading axis of Q samples it is a design prior.

    Attributes:
        uv: Direction cosines, (..., L, 2).
        snr: The waveforms' covariance over the noise power of one port, P / σ², (..., L, L).
            For a near source, that port stands at the centre from which it is seen.
        inverse_range_per_m: 1 / range, (..., L), or one number for all. Zero is far.
        clutter: The power of echoes and model errors, over that of the sources. A design guards
            against the sidelobes that it could raise.
    """

    uv: Real
    snr: Complex
    inverse_range_per_m: Real | float = 0.0
    clutter: float = 0.0

    @classmethod
    def at(
        cls,
        uv: ArrayLike,
        snr_db: ArrayLike,
        correlation: float = 0.0,
        range_m: ArrayLike = math.inf,
    ) -> Self:
        """Sources at `uv`, every pair equally correlated. Give one SNR and range, or one each."""
        directions = np.asarray(uv, dtype=float).reshape(-1, 2)
        if not np.all(lengths(directions) <= 1 + 1e-12):
            raise InputError("A direction lies outside the visible disc: u² + v² must be ≤ 1.")
        count = len(directions)
        levels_db = np.asarray(snr_db, dtype=float)
        if levels_db.size not in (1, count) or not np.all(levels_db < np.inf):
            raise InputError(f"Give one finite SNR for all {count} sources, or one for each.")
        if not -1 / max(count - 1, 1) <= correlation <= 1:
            raise InputError(f"No {count} waveforms can all have a correlation of {correlation:g}.")
        ranges_m = np.asarray(range_m, dtype=float)
        if ranges_m.size not in (1, count) or not np.all(ranges_m > 0):
            raise InputError(f"Give one positive range for all {count} sources, or one for each.")
        amplitudes = np.broadcast_to(10 ** (levels_db / 20), count)
        coherence = correlation + (1 - correlation) * np.eye(count)
        snr = (np.outer(amplitudes, amplitudes) * coherence).astype(complex)
        return cls(directions, snr, np.broadcast_to(1 / ranges_m, count))

    @property
    def count(self) -> int:
        """The number of sources, L."""
        return int(self.uv.shape[-2])

    @cached_property
    def is_near(self) -> bool:
        """Whether any source has a finite range."""
        return bool(np.any(self.inverse_range_per_m))

    @property
    def range_m(self) -> Real:
        """Each source's range, (..., L); infinite for a far one."""
        return reciprocal(self.points[..., 2], at_zero=math.inf)

    @property
    def points(self) -> Real:
        """(u, v, 1/range), (..., L, 3), as an `Aperture` takes them."""
        return points_at(self.uv, self.inverse_range_per_m)

    def scattered(self, covariance_uv: ArrayLike, samples: int, rng: np.random.Generator) -> Self:
        """A prior: Gaussian draws round these directions, in mirrored pairs so they stay centred.

        Args:
            covariance_uv: A (2L, 2L) covariance of (u₁, v₁, u₂, …), or one variance for all.
            samples: The number of draws, Q.
            rng: Where the draws come from.
        """
        covariance = np.asarray(covariance_uv, dtype=float)
        if covariance.ndim == 0:
            covariance = covariance * np.eye(2 * self.count)
        variances, axes = np.linalg.eigh(covariance)
        root = (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
        half = rng.standard_normal(((samples + 1) // 2, 2 * self.count)) @ root
        offsets = np.concatenate([half, -half])[:samples].reshape(samples, self.count, 2)
        return replace(self, uv=onto_visible_disc(self.uv + offsets))
