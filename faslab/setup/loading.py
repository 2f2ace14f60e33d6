"""Setups from TOML files."""

import tomllib
from collections.abc import Mapping
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

from fas import InputError
from faslab.setup.model import Setup
from hil.files import read_text


def load_setup(path: str | PathLike[str], values: Mapping[str, Any] | None = None) -> Setup:
    """Read a setup file, with any dotted keys in `values` set on top of it."""
    path = Path(path)
    try:
        document = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. A quantity needs quotes, as in "3.5 GHz".'
        ) from None
    return Setup.from_document(document, values, path)


def example_setup(values: Mapping[str, Any] | None = None) -> Setup:
    """The setup that `faslab init` writes: the paper's scene, on an emulated 3.5 GHz bench."""
    return Setup.from_document(tomllib.loads(example_text()), values, Path("example setup"))


def example_text() -> str:
    """That setup as commented TOML."""
    return (resources.files("faslab.setup") / "example.toml").read_text(encoding="utf-8")
