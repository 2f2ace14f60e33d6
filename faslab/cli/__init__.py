"""The command line. Each command imports what it needs when it runs, so `--help` is quick."""

import atexit
import gc
import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from faslab.cli.commands import (
    calibrate,
    check,
    codebook,
    demo,
    design,
    estimate,
    fit,
    home,
    init,
    run,
    serve,
    study,
    track,
    verify,
)
from faslab.cli.console import reporting_errors

__all__ = ["main"]

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    init.init,
    design.design,
    run.run,
    track.track,
    estimate.estimate,
    serve.serve,
    check.check,
    home.home,
    calibrate.calibrate,
    fit.fit,
    verify.verify,
    codebook.codebook,
):
    app.command()(reporting_errors(command))
app.add_typer(study.app, name="study")


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"faslab {version('faslab')}")
        raise typer.Exit


@app.callback()
def _faslab(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Emulate, calibrate and run direction-finding fluid-antenna arrays.

    Exit status: 0 done, 1 a threshold or check not met, 2 bad input, 3 instrument fault.
    """


def main() -> None:
    """Run the `faslab` command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page has no λ
    # Looking through the libraries' objects for cycles takes 2% of a study, and as much on exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    app(prog_name="faslab")
