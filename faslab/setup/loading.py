"""Setups from TOML files."""

import logging
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from fas import InputError, limits
from fasio.files import read_text
from faslab.setup.model import Setup
from faslab.setup.toml_limits import parse_toml

# What word processors and web pages put in place of TOML's own characters.
_TYPOGRAPHY = str.maketrans("“”„‘’−\u00a0\u202f", '"""\'\'-  ', "\u200b")
_REMEDIES = (
    (r'"[^"]*\\', "Put a path with backslashes in single quotes."),
    (r"=\s*[-+]?[0-9]+,[0-9]", "Write a decimal point, not a comma."),
    (r"=\s*[^\s\"'\[{]", 'Text and quantities need quotes, as in "3.5 GHz".'),
    (r"^[^=\[]*$", "Start a title or a comment with #, and write settings as key = value."),
)
_logger = logging.getLogger(__name__)


def load_setup(path: str | PathLike[str], values: Mapping[str, Any] | None = None) -> Setup:
    """Read a setup file, with any dotted keys in `values` set on top of it."""
    path = Path(path)
    tables = _parse(read_text(path, limits.SETUP_BYTES), path)
    setup = Setup.from_document(_lower_case(tables, path), values, path)
    if caution := setup.array.caution:
        _logger.warning("Warning: %s: %s", path, caution)
    return setup


def example_setup(values: Mapping[str, Any] | None = None) -> Setup:
    """The setup that `faslab init` writes: the paper's scene, on an emulated 3.5 GHz bench."""
    return Setup.from_document(tomllib.loads(example_text()), values, Path("example setup"))


def example_text(template: Literal["example", "gantry"] = "example") -> str:
    """That setup as commented TOML, or the one for a single antenna on a gantry."""
    return (resources.files("faslab.setup") / f"{template}.toml").read_text(encoding="utf-8")


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        with suppress(tomllib.TOMLDecodeError):
            return parse_toml(text)
        text = text.translate(_TYPOGRAPHY)
        return parse_toml(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        place = re.search(r"at line ([0-9]+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:200]
        remedy = next((f" {cure}" for sign, cure in _REMEDIES if re.search(sign, line)), "")
        if not line or "overwrite" in str(error):
            remedy = ""
        raise InputError(f"{path} is not valid TOML: {error}.{remedy}") from None


def _lower_case(value: Any, path: Path) -> Any:
    """The tables with their keys in lower case, as all of a setup's are."""
    if isinstance(value, list):
        return [_lower_case(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        if key.lower() in table:
            raise InputError(f"{path}: the key {key.lower()!r} is given twice; keep one.")
        table[key.lower()] = _lower_case(item, path)
    return table
