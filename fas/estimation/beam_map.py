"""The power of a few readings over a rectangle of directions, without a grid of steering vectors.

Near a point, a wave's phases are linear in u and v. So a whole rectangle is one matrix product,
which for hundreds of places is a hundred times quicker. It only picks where a fit starts.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fas.arrays import Complex, Real, adjoint, lengths, phasors
from fas.directions.angles import onto_visible_disc
from fas.response.manifold import Aperture

_PHASE_PER_STEP = 0.6  # RMS over the ports, in radians
_COARSEST_PITCH = 0.05
_FOCUS_PHASE_PER_STEP = 1.0
_FOCUS_STEPS = 12  # to each side in u and in v
_MOST_SHELLS = 24


@dataclass(frozen=True, eq=False)
class BeamMap:
    """‖aᴴ X‖² / N for readings X (N, T), round each of P points.

    Attributes:
        uv: The directions, (rows, columns, 2).
        power: (P, rows, columns). It is −1 for those over half a step outside the visible disc.
    """

    uv: Real
    power: Real

    @classmethod
    def of_sky(cls, aperture: Aperture, readings: Complex) -> Self:
        """The one map of all far directions."""
        return cls._around(aperture, readings, np.zeros((1, 3)), np.inf)

    @classmethod
    def best_focused(cls, aperture: Aperture, readings: Complex, uv: Real) -> Real:
        """The strongest point (u, v, 1/range) near a direction, at the focus or at any range."""
        depths = np.array([aperture.focus_per_m])
        if not aperture.focus_per_m:
            offsets_m = aperture.positions_m - aperture.centre_m
            across_m2 = np.vecdot(offsets_m, offsets_m) - (offsets_m @ uv) ** 2
            deepest_phase = aperture.wavenumber * across_m2.std() / 2 / aperture.nearest_m
            shells = min(int(deepest_phase / _FOCUS_PHASE_PER_STEP) + 1, _MOST_SHELLS)
            depths = np.arange(1, shells + 1) / shells / aperture.nearest_m
        points = np.column_stack([np.tile(uv, (len(depths), 1)), depths])
        maps = cls._around(aperture, readings, points, _FOCUS_STEPS)
        shell, row, column = np.unravel_index(maps.power.argmax(), maps.power.shape)
        return np.append(onto_visible_disc(maps.uv[row, column]), depths[shell])

    @classmethod
    def _around(cls, aperture: Aperture, readings: Complex, points: Real, steps: float) -> Self:
        """Maps of up to that many steps to each side of points (P, 3) in one direction."""
        wave = aperture.wave(points)
        at_ports = readings if aperture.mixing is None else adjoint(aperture.mixing) @ readings
        turns = wave.response.conj() / np.abs(wave.response)
        matched = (turns.T[:, None, None] * at_ports.T[:, None]).astype(np.complex64)
        slopes = wave.by_source().imag.mT.astype(np.float32)  # (2, P, N)
        spread = slopes.std(axis=2).max(axis=1).astype(float)
        pitch = np.minimum(_PHASE_PER_STEP / spread.clip(1e-12), _COARSEST_PITCH)
        # Ports on a line see one axis only.
        sides = np.minimum(np.ceil(1 / pitch), steps) * (spread > 1e-9)
        offsets = [np.arange(-n, n + 1) * step for n, step in zip(sides, pitch, strict=True)]
        by_u, by_v = (
            phasors(-offset.astype(np.float32)[:, None] * slope[:, None, None])
            for offset, slope in zip(offsets, slopes, strict=True)
        )
        beams = (by_u * matched) @ by_v.mT  # (P, T, rows, columns)
        power = (beams.real**2 + beams.imag**2).sum(axis=1, dtype=float) / len(at_ports)
        uv = np.empty((*power.shape[1:], 2))
        uv[..., 0] = points[0, 0] + offsets[0][:, None]
        uv[..., 1] = points[0, 1] + offsets[1]
        return cls(uv, np.where(lengths(uv) <= 1 + lengths(pitch) / 2, power, -1.0))

    def power_within(self, radius: float = np.inf, uv: Real | None = None) -> Real:
        """The first map's power in the visible directions, or those near any of `uv` (L, 2)."""
        is_wanted = self.power[0] >= 0
        if uv is not None:
            is_wanted &= np.any([lengths(self.uv - one) < radius for one in uv], axis=0)
        return np.asarray(self.power[0][is_wanted])

    def peaks(self, most: int) -> Real:
        """The directions (K, 2) of the first map's highest visible peaks, highest first."""
        power, padded = self.power[0], np.pad(self.power[0], 1)
        in_rows = np.maximum(np.maximum(padded[:-2], padded[1:-1]), padded[2:])
        is_peak = power >= np.maximum(np.maximum(in_rows[:, :-2], in_rows[:, 1:-1]), in_rows[:, 2:])
        return onto_visible_disc(self.uv[is_peak][np.argsort(-power[is_peak])[:most]])
