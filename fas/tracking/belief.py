"""Everything that a tracker holds true of the scene."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fas.arrays import Real
from fas.response.manifold import Aperture
from fas.tracking.motion import Motion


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
    """

    source: int
    heard_s: float
    snr: float
    gain: complex = 0j
    spin_rad_s: float = 0.0
    bias: Real = field(default_factory=lambda: np.zeros((3, 3)))
    ambiguity: Real | None = None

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
