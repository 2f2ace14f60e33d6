"""The log of every exchange with an instrument."""

import json
import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from fas import InputError
from fasio.files import make_folder
from fasio.outputs import FileKind

FORMAT_VERSION = 1
EXCHANGE_LOG = FileKind.with_signature(
    "a log of exchanges", rb'\A\{"format_version": \d+, "time": "[^"]*", "instrument"'
)

_MOST_BYTES = 1024  # of one message; sweeps are long, and are stored elsewhere
_logger = logging.getLogger("hil.exchanges")


def record(instrument: str, event: Literal["sent", "received", "note"], data: bytes | str) -> None:
    """Log one message, or a note on what happened to the link."""
    if _logger.isEnabledFor(logging.DEBUG):
        entry: dict[str, object] = {
            "format_version": FORMAT_VERSION,
            "time": datetime.now(UTC).isoformat(timespec="microseconds"),
            "instrument": instrument,
            "event": event,
            "text": data if isinstance(data, str) else data[:_MOST_BYTES].decode("latin-1"),
        }
        if isinstance(data, bytes):
            entry["bytes"] = len(data)
        _logger.debug(json.dumps(entry))


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    """Append the exchanges to a file as they happen, one JSON object a line."""
    make_folder(path.parent)
    if path.is_file() and path.stat().st_size and not EXCHANGE_LOG.matches(path):
        raise InputError(f"{path} is not a log from faslab, so it was left as it is. Name another.")
    try:
        handler = logging.FileHandler(path, encoding="ascii")
    except OSError as error:
        raise InputError(f"Cannot write the log {path}: {error.strerror}.") from None
    level = _logger.level
    with closing(handler):
        _logger.addHandler(handler)
        _logger.setLevel(logging.DEBUG)
        try:
            yield
        finally:
            _logger.setLevel(level)
            _logger.removeHandler(handler)
