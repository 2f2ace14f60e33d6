"""What the seed's size and the regulariser do, and what the search costs."""

import math

import numpy as np

import fas
from faslab.studies.runner import Case
from reproduction.lab import (
    PRIOR,
    SETUP,
    SOURCES,
    WAVELENGTH_M,
    Lab,
    bounds,
    information,
    layout_of,
)
from reproduction.result import Result, bars, curves, legend, panels

SEED_ALONE = {"array.free_ports": 0, "frame.seed_snapshots": 75, "frame.refine_snapshots": 75}
"""Makes the compact UPA the seed, with the seed's 150 snapshots in its one look."""

_LIKELIHOOD_EVALUATIONS = 57  # the most that fas.SeededMl makes: 17 candidates and 40 steps


def seed_size(lab: Lab) -> Result:
    """The chance that the seed alone finds both sources to 1° RMS, by MUSIC and by our ML."""
    estimators = {"MUSIC": "upa_music", "faslab's ML": "upa"}
    rows = lab.run(
        [
            Case(
                {"estimator": estimator, "seed": f"{side} × {side}", "snr_db": db},
                lab.setup(
                    "upa_music",
                    SEED_ALONE | {"method.name": name, "array.seed_side": side, "scene.snr_db": db},
                ),
            )
            for estimator, name in estimators.items()
            for side in (2, 3, 4)
            for db in lab.points((10, 20), (0, 5, 15, 25, 30))
        ]
    )
    for row in rows:
        row["resolved"] = 1 - row["outlier_fraction"]
        row["resolved_low"], row["resolved_high"] = 1 - row["outlier_high"], 1 - row["outlier_low"]

    figure, both = panels("Resolution by the seed alone", 2)
    for axes, estimator in zip(both, estimators, strict=True):
        own = [row for row in rows if row["estimator"] == estimator]
        curves(axes, own, "snr_db", "resolved", by="seed")
        axes.set(title=estimator, xlabel="SNR (dB)", ylabel="share within 1°", ylim=(-0.05, 1.05))
    legend(figure)
    return Result(rows, figure)


def regulariser(lab: Lab) -> Result:
    """CRB and rounded-lag coverage as the objective's terms are taken out or strengthened."""
    weights = {
        "d_optimal_only": {"design.coarray_weight": 0, "design.movement_weight": 0},
        "no_coarray_term": {"design.coarray_weight": 0},
        "proposed": {},
        "coarray_term_x25": {"design.coarray_weight": 1},
    }
    setups = {"compact_upa": lab.setup("upa_ml"), "sparse_grid": lab.setup("sparse_ml")} | {
        name: lab.setup("seeded_sector", values) for name, values in weights.items()
    }
    rows = []
    for name, setup in setups.items():
        layout_m = layout_of(setup)
        coverage = fas.lag_coverage(layout_m, WAVELENGTH_M / 2, setup.design.coarray_lags)
        log_det = np.linalg.slogdet(information(setup, layout_m, PRIOR)).logabsdet.mean()
        scores = {"log_det": log_det, "lag_coverage": coverage}
        rows.append({"design": name, **bounds(setup, layout_m), **scores})

    figure, (crbs, lags) = panels("Terms of the placement objective", 2)
    bars(crbs, rows, "design", "crb_deg")
    bars(lags, rows, "design", "lag_coverage")
    crbs.set_xlabel("CRB (°)")
    lags.set(xlabel="share of the 81 target lags", yticklabels=[])
    return Result(rows, figure)


def search_cost(lab: Lab) -> Result:
    """Operation counts by the paper's own formulas, over that of the seed's scan. None is timed.

    Its count for Algorithm 1 leaves out the MUSIC scan after the move, which is added here for
    neighbourhoods that take in a tenth of the grid, and for the whole of it.
    """
    seed, ports, sources = SETUP.array.seed_ports, SETUP.array.ports, SOURCES.count
    likelihood = ports**2 * sources + ports * sources**2 + sources**3
    rows = []
    for side in (16, 32, 64, 128, 256, 512):
        points = side**2
        scan = seed**3 + seed**2 * points
        seeded = scan + _LIKELIHOOD_EVALUATIONS * likelihood
        counts = {
            "seed scan": scan,
            "seeded ML, as the paper counts": seeded,
            "with a second scan of a tenth": seeded + ports**3 + ports**2 * points // 10,
            "with a second scan of all": seeded + ports**3 + ports**2 * points,
            "global ML": math.comb(points, sources) * likelihood,
        }
        rows += [
            {"search": name, "grid_side": side, "operations": count, "ratio": count / scan}
            for name, count in counts.items()
        ]

    figure, (everything, seeded_only) = panels("Operations, relative to the seed's scan", 2)
    for axes in (everything, seeded_only):
        curves(axes, rows, "grid_side", "ratio", by="search")
        axes.set(xlabel="grid points on each axis", ylabel="ratio")
        axes.set_xscale("log", base=2)
    everything.set_yscale("log")
    seeded_only.set_ylim(0, 7)
    legend(figure)
    return Result(rows, figure)
