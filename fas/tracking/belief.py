"""Everything that a tracker holds true of the scene."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from fas.arrays import Real
from fas.response.manifold import Aperture
from fas.tracking.motion import Motion

_LEVEL_LOOKS = 30
_LEAST_LEVEL_STD_DB = 0.5
_GUESSED_STD_DB = 3.0
_MOST_SURPRISE_NATS = 8.0  # beyond which the source has simply changed its power


class Level(NamedTuple):
    """The running mean and variance of a source's SNR in dB, and how many looks they rest on."""

    mean_db: float
    variance_db2: float
    looks: int

    @classmethod
    def guessed(cls, snr: float) -> Self:
        """From a look that is not to be trusted, and that the first good one replaces."""
        return cls(10 * math.log10(snr), _GUESSED_STD_DB**2, 0)

    def after(self, snr: float) -> Self:
        """With one more look."""
        looks = min(self.looks + 1, _LEVEL_LOOKS)
        step_db = 10 * math.log10(snr) - self.mean_db
        variance_db2 = (1 - 1 / looks) * (self.variance_db2 + step_db**2 / looks)
        return type(self)(self.mean_db + step_db / looks, variance_db2, looks)

    def surprise(self, snr: float) -> float:
        """How unlike this level an SNR is, in nats."""
        variance_db2 = self.variance_db2 + _LEAST_LEVEL_STD_DB**2
        step_db = 10 * math.log10(snr) - self.mean_db
        return min(step_db**2 / variance_db2 / 2, _MOST_SURPRISE_NATS)


@dataclass(frozen=True, eq=False)
class Path:
    """A source, or one of its echoes.

    Attributes:
        source: The source's id.
        heard_s: When it was last heard.
        snr: Its source's power then, over the noise of one port.
        gain: An echo's amplitude over its source's then; zero for the source itself.
        spin_rad_s: How fast the phase of that gain was turning.
        bias: The covariance (3, 3) of the errors of its point that more looks would not remove.
        ambiguity: The scatter (2, 2) of the other lobes on which it might be, if there are any.
        level: Its usual SNR, from the looks in which no other source was near.
        rivals: The ids of those that have been near since.
    """

    source: int
    heard_s: float
    snr: float
    gain: complex = 0j
    spin_rad_s: float = 0.0
    bias: Real = field(default_factory=lambda: np.zeros((3, 3)))
    ambiguity: Real | None = None
    level: Level | None = None
    rivals: frozenset[int] = frozenset()

    @property
    def usual_snr(self) -> float:
        """Its SNR, unspoilt by a neighbour."""
        return self.snr if self.level is None else 10 ** (self.level.mean_db / 10)

    @property
    def is_echo(self) -> bool:
        """Whether it only repeats its source's waveform."""
        return self.gain != 0


@dataclass(frozen=True, eq=False)
class Belief:
    """The paths, in the order in which `motion` has them."""

    paths: tuple[Path, ...] = ()
    motion: Motion = field(
        default_factory=lambda: Motion.of(np.empty((0, 6)), np.empty((0, 0)), ())
    )

    @property
    def sources(self) -> list[int]:
        """The rows of the paths that are no echoes."""
        return [row for row, path in enumerate(self.paths) if not path.is_echo]

    def spread_in_lobes(self, row: int, aperture: Aperture) -> float:
        """The RMS uncertainty of a path's point, in radii of an aperture's main lobe."""
        covariance = self.motion.own_covariance(row)[:3, :3]
        return math.sqrt(abs(np.vdot(covariance, aperture.point_covariance)))

    def only(self, rows: Sequence[int]) -> Self:
        """Without the other paths."""
        if len(rows) == len(self.paths):
            return self
        paths = tuple(self.paths[row] for row in rows)
        kept = np.arange(6 * len(self.paths)).reshape(-1, 6)[list(rows)].ravel()
        covariance = self.motion.covariance[np.ix_(kept, kept)]
        states = self.motion.states[list(rows)]
        return type(self)(paths, Motion.of(states, covariance, [path.source for path in paths]))

    def with_path(self, path: Path, state: Real, covariance: Real) -> Self:
        """With one more path, whose state (6,) and covariance (6, 6) owe nothing to the others'."""
        paths = (*self.paths, path)
        joint = np.pad(self.motion.covariance, (0, 6))
        joint[-6:, -6:] = covariance
        states = np.vstack([self.motion.states, state])
        return type(self)(paths, Motion.of(states, joint, [path.source for path in paths]))

    def with_changed(self, changed: dict[int, Path]) -> Self:
        """With these in place of the paths in those rows."""
        return replace(self, paths=tuple(changed.get(r, path) for r, path in enumerate(self.paths)))
