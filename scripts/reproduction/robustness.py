"""Position error, sector coverage and shifts of the prior."""

import numpy as np

import fas
from faslab.studies.runner import Case
from reproduction.lab import (
    SECTOR,
    SOURCES,
    Lab,
    Values,
    frame_crb_deg,
    layout_of,
    scene,
    wavelengths,
)
from reproduction.result import Result, bars, curves, legend, panels, sky_map

_BROAD = fas.Sector((0.0, 0.0), (1.4, 1.4))
# Each shifted prior, and its test pair's separation as a share of the default pair's.
_SHIFTS = {
    "other_azimuth": (fas.Sector((-0.3, 0.35), (0.3, 0.3)), 1.0),
    "low_elevation": (fas.Sector((0.75, 0.3), (0.25, 0.25)), 1.0),
    "close_sources": (fas.Sector(SECTOR.centre_uv, (0.1, 0.1)), 0.3),
}


def position_error(lab: Lab) -> Result:
    """RMSE and its upper tail against the free ports' random position error."""
    points = {
        std: {"actuator.position_error": wavelengths(std)}
        for std in lab.points((0, 0.05), (0.005, 0.01, 0.02))
    }
    rows = lab.sweep("position_std_lambda", points, ("seeded_sector", "faslab"))
    figure, both = panels("Position error", 2)
    labels = {"rmse_deg": "RMSE (°)", "p95_deg": "95th percentile of the error (°)"}
    for axes, (name, label) in zip(both, labels.items(), strict=True):
        curves(axes, rows, "position_std_lambda", name)
        axes.set(xlabel="error on each axis (λ)", ylabel=label, yscale="log")
    legend(figure)
    return Result(rows, figure)


def sector_gain(lab: Lab) -> Result:
    """20 log₁₀ of the UPA's CRB over the FAS's, as the second source crosses the sector."""
    grid_uv, fixed_uv = SECTOR.grid(0.01 if lab.effort.thorough else 0.04), SOURCES.uv[0]
    arrays = [(setup, layout_of(setup)) for setup in map(lab.setup, ("upa_ml", "seeded_sector"))]
    rows = []
    for u, v in grid_uv.reshape(-1, 2).tolist():
        pair = fas.Sources(np.array([fixed_uv, (u, v)]), SOURCES.snr)
        upa_deg, fas_deg = (frame_crb_deg(setup, layout_m, pair) for setup, layout_m in arrays)
        bounds = {"upa_crb_deg": upa_deg, "fas_crb_deg": fas_deg}
        rows.append({"u": u, "v": v, **bounds, "gain_db": 20 * np.log10(upa_deg / fas_deg)})

    figure, [axes] = panels("CRB gain over the compact UPA; the ring is the fixed source")
    gain_db = np.reshape([row["gain_db"] for row in rows], grid_uv.shape[:2])
    sky_map(axes, grid_uv, gain_db, fixed_uv)
    return Result(rows, figure)


def prior_shift(lab: Lab) -> Result:
    """A frozen array, designed for a broad sector, against a FAS that is told each new prior."""
    methods = "frozen", "seeded_sector_region_gate", "seeded_sector", "faslab"
    cases = []
    for name, (sector, share) in _SHIFTS.items():
        pair = scene(sector.centre_uv + share * (SOURCES.uv - SOURCES.uv.mean(axis=0)))
        for method in methods:
            setup = lab.setup(method, {**pair, **_sector(_BROAD if method == "frozen" else sector)})
            cases.append(Case({"prior": name, "method": method}, setup))
    rows = lab.run(cases)
    frozen = {row["prior"]: row for row in rows if row["method"] == "frozen"}
    for row in rows:
        for name in ("crb", "rmse"):
            row[f"{name}_ratio"] = frozen[row["prior"]][f"{name}_deg"] / row[f"{name}_deg"]

    figure, both = panels("Frozen over reconfigured: below 1, the frozen array wins", 2)
    shown = [
        row | {"label": f"{row['prior']}: {row['method']}"}
        for row in rows
        if row["method"] != "frozen"
    ]
    for axes, name in zip(both, ("crb", "rmse"), strict=True):
        bars(axes, shown, "label", f"{name}_ratio")
        axes.axvline(1, color="black", linewidth=0.8)
        axes.set_xlabel(f"ratio of {name.upper()}")
    both[1].set_yticklabels([])
    return Result(rows, figure)


def _sector(sector: fas.Sector) -> Values:
    return {"method.sector_centre": sector.centre_uv, "method.sector_size": sector.size_uv}
