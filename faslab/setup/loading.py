"""Setups from TOML files."""

import logging
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeAlias

from calib.store import load_calibration
from fas import InputError, limits
from fas.arguments import checked
from fasio.files import read_text
from faslab.setup.model import Setup
from faslab.setup.overrides import set_value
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


SetupLike: TypeAlias = Setup | str | PathLike[str] | Mapping[str, Any]
"""A setup, its file, or its tables."""


@checked
def load_setup(
    path: str | PathLike[str] | Mapping[str, Any], values: Mapping[str, Any] | None = None
) -> Setup:
    """Read a setup file, with any dotted keys in `values` set on top of it.

    A mapping stands for the file's contents: its tables by name, or dotted keys.
    """
    if isinstance(path, Mapping):
        tables: dict[str, Any] = {}
        for key, value in path.items():
            set_value(tables, str(key), value)
        path = Path("setup")
    else:
        path = Path(path)
        tables = _lower_case(_parse(read_text(path, limits.SETUP_BYTES), path), path)
    setup = Setup.from_document(tables, values, path)
    if caution := setup.array.caution:
        _logger.warning("Warning: %s: %s", path, caution)
    return setup


def as_setup(setup: SetupLike, calibration: str | PathLike[str] | None = None) -> Setup:
    """The setup that a caller means, with another calibration file if one is given."""
    values = {} if calibration is None else {"calibration.file": Path(calibration).absolute()}
    if not isinstance(setup, Setup):
        setup = load_setup(setup, values)
    elif values:
        setup = setup.with_values(values)
    if values and (caution := calibration_caution(setup)):
        _logger.warning("Warning: %s", caution)
    return setup


def calibration_caution(setup: Setup) -> str | None:
    """A sentence, if the setup's calibration was graded poor."""
    with suppress(InputError):  # it may be yet to be made; a command that needs it says so
        if (file := setup.calibration.file) and (caution := load_calibration(file).caution):
            return f"{caution}."
    return None


@checked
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
