"""What lies between the antennas and a VNA, and what the VNA makes of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from emulator.rf.dipoles import Dipoles
from fas.arrays import Complex, Real
from fas.directions.angles import onto_visible_disc

_LOSS_DB = (1.0, 3.0)
_DELAY_S = (4e-9, 8e-9)
_SECOND_ARM_DELAY_S = (0.5e-9, 1.5e-9)
_MISMATCH = 0.07


@dataclass(frozen=True, eq=False)
class SwitchPaths:
    """The cable and switch path of each channel, as a reciprocal two-port.

    A two-port VNA reaches a channel through either arm of the switch. A multiport VNA has only
    the first. A channel that is not in use ends in 50 Ω at the switch.

    Attributes:
        transmission: Each path's amplitude, (2 arms, channels).
        delay_s: Its delay, (2, channels).
        vna_match: Its reflection towards the VNA, (2, channels).
        antenna_match: Its reflection towards the antenna, (2, channels).
        drift_deg_s: How fast each channel's phase wanders, (channels,).
    """

    transmission: Real
    delay_s: Real
    vna_match: Complex
    antenna_match: Complex
    drift_deg_s: Real

    @classmethod
    def drawn(
        cls, channels: int, size: float, drift_deg_s: float, rng: np.random.Generator
    ) -> Self:
        """Paths of a `size` from 0, perfect, to 1: 1 to 3 dB, 4 to 9 ns, 23 dB of return loss."""
        shape = (2, channels)
        delay_s = rng.uniform(*_DELAY_S, channels) + np.outer(
            (0, 1), rng.uniform(*_SECOND_ARM_DELAY_S, channels)
        )
        vna_match, antenna_match = size * _MISMATCH * np.exp(2j * np.pi * rng.random((2, *shape)))
        return cls(
            transmission=10 ** (-size * rng.uniform(*_LOSS_DB, shape) / 20),
            delay_s=size * delay_s,
            vna_match=vna_match,
            antenna_match=antenna_match,
            drift_deg_s=drift_deg_s * rng.standard_normal(channels),
        )

    def embed(
        self, antennas: Complex, frequencies_hz: Real, channels: Sequence[int], time_s: float
    ) -> Complex:
        """What a VNA on n `channels` sees, (F, n, n), of the antennas' S, (F, all, all)."""
        every = np.arange(antennas.shape[-1])
        arm = (every == channels[1]).astype(int) if len(channels) == 2 else 0 * every
        phase = 2 * np.pi * frequencies_hz[:, None] * self.delay_s[arm, every]
        phase = phase + np.radians(self.drift_deg_s * time_s)
        through = self.transmission[arm, every] * np.exp(-1j * phase)
        echoes = np.eye(len(every)) - antennas * self.antenna_match[arm, every]
        seen = through[:, :, None] * np.linalg.solve(echoes, antennas) * through[:, None, :]
        seen += np.diag(self.vna_match[arm, every])
        return np.asarray(seen[:, channels][:, :, channels])


@dataclass(frozen=True, eq=False)
class RfModel:
    """The truth behind the VNA. Its channels are the N ports, then the P probes.

    Attributes:
        dipoles: The antennas. None stands for the default ones, uncoupled.
        probes_m: Where the probe antennas stand, (P, 3).
        paths: The cables and the switch. None puts the VNA's planes at the antennas.
        noise: The RMS of the noise on each S-parameter.
    """

    dipoles: Dipoles | None = None
    probes_m: Real = field(default_factory=lambda: np.zeros((0, 3)))
    paths: SwitchPaths | None = None
    noise: float = 0.0


@dataclass(frozen=True, eq=False)
class Placing:
    """How an operator misplaces the reference source.

    Attributes:
        bias: The error in its u and v that is the same each time, (2,).
        scatter: The standard deviation of the part that is new each time.
        far_per_m: The inverse range at which it stands when it should be far.
    """

    bias: Real = field(default_factory=lambda: np.zeros(2))
    scatter: float = 0.0
    far_per_m: float = 0.0

    def placed(self, point: Real, rng: np.random.Generator) -> Real:
        """Where it ends up, as (u, v, 1/range), when asked for at (u, v) or (u, v, 1/range)."""
        uv = onto_visible_disc(point[:2] + self.bias + self.scatter * rng.standard_normal(2))
        return np.append(uv, point[2] if point[2:].any() else self.far_per_m)
