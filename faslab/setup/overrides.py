"""Changes to single keys of a setup, as `--set` makes them."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fas import InputError
from faslab.setup.toml_limits import parse_toml

_STEP = re.compile(r"([^.\[\]]+)(?:\[([0-9]{1,6})\])?")


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split `section.key=value`. The value is TOML if it reads as TOML, and otherwise text."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"Cannot set {text!r}: write section.key=value.")
    return key.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except InputError:
        raise
    except ValueError:
        return text.strip()


def set_value(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in place. `scene.sources[2].u` reaches into a list, counting from 1."""
    steps: list[str | int] = []
    for part in key.split("."):
        match = _STEP.fullmatch(part)
        if match is None:
            raise InputError(f"Cannot set {key!r}: write the key as section.key.")
        steps += [match[1]] if match[2] is None else [match[1], int(match[2]) - 1]
    holder: Any = tables
    for depth, step in enumerate(steps, start=1):
        if isinstance(step, int) and not (isinstance(holder, list) and 0 <= step < len(holder)):
            raise InputError(f"Cannot set {key!r}: there is no entry {step + 1}, counting from 1.")
        if isinstance(step, str) and not isinstance(holder, dict):
            raise InputError(f"Cannot set {key!r}: what comes before {step!r} is not a table.")
        if depth == len(steps):
            holder[step] = _plain(value)
        else:
            holder = holder[step] if isinstance(step, int) else holder.setdefault(step, {})


def _plain(value: Any) -> Any:
    """A copy as TOML would give it, so that a script may pass paths and NumPy's values."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
