"""Reconfiguration and basin formation."""

import numpy as np

import fas
import faslab
from faslab.reports.page import BLUE, GREY, ORANGE, RED
from reproduction.lab import SECTOR, SOURCES, WAVELENGTH_M, Lab, layout_of
from reproduction.result import Result, panels, sky_map


def geometry(lab: Lab) -> Result:
    """The move from standby, and the difference coarray that it leads to."""
    setup = lab.setup("seeded_sector")
    standby, layout = setup.constraints().standby_m / WAVELENGTH_M, layout_of(setup) / WAVELENGTH_M
    lags = fas.rounded_lags(layout, 0.5)
    names = "standby_x_lambda", "standby_y_lambda", "x_lambda", "y_lambda"
    rows = [
        {"port": port, **dict(zip(names, place, strict=True))}
        for port, place in enumerate(np.hstack([standby, layout]).tolist(), start=1)
    ]

    figure, (ports, coarray) = panels("Movement and difference coarray", 2)
    seed, free = slice(setup.array.seed_ports), slice(setup.array.seed_ports, None)
    ports.plot(*np.stack([standby, layout]).transpose(2, 0, 1), color=ORANGE, linewidth=0.8)
    ports.plot(*standby[seed].T, "s", color=BLUE, markersize=4, label="seed")
    ports.plot(*standby[free].T, "o", color=GREY, markersize=4, label="standby")
    ports.plot(*layout[free].T, "o", color=RED, label="refinement")
    ports.set(xlabel="x (λ)", ylabel="y (λ)", aspect="equal")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    coarray.plot(*lags.T, ".", color=BLUE)
    coarray.set(xlabel="x lag (λ/2)", ylabel="y lag (λ/2)", aspect="equal")
    return Result(rows, figure, {"coarray": [{"x_lag": x, "y_lag": y} for x, y in lags.tolist()]})


def spectra(lab: Lab) -> Result:
    """Both looks' MUSIC spectra in one frame at 20 dB, each relative to its own median."""
    setup = lab.setup("music_sector", {"scene.snr_db": 20})
    [trial] = faslab.run(setup, seed=lab.runner.seed).trials
    grid_uv = SECTOR.grid(0.005)
    heights = [fas.music_spectrum(look, SOURCES.count, grid_uv) for look in trial.frame.looks]
    levels_db = [10 * np.log10(height / np.median(height)) for height in heights]
    table = np.dstack([grid_uv, *levels_db]).reshape(-1, 4).tolist()
    rows = [dict(zip(("u", "v", "seed_db", "moved_db"), row, strict=True)) for row in table]

    figure, both = panels("MUSIC spectra at 20 dB", 2)
    for axes, level_db, title in zip(both, levels_db, ("Seed", "After the move"), strict=True):
        sky_map(axes, grid_uv, level_db, SOURCES.uv)
        axes.set_title(title)
    return Result(rows, figure)
