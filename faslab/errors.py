"""The two errors that a caller can expect, and that the command line turns into exit statuses."""

from fas import InputError
from hil import InstrumentError

__all__ = ["InputError", "InstrumentError"]
