"""`faslab init`."""

import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import faslab
from faslab.cli.console import print_json
from faslab.cli.options import Force, Json


class Template(StrEnum):
    """The benches that there is a setup for."""

    paper = "paper"
    gantry = "gantry"


def init(
    file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("setup.toml"),
    template: Annotated[
        Template,
        typer.Option(help="paper: a stage for each free port. gantry: one antenna and a VNA."),
    ] = Template.paper,
    force: Force = False,
    json: Json = False,
) -> None:
    """Write a commented setup to start from."""
    from fasio.files import write_text
    from fasio.outputs import FileKind, claim_file
    from faslab.setup.loading import example_text

    # A setup is the user's from the moment that it is written, so none counts as faslab's.
    with claim_file(file, FileKind("a setup", lambda path: False), force=True):
        if os.path.lexists(file) and not force:
            raise faslab.InputError(
                f"{file} already exists, and was left as it is. Name another file, or add --force."
            )
        write_text(file, example_text("gantry" if template is Template.gantry else "example"))
    if json:
        print_json({"setup": str(file)})
    else:
        typer.echo(f"Wrote {file}. Try: faslab run {file} --trials 20")
