"""Faults of the bench."""


class InstrumentError(RuntimeError):
    """An instrument failed, or is not as it should be. The message names it and the remedy."""


class StoppedError(InstrumentError):
    """A move was cut short or refused, because the stages were stopped and not yet reset."""

    def __init__(
        self,
        message: str = "The stages were stopped. Every move is refused until `stages.reset()`.",
    ) -> None:
        super().__init__(message)
