"""`faslab home`."""

from typing import Annotated

import typer

import faslab
from faslab.cli.console import print_json
from faslab.cli.options import Assignments, Json, Seed, SetupFile, read_setup


def home(
    setup_file: SetupFile,
    port: Annotated[
        list[int] | None, typer.Option(help="Home only this port's stage. Repeatable.")
    ] = None,
    assignments: Assignments = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Home the stages one at a time, then take them to standby. Clear their way first."""
    from hil.motion.mounts import in_mm

    positions_m = faslab.home(read_setup(setup_file, assignments), port or None)
    if json:
        print_json({"stages": [{"port": p, "position_m": at_m} for p, at_m in positions_m.items()]})
    else:
        for number, position_m in positions_m.items():
            typer.echo(f"Port {number} is at standby, {in_mm(position_m)}.")
