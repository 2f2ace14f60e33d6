"""What a check of a calibration says."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from fas.arrays import Complex, Real

Kind: TypeAlias = Literal["stage", "cable", "channel", "antenna", "probe"]

_DEVIATIONS = 4.0
_LEAST_PHASE_RAD, _LEAST_LEVEL = math.radians(2), 0.035  # smaller changes do too little harm
_DB_PER_NEPER = 20 / math.log(10)


@dataclass(frozen=True)
class Finding:
    """Something that has changed since the calibration.

    Attributes:
        kind: A "cable" is seen by the VNA, and a "channel" by the receiver. An "antenna" has
            changed in a way that neither its stage nor its cable explains.
        port: Counting from 1; None for a probe.
        message: The same in a sentence, with the size of the change.
    """

    kind: Kind
    port: int | None
    message: str

    @property
    def is_of_gain(self) -> bool:
        """Whether new gains would mend it."""
        return self.kind in ("cable", "channel")


def phase_limits_rad(deviations_rad: Real) -> Real:
    """The least change of phase that counts, for measurements of these standard deviations."""
    return np.maximum(_DEVIATIONS * deviations_rad, _LEAST_PHASE_RAD)


def gain_findings(kind: Kind, changes: Complex, deviations_rad: Real) -> Iterator[Finding]:
    """The ports whose gain has changed, by factors (N,), against that of most of the others."""
    changes = changes * np.exp(-1j * np.angle(changes.sum()))
    phases_rad = np.angle(changes * np.exp(-1j * np.median(np.angle(changes))))
    levels = np.log(np.abs(changes).clip(1e-6))
    levels -= np.median(levels)
    turned = np.abs(phases_rad) > phase_limits_rad(deviations_rad)
    scaled = np.abs(levels) > np.maximum(_DEVIATIONS * deviations_rad, _LEAST_LEVEL)
    what = "receiver channel" if kind == "channel" else kind
    for row in np.flatnonzero(turned | scaled).tolist():
        change = f"{math.degrees(phases_rad[row]):+.1f}° and {_DB_PER_NEPER * levels[row]:+.2f} dB"
        yield Finding(kind, row + 1, f"The {what} of port {row + 1} has changed by {change}.")
