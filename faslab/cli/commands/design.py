"""`faslab design`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import typer

import faslab
from faslab.cli.console import print_json, print_table
from faslab.cli.options import Assignments, CalibrationFile, Json, Seed, SetupFile, read_setup

if TYPE_CHECKING:
    import fas


def design(
    setup_file: SetupFile,
    calibration: CalibrationFile = None,
    assignments: Assignments = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Design one layout round the scene's sources (an oracle: a receiver does not know them)."""
    setup = read_setup(setup_file, assignments, calibration)
    result = faslab.design(setup, seed=seed)
    if json:
        print_json(result.document())
        return
    if result.oracle:
        typer.echo("Oracle design: the prior is centred on the scene's true sources.\n")
    elif setup.method.prior == "sector":
        typer.echo("The bounds are averaged over the method's sector, with sources at 15 dB.\n")
    if result.plan.routes:
        print_routes(result.plan)
    else:
        typer.echo("No port moves.\n")
        _print_places(result.plan, range(len(result.layout_m)))
    typer.echo()
    print_table(
        [
            ("Frame CRB", f"{result.crb_deg:.4f}°"),
            ("Great-circle CRB", f"{result.great_circle_crb_deg:.4f}°"),
            ("Seed alone", f"{result.seed_crb_deg:.4f}°"),
            ("Travel time", f"{result.plan.duration_s:.3g} s"),
            ("Solved in", f"{result.solve_s * 1e3:.0f} ms"),
        ]
    )
    typer.echo()
    print_certificate(result.certificate)


def print_certificate(certificate: "fas.Certificate") -> None:
    """The bounds on det Σ_r, the spread of the ports, which is all that one source's FIM sees."""
    low, high = certificate.retention
    print_table(
        [
            ("Actuated ports, M", str(certificate.actuated_ports)),
            ("Spread of this layout, L_M", f"{certificate.achieved_m4:.4g} m⁴"),
            ("Bound on any layout, U_M", f"{certificate.bound_m4:.4g} m⁴"),
            ("Retention", f"{low:.1%} to {high:.1%} of the all-movable optimum"),
        ]
    )


def print_routes(plan: "fas.Plan") -> None:
    """A row for each port that moves, or in a scan for each place in the order of the visits."""
    from fas import Tour

    if isinstance(plan, Tour):
        _print_places(plan, plan.visits)
        typer.echo(
            f"\nOne antenna visits them in this order, and goes home: {plan.length_m:.3g} m."
        )
        return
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


def _print_places(plan: "fas.Plan", order: Iterable[int]) -> None:
    rows = ((str(row + 1), *(f"{x:z.1f}" for x in plan.target_m[row] * 1e3)) for row in order)
    print_table(rows, header=("Port", "x (mm)", "y (mm)"))
