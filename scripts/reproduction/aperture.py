"""What area, travel and ports are worth."""

from dataclasses import asdict

import numpy as np

import fas
import faslab
from fas.arrays import Real, lengths
from faslab.studies.rows import Row
from reproduction.lab import (
    SETUP,
    WAVELENGTH_M,
    Lab,
    Values,
    bounds,
    frame_crb_deg,
    layout_of,
    wavelengths,
)
from reproduction.result import Result, column, curves, legend, panels


def area(lab: Lab) -> Result:
    """The CRB against the region's side. The last curve shows what the movement penalty costs."""
    rows = []
    for side in lab.points((4, 12, 20), (6, 8, 10, 16)):
        region = {"array.region": [wavelengths(side)] * 2}
        rows += [
            {"side_lambda": side, **_bound(lab, method, region)}
            for method in ("upa_ml", "sparse_ml", "seeded_sector", "seeded_sector_free_travel")
        ]
    return _bound_curves("CRB against area", rows, "side_lambda", "side of the region (λ)")


def movement(lab: Lab) -> Result:
    """Bounds and RMSE against the travel budget, as a share of what the free design uses."""
    full = _travel_lambda(layout_of(lab.setup("seeded_sector")))
    budgets = {
        share: {"array.max_total_travel": wavelengths(share * full)}
        for share in lab.points((0, 0.4, 1), (0.2, 0.6, 0.8))
    }
    rows = lab.sweep("budget_share", budgets, ("seeded_sector", "faslab"))
    papers = rows[: len(budgets)]
    for row, values in zip(papers, budgets.values(), strict=True):
        design = faslab.design(lab.setup("seeded_sector", values))
        row |= {"prior_crb_deg": design.crb_deg, "travel_lambda": _travel_lambda(design.layout_m)}

    figure, [axes] = panels(f"Movement budget; the full one is {full:.1f} λ")
    curves(axes, rows, "budget_share", "rmse_deg")
    axes.plot(list(budgets), column(papers, "crb_deg"), "k--", label="CRB at the pair")
    axes.plot(list(budgets), column(papers, "prior_crb_deg"), "k:", label="CRB over the prior")
    axes.set(xlabel="share of the full budget", ylabel="RMSE (°)", yscale="log")
    legend(figure)
    return Result(rows, figure)


def free_ports(lab: Lab) -> Result:
    """The CRB against the number of free ports, beside the same seed. Random ones give its RMS."""
    rows, rng = [], np.random.default_rng(lab.runner.seed)
    for count in lab.points((1, 3, 7, 11), (2, 4, 5, 6, 9)):
        ports = {"array.free_ports": count}
        setup = lab.setup("seeded_sector", ports)
        drawn_m = (fas.random_layout(setup.constraints(), rng) for _ in range(lab.effort.trials))
        squares = [frame_crb_deg(setup, layout_m) ** 2 for layout_m in drawn_m]
        random = {"method": "random", "crb_deg": float(np.sqrt(np.mean(squares)))}
        rows += [
            {"free_ports": count, **row}
            for row in (_bound(lab, "upa_ml", ports), random, _bound(lab, "seeded_sector", ports))
        ]
    return _bound_curves("CRB against free ports", rows, "free_ports", "free ports")


def actuated_ports(lab: Lab) -> Result:
    """The CRB, the travel and the certificate against the number of the 16 ports that can move."""
    rows = []
    for method in ("seeded_sector", "seeded_sector_free_travel"):
        for count in lab.points((0, 3, 7, 16), (1, 2, 5, 10, 13)):
            setup = lab.setup(method, {"method.actuated_ports": count})
            design = faslab.design(setup)
            low, high = design.certificate.retention
            rows.append(
                {"method": method, **asdict(design.certificate), **bounds(setup, design.layout_m)}
                | {"travel_lambda": _travel_lambda(design.layout_m)}
                | {"retention_at_least": low, "retention_at_most": high}
            )

    figure, (crbs, kept) = panels("Actuated ports; the numbers say how many", 2)
    curves(crbs, rows, "travel_lambda", "crb_deg")
    for row in rows:
        place = row["travel_lambda"], row["crb_deg"]
        crbs.annotate(str(row["actuated_ports"]), place, (3, 4), textcoords="offset points", size=8)
    crbs.set(xlabel="total travel (λ)", ylabel="CRB (°)", yscale="log")
    curves(kept, rows, "actuated_ports", "retention_at_least")
    kept.set(xlabel="actuated ports", ylabel="least retention, L_M / U_N", ylim=(0, 1))
    legend(figure)
    return Result(rows, figure)


def _bound(lab: Lab, method: str, values: Values) -> Row:
    setup = lab.setup(method, values)
    return {"method": method, **bounds(setup, layout_of(setup))}


def _bound_curves(title: str, rows: list[Row], x: str, label: str) -> Result:
    figure, [axes] = panels(title)
    curves(axes, rows, x, "crb_deg")
    axes.set(xlabel=label, ylabel="CRB (°)", yscale="log")
    legend(figure)
    return Result(rows, figure)


def _travel_lambda(layout_m: Real) -> float:
    return float(lengths(layout_m - SETUP.constraints().standby_m).sum() / WAVELENGTH_M)
