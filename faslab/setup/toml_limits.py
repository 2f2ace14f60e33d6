"""Limits on the shape of a setup's TOML, so that no file takes long to refuse."""

import re
import tomllib
from typing import Any

from fas import InputError, limits

# Each matches to the end of its line or of the text if it is not closed, so one pass is enough.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{limits.SETUP_DEPTH}}}")
_TOO_DEEP = f"The setup nests keys, tables or lists past the limit of {limits.SETUP_DEPTH} levels."


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a TOML text. Past a limit it is an `InputError`; if malformed, a ValueError."""
    skeleton = _STRING_OR_COMMENT.sub("_", text)
    if _LONG_KEY.search(skeleton):
        raise InputError(_TOO_DEEP)
    separators = sum(map(skeleton.count, "=,.["))
    limits.require_at_most(limits.SETUP_SEPARATORS, separators, "separators of keys and values")
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    require_tables_in_limits(tables)
    return tables


def require_tables_in_limits(value: object, key: str = "the setup", depth: int = 0) -> None:
    """Refuse deep nesting, and long lists, tables or texts, before their entries are validated."""
    if depth > limits.SETUP_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(value, str):
        limits.require_at_most(limits.SETUP_CHARACTERS, len(value), f"characters in {key}")
    elif isinstance(value, list):
        limits.require_at_most(limits.SETUP_ENTRIES, len(value), f"entries in {key}")
        for item in value:
            require_tables_in_limits(item, key, depth + 1)
    elif isinstance(value, dict):
        limits.require_at_most(limits.SETUP_ENTRIES, len(value), f"keys in {key}")
        for name, item in value.items():
            require_tables_in_limits(name, f"a key of {key}", depth)
            require_tables_in_limits(item, f"{key}.{name}" if depth else name, depth + 1)
