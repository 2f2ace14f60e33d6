"""`faslab design`."""

from typing import TYPE_CHECKING

import typer

import faslab
from faslab.cli.console import print_json, print_table
from faslab.cli.options import Assignments, Json, Seed, SetupFile, read_setup

if TYPE_CHECKING:
    import fas


def design(
    setup_file: SetupFile, assignments: Assignments = None, seed: Seed = 0, json: Json = False
) -> None:
    """Design one layout round the scene's sources (an oracle: a receiver does not know them)."""
    result = faslab.design(read_setup(setup_file, assignments), seed=seed)
    if json:
        print_json(result.document())
        return
    typer.echo("Oracle design: the prior is centred on the scene's true sources.\n")
    print_routes(result.plan)
    typer.echo()
    print_table(
        [
            ("Frame CRB", f"{result.crb_deg:.4f}°"),
            ("Seed alone", f"{result.seed_crb_deg:.4f}°"),
            ("Travel time", f"{result.plan.duration_s:.3g} s"),
            ("Solved in", f"{result.solve_s * 1e3:.0f} ms"),
        ]
    )


def print_routes(plan: "fas.Plan") -> None:
    """A row for each port that moves."""
    print_table(
        (
            (
                str(route.index + 1),
                *(f"{x * 1e3:.1f}, {y * 1e3:.1f}" for x, y in route.waypoints_m[[0, -1]]),
                str(len(route.legs_m)),
                f"{route.delay_s:.2f}",
                f"{route.arrival_s:.2f}",
            )
            for route in sorted(plan.routes, key=lambda route: route.index)
        ),
        header=("Port", "From (mm)", "To (mm)", "Legs", "Leaves (s)", "Arrives (s)"),
    )
