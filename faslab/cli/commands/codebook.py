"""`faslab codebook`."""

from pathlib import Path
from typing import Annotated

import typer

import faslab
from faslab.cli.console import note, print_json, print_table, progress_bar
from faslab.cli.options import (
    Assignments,
    CalibrationFile,
    Force,
    Json,
    SetupFile,
    Workers,
    read_setup,
)


def codebook(
    setup_file: SetupFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The JSON file to write.")],
    sectors: Annotated[int, typer.Option(help="How many sectors along u, and along v.")] = 3,
    bearings: Annotated[int, typer.Option(help="How many bearings of a close pair.")] = 4,
    moves: Annotated[int, typer.Option(help="How many lengths of move for each.")] = 8,
    snr_db: Annotated[float, typer.Option(help="The SNR to design for.")] = 15.0,
    calibration: CalibrationFile = None,
    assignments: Assignments = None,
    workers: Workers = 1,
    force: Force = False,
    json: Json = False,
) -> None:
    """Design moves beforehand for each sector of the sky, to look up in place of a solve."""
    from fasio.outputs import claim_file
    from faslab.results.file_kinds import CODEBOOK
    from faslab.views.rows import codebook_rows

    setup = read_setup(setup_file, assignments, calibration)
    with claim_file(out, CODEBOOK, force=force), progress_bar("Pages") as progress:
        result = faslab.build_codebook(
            setup,
            sectors=sectors,
            bearings=bearings,
            moves=moves,
            snr_db=snr_db,
            workers=workers,
            progress=progress,
        )
        result.save(out, force=force)
    if json:
        print_json(result.document())
    else:
        print_table(*codebook_rows(result))
    note(f"Wrote {out}. To use it, set frame.codebook to its path.")
