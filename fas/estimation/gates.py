"""Whether what the seed saw is worth moving for."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from fas.estimation.music import music_peaks
from fas.estimation.seed import Survey


class Verdict(NamedTuple):
    """A gate's decision, and the sentence that explains it."""

    move: bool
    reason: str


class Gate(Protocol):
    """Decides from the seed's data alone."""

    def judge(self, survey: Survey) -> Verdict:
        """Whether to move."""


@dataclass(frozen=True)
class RegionGate:
    """Move if the seed confines the sources to part of the sky, resolved or not."""

    max_sky_fraction: float = 0.9

    def judge(self, survey: Survey) -> Verdict:
        """Compare the seed's confidence region with the whole visible disc."""
        if len(survey.resolved.uv) == 0:
            return Verdict(False, "The seed saw nothing above the noise.")
        fraction = survey.region.sky_fraction
        reason = f"The seed confines the sources to {fraction:.1%} of the sky"
        if fraction > self.max_sky_fraction:
            return Verdict(False, f"{reason}; the gate allows {self.max_sky_fraction:.0%}.")
        return Verdict(True, f"{reason}.")


@dataclass(frozen=True)
class PeakGate:
    """The paper's gate: move if the weakest of L MUSIC peaks stands clear of the median level.

    It refuses when peaks merge, which is where moving helps most.
    """

    threshold_db: float = 10.0

    def judge(self, survey: Survey) -> Verdict:
        """Compare γ_s with the threshold."""
        prominence = music_peaks(survey.look, survey.count)[1]
        if not 0 < survey.count == len(prominence):
            return Verdict(False, f"Seed MUSIC shows {len(prominence)} of {survey.count} peaks.")
        weakest_db = 10 * math.log10(prominence[-1])
        return Verdict(
            weakest_db >= self.threshold_db,
            f"The weakest seed MUSIC peak is {weakest_db:.1f} dB above the median; the gate "
            f"asks for {self.threshold_db:g} dB.",
        )
