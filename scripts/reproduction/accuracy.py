"""Estimation accuracy and resolution."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import brentq

import fas
from fas.arrays import Real
from faslab.studies.runner import Case
from reproduction.lab import SOURCES, Lab, Values, scene
from reproduction.result import Result, bars, curves, legend, panels

_GATED = "seeded_sector", "seeded_sector_region_gate", "faslab"
_COMPARED = "upa_ml", "sparse_ml", "music_sector", *_GATED
_PAPER_TABLE_DEG = {
    "upa_music": 0.1800,
    "upa_ml": 0.1719,
    "sparse_music": 0.0540,
    "sparse_ml": 0.0538,
    "fas_music": 0.0357,
    "seeded_fas_ml": 0.0353,
}
_PAPER_CRB_DEG = 0.0339


def snr(lab: Lab) -> Result:
    """RMSE against SNR."""
    points = {db: {"scene.snr_db": db} for db in lab.points((0, 20), (-5, 5, 10, 15, 25))}
    return _scaling(lab, "snr_db", points, "SNR (dB)", "linear")


def snapshots(lab: Lab) -> Result:
    """RMSE against the total number of snapshots, split evenly between the looks."""
    points = {
        total: dict.fromkeys(("frame.seed_snapshots", "frame.refine_snapshots"), total // 2)
        for total in lab.points((100, 1000), (40, 300))
    }
    return _scaling(lab, "snapshots", points, "snapshots in all", "log")


def separation(lab: Lab) -> Result:
    """RMSE against the angle between the sources, as the second closes in on the first."""
    points = {deg: scene(_pair_uv(deg)) for deg in lab.points((0.5, 6), (1, 2, 4))}
    result = _scaling(lab, "separation_deg", points, "separation (°)", "linear")
    reference_deg = {
        row["separation_deg"]: row["rmse_deg"]
        for row in result.rows
        if row["method"] == "seeded_sector_region_gate"
    }
    for row in result.rows:
        row["relative_rmse"] = row["rmse_deg"] / reference_deg[row["separation_deg"]]
    return result


def table(lab: Lab) -> Result:
    """The accuracy table. Its FAS rows solve for their layout from each frame's seed data."""
    methods = (*_PAPER_TABLE_DEG, "music_sector", "seeded_sector", "faslab")
    cases = [
        Case({"method": name, "paper_deg": _PAPER_TABLE_DEG.get(name)}, lab.setup(name))
        for name in methods
    ]
    details = lab.run(cases, lab.effort.table_factor)
    papers = details[: len(_PAPER_TABLE_DEG)]
    bound = {"method": "frame_crb", "rmse_deg": papers[-1]["crb_deg"]}
    rows = [{name: row[name] for name in bound} for row in (*papers, bound)]

    figure, [axes] = panels("RMSE at 15 dB, with 300 snapshots in all")
    bars(axes, details, "method", "rmse_deg")
    places = np.arange(len(papers)) - 0.3
    axes.plot(list(_PAPER_TABLE_DEG.values()), places, "kv", label="the paper's value")
    axes.set_xlabel("RMSE (°)")
    legend(figure)
    return Result(rows, figure, {"details": [*details, bound | {"paper_deg": _PAPER_CRB_DEG}]})


def _scaling(lab: Lab, x: str, points: Mapping[float, Values], label: str, scale: str) -> Result:
    rows = lab.sweep(x, points, _COMPARED)
    figure, (errors, moved) = panels(f"Accuracy against {label}", 2)
    curves(errors, rows, x, "rmse_deg")
    errors.set(xlabel=label, ylabel="RMSE (°)", xscale=scale, yscale="log")
    curves(moved, [row for row in rows if row["method"] in _GATED], x, "moved_fraction")
    moved.set(xlabel=label, ylabel="share of frames that moved", xscale=scale, ylim=(-0.05, 1.05))
    legend(figure)
    return Result(rows, figure)


def _pair_uv(separation_deg: float) -> Real:
    """The first source, and the point towards the second that is this far from it on the sky."""
    first, second = SOURCES.uv

    def excess_deg(share: float) -> float:
        return float(fas.great_circle_deg(first, first + share * (second - first))) - separation_deg

    return np.array([first, first + brentq(excess_deg, 0, 1) * (second - first)]).round(9)
