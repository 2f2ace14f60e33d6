"""`faslab check`."""

import typer

import faslab
from faslab.cli.console import note, print_json
from faslab.cli.options import Assignments, Json, Seed, SetupFile, read_setup


def check(
    setup_file: SetupFile, assignments: Assignments = None, seed: Seed = 0, json: Json = False
) -> None:
    """Connect to each instrument and report on it. Nothing moves."""
    checkup = faslab.check(read_setup(setup_file, assignments))
    if json:
        print_json(checkup.document())
    else:
        for finding in checkup.instruments:
            place = f" at {finding.address}" if finding.address else ""
            verdict = ": FAULT" if finding.fault else ""
            typer.echo(f"{finding.name}: {finding.driver}{place}{verdict}")
            for label, text in finding.details.items():
                typer.echo(f"  {label:14}{text}")
    for warning in (*(w for f in checkup.instruments for w in f.warnings), *checkup.warnings):
        note(f"Warning: {warning}")
    if checkup.faults:
        raise faslab.InstrumentError("\n".join(checkup.faults))
