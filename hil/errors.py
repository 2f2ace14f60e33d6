"""Faults of the bench."""


class InstrumentError(RuntimeError):
    """An instrument failed, or is not as it should be. The message names it and the remedy."""
