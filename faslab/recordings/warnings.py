"""What was read in an unexpected way, or looks like a mistake, but does not stop the work."""

import warnings
from collections.abc import Iterable, Mapping

from fas.conditioning import Finding, Flaw


class RecordingWarning(UserWarning):
    """Something about a recording that its owner should check."""


def caution(name: str, remark: str) -> None:
    """Issue a `RecordingWarning` about the recording of that name."""
    warnings.warn(f"{name}: {remark}.", RecordingWarning, stacklevel=2)


def report(name: str, findings: Mapping[int, Iterable[Finding]], frames: int) -> None:
    """Warn once of each kind of flaw among the findings of frames, which count from 0."""
    by_flaw: dict[Flaw, list[tuple[int, str]]] = {}
    for frame, found in sorted(findings.items()):
        for flaw, remark in found:
            by_flaw.setdefault(flaw, []).append((frame, remark))
    for (frame, remark), *others in by_flaw.values():
        more = f" and {len(others):,} more of {frames:,}" if others else ""
        caution(name, f"in frame {frame + 1}{more}, {remark}" if frames > 1 else remark)
