"""`faslab init`."""

import os
from pathlib import Path
from typing import Annotated

import typer

import faslab
from faslab.cli.console import print_json
from faslab.cli.options import Json


def init(
    file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("setup.toml"),
    json: Json = False,
) -> None:
    """Write a commented setup to start from."""
    from faslab.setup.loading import example_text
    from hil.files import write_text

    if os.path.lexists(file):
        raise faslab.InputError(f"{file} already exists, and was left as it is. Name another file.")
    write_text(file, example_text())
    if json:
        print_json({"setup": str(file)})
    else:
        typer.echo(f"Wrote {file}. Try: faslab run {file} --trials 20")
