"""How long work reports its progress."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[int, int], None]
"""Called with the number of steps done and the number in all."""


def unreported(done: int, total: int) -> None:
    """The progress callback of a caller who does not want any."""
