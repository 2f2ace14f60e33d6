"""The power of a few readings over a rectangle of directions, without a grid of steering vectors.

Near a point, a wave's phases are linear in u and v. So a whole rectangle is one matrix product,
which for hundreds of places is a hundred times quicker. It only picks where a fit starts.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter

from fas.arrays import Complex, Mask, Real, adjoint, lengths, phasors
from fas.directions.angles import onto_visible_disc
from fas.response.manifold import Aperture

_PHASE_PER_STEP = 0.6  # RMS over the ports, in radians
_COARSEST_PITCH = 0.05
_FOCUS_PHASE_PER_STEP = 1.0
_FOCUS_STEPS = 12  # to each side in u and in v
_MOST_SHELLS = 24


@dataclass(frozen=True, eq=False)
class BeamMap:
    """‖aᴴ X‖² / N for readings X (N, T).

    Attributes:
        uv: The directions, (rows, columns, 2).
        power: (rows, columns).
        is_visible: Which of them lie on the visible disc, or within half a step of it.
    """

    uv: Real
    power: Real
    is_visible: Mask

    @classmethod
    def of_sky(cls, aperture: Aperture, readings: Complex) -> Self:
        """The map of all far directions."""
        return cls._around(aperture, readings, np.zeros(3), np.inf)

    @classmethod
    def best_focused(cls, aperture: Aperture, readings: Complex, uv: Real) -> Real:
        """The strongest point (u, v, 1/range) near a direction, at the focus or at any range."""
        depths = [aperture.focus_per_m]
        if not aperture.focus_per_m:
            offsets_m = aperture.positions_m - aperture.centre_m
            across_m2 = np.vecdot(offsets_m, offsets_m) - (offsets_m @ uv) ** 2
            deepest_phase = aperture.wavenumber * across_m2.std() / 2 / aperture.nearest_m
            shells = min(int(deepest_phase / _FOCUS_PHASE_PER_STEP) + 1, _MOST_SHELLS)
            depths = np.linspace(0, 1 / aperture.nearest_m, shells + 1)[1:].tolist()
        maps = [cls._around(aperture, readings, np.append(uv, d), _FOCUS_STEPS) for d in depths]
        best = np.argmax([each.visible_power.max() for each in maps])
        return np.append(maps[best].peaks(1)[0], depths[best])

    @classmethod
    def _around(cls, aperture: Aperture, readings: Complex, point: Real, steps: float) -> Self:
        wave = aperture.wave(point[None])
        at_ports = readings if aperture.mixing is None else adjoint(aperture.mixing) @ readings
        matched = (at_ports * np.exp(-1j * np.angle(wave.response))).astype(np.complex64)
        slopes = wave.by_source()[..., 0].imag
        spread = slopes.std(axis=1)
        pitch = np.minimum(_PHASE_PER_STEP / spread.clip(1e-12), _COARSEST_PITCH)
        # Ports on a line see one axis only.
        sides = np.minimum(np.ceil(1 / pitch), steps) * (spread > 1e-9)
        offsets = [
            np.arange(-side, side + 1) * step for side, step in zip(sides, pitch, strict=True)
        ]
        by_u, by_v = (
            phasors(-np.outer(offset, slope).astype(np.float32))
            for offset, slope in zip(offsets, slopes, strict=True)
        )
        beams = (by_u * matched.T[:, None]) @ by_v.T
        uv = point[:2] + np.stack(np.meshgrid(*offsets, indexing="ij"), axis=-1)
        power = (beams.real**2 + beams.imag**2).sum(axis=0, dtype=float) / len(matched)
        return cls(uv, power, lengths(uv) <= 1 + lengths(pitch) / 2)

    @property
    def visible_power(self) -> Real:
        """The power of the visible directions, in no order."""
        return self.power[self.is_visible]

    def peaks(self, most: int) -> Real:
        """The directions (K, 2) of the highest visible peaks, highest first."""
        power = np.where(self.is_visible, self.power, -1.0)
        is_peak = self.is_visible & (power >= maximum_filter(power, size=3))
        return onto_visible_disc(self.uv[is_peak][np.argsort(-power[is_peak])[:most]])
