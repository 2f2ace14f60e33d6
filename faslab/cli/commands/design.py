"""`faslab design`."""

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
    from faslab.views.rows import design_rows

    setup = read_setup(setup_file, assignments, calibration)
    result = faslab.design(setup, seed=seed)
    if json:
        print_json(result.document())
        return
    if result.oracle:
        typer.echo("Oracle design: the prior is centred on the scene's true sources.\n")
    elif setup.method.prior == "sector":
        typer.echo("The bounds are averaged over the method's sector, with sources at 15 dB.\n")
    if not result.plan.routes:
        typer.echo("No port moves.\n")
    print_routes(result.plan)
    typer.echo()
    print_table(*design_rows(result))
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
    from faslab.views.rows import plan_rows

    print_table(*plan_rows(plan))
    if isinstance(plan, Tour):
        typer.echo(
            f"\nOne antenna visits them in this order, and goes home: {plan.length_m:.3g} m."
        )
