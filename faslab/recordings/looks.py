"""A recording's frames as the estimator takes them, with the flaws of its channels mended."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

import fas
from fas.arrays import Indices, Real
from fas.conditioning import Finding, Flaw
from fas.conditioning.channels import channel_noise, equalised, polarity
from faslab.recordings.recording import Recording
from faslab.recordings.warnings import caution, report

_FRAMES_PROBED = 16  # unequal noise lasts, so the rest are tested only if one of these has it
_POLARITY_FRAMES = 3
_LONGEST_RUN = 1024  # frames; a fault in one makes the rest of its run start again


class Looks:
    """The looks of a recording. Making it warns of the channels' flaws.

    Args:
        recording: The frames.
        manifold_at: The array's response at a carrier frequency.

    Attributes:
        is_silent: Which frames hold nothing at all, (F,).
    """

    def __init__(self, recording: Recording, manifold_at: Callable[[float], fas.Manifold]) -> None:
        self.recording = recording
        self._manifold_at = manifold_at
        self._equalised: Mapping[int, fas.Look] = {}
        self._signs: Real | None = None
        self.is_silent = np.linalg.trace(recording.covariance).real == 0
        for frame, capture in recording.captures.items():
            self.is_silent[frame] = not capture.whole.covariance.any()
        self._equalise()
        self._find_polarity()

    def __len__(self) -> int:
        return len(self.recording.covariance)

    def changes(self) -> Indices:
        """The frames, from 0, that cannot be fitted along with the one before."""
        apart = np.array([*self._equalised, *np.flatnonzero(self.is_silent)], int)
        changes = np.unique([*self.recording.changes(), *apart, *(apart + 1)]).astype(int)
        return changes[(changes > 0) & (changes < len(self))]

    def look(self, start: int, stop: int) -> fas.Look:
        """A run of frames with no `changes` inside it."""
        manifold = self._manifold_at(self.recording.carrier_hz(start))
        look = self._equalised.get(start) or self.recording.look(manifold, start, stop)
        return look if self._signs is None else look.scaled(self._signs)

    def _probed(self) -> range:
        return range(0, len(self), -(-len(self) // _FRAMES_PROBED))

    def _equalise(self) -> None:
        if not any(self._has_unequal_noise(frame) for frame in self._probed()):
            return
        frames = filter(self._has_unequal_noise, range(len(self)))
        mended = {frame: equalised(self.look(frame, frame + 1)) for frame in frames}
        self._equalised = {frame: look for frame, (look, _) in mended.items()}
        report(self.recording.name, {f: found for f, (_, found) in mended.items()}, len(self))

    def _has_unequal_noise(self, frame: int) -> bool:
        return bool((channel_noise(self.look(frame, frame + 1)) != 1).any())

    def _find_polarity(self) -> None:
        """The wiring is the same in every frame, so the clearest few decide for all."""
        clarity = {frame: self._coherence(frame) for frame in self._probed()}
        clearest = sorted(clarity, key=lambda frame: -clarity[frame])[:_POLARITY_FRAMES]
        judged = [frame for frame in clearest if clarity[frame] > clarity[clearest[0]] / 2]
        agreed: tuple[Finding, ...] = ()
        for frame in judged:
            signs, findings = polarity(self.look(frame, frame + 1))
            if not findings or findings != (agreed or findings):
                return
            agreed = findings
        if agreed:
            self._signs = signs
            report(self.recording.name, {0: agreed}, 1)

    def _coherence(self, frame: int) -> float:
        covariance = self.recording.conditioned(frame).covariance
        power = covariance.diagonal().real
        shared = np.abs(covariance - np.diag(power)).mean()
        return float(shared / power.mean()) if power.any() else 0.0


def estimates_of(
    looks: Sequence[Looks], estimator: Callable[..., Iterator[fas.Estimate]]
) -> Iterator[fas.Estimate]:
    """Each frame's estimate, from one recording or a pair.

    A frame that cannot be fitted has no sources. If none can be, the first one's fault is raised.
    """
    frames, name = len(looks[0]), " and ".join(each.recording.name for each in looks)
    if all(is_silent := np.any([each.is_silent for each in looks], axis=0)):
        raise fas.InputError(f"{name}: every channel is silent.")
    changes = {int(frame) for each in looks for frame in each.changes()}
    faults: dict[int, fas.InputError] = {}
    for frame, end in pairwise(sorted({*changes, *range(0, frames, _LONGEST_RUN), frames})):
        while frame < end:
            if not is_silent[frame]:
                stop = frame + 1 if frame - 1 in faults else end
                try:
                    for estimate in estimator(*(each.look(frame, stop) for each in looks)):
                        yield _with_doubts(estimate, looks, frame)
                        frame += 1
                    continue
                except fas.InputError as error:
                    faults[frame] = error
            yield fas.Estimate.of_nothing(looks[0].recording.layout_m(frame).mean(axis=0))
            frame += 1
    for frame, fault in list(faults.items())[:1]:
        if len(faults) + np.count_nonzero(is_silent) == frames:
            raise fas.InputError(f"{name}: {fault}")
        more = f" and {len(faults) - 1:,} more" if len(faults) > 1 else ""
        caution(name, f"frame {frame + 1}{more} could not be fitted: {str(fault).rstrip('.')}")


def _with_doubts(estimate: fas.Estimate, looks: Sequence[Looks], frame: int) -> fas.Estimate:
    captures = (each.recording.captures.get(frame) for each in looks)
    if any(f.flaw is Flaw.WIDEBAND for capture in captures if capture for f in capture.findings):
        return replace(estimate, doubts=(*estimate.doubts, fas.Doubt.WIDEBAND))
    return estimate
