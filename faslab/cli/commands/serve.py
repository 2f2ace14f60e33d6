"""`faslab serve`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import faslab
from faslab.cli.console import note, print_json
from faslab.cli.options import Assignments, Force, Json, Seed, SetupFile, read_setup

if TYPE_CHECKING:
    from faslab.api.serve import ServedBench


def serve(
    setup_file: SetupFile,
    write: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to write a setup that points at them.")
    ],
    vna: Annotated[
        str | None,
        typer.Option(
            help="The VNA to name: pna, zna, znb, copper_mountain, nanovna, nanovna_v2, litevna or "
            "librevna."
        ),
    ] = None,
    switch: Annotated[
        str | None, typer.Option(help="The switch to name: scpi or minicircuits.")
    ] = None,
    stages: Annotated[
        str | None,
        typer.Option(help="The stages to name: grbl, grblhal, fluidnc, marlin or zaber."),
    ] = None,
    receiver: Annotated[
        str | None, typer.Option(help="The radio to name: kraken, zeromq or virtual.")
    ] = None,
    speed_up: Annotated[float, typer.Option(help="Run this much faster than real time.")] = 1.0,
    tcp: Annotated[
        bool, typer.Option("--tcp", help="Serve serial instruments on TCP ports.")
    ] = False,
    cold: Annotated[bool, typer.Option("--cold", help="Start with the stages unhomed.")] = False,
    assignments: Assignments = None,
    seed: Seed = 0,
    force: Force = False,
    json: Json = False,
) -> None:
    """Serve the emulated instruments over their real protocols, until stopped."""
    from fasio.outputs import claim_file
    from faslab.results.file_kinds import SERVED_SETUP
    from hil.interrupts import endings_as_ctrl_c

    setup = read_setup(setup_file, assignments)
    settings = faslab.ServeSettings(vna, switch, stages, speed_up, tcp, cold, receiver)
    with (
        endings_as_ctrl_c(),
        suppress(KeyboardInterrupt),  # the usual way to stop it
        claim_file(write, SERVED_SETUP, force=force),
        faslab.serve(setup, settings, seed=seed) as served,
    ):
        served.save(write, force=force)
        if json:
            print_json({"setup": str(write)} | served.document())
        else:
            _print_addresses(served)
        chosen = served.setup.instruments.chosen_receiver
        antennas = len(setup.constraints().standby_m)
        if chosen.driver == "kraken" and antennas > 5 and not chosen.through_switch:
            note(f"This KrakenSDR has {antennas} channels, and a real one has 5.")
        if chosen.driver == "virtual" and receiver is None:
            note("Frames use a virtual radio: the VNA and switch can hear only one transmitter.")
        note(f"Serving until Ctrl-C. Try: faslab check {write}")
        served.run()


def _print_addresses(served: "ServedBench") -> None:
    for kind, drivers in served.instruments.items():
        for driver, tables in drivers.items():
            listed = tables if isinstance(tables, list) else [tables]
            addresses = dict.fromkeys(table["address"] for table in listed)
            typer.echo(f"{kind:9}{driver:17}{' '.join(addresses)}")
