"""What was read in an unexpected way, or looks like a mistake, but does not stop the work."""

import warnings


class RecordingWarning(UserWarning):
    """Something about a recording that its owner should check."""


def caution(name: str, remark: str) -> None:
    """Issue a `RecordingWarning` about the recording of that name."""
    warnings.warn(f"{name}: {remark}.", RecordingWarning, stacklevel=2)
