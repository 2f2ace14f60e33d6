"""Measure the error and the reported deviation against range, and draw docs/range.png.

Usage: python scripts/check_range.py [--trials N] [--workers N] [--out FILE]

The scene is that of `faslab init`, with both sources at the same range.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np

import faslab
from faslab.reports.page import BLUE, GREEN, GREY, RED, new_figure

RANGES_M = (3, 10, 30, 100, 200, 300, 400, 600, 1000, 3000, 10_000)
COLOURS = {"auto": BLUE, "far": RED, "known": GREEN}
_FAR_SHARE = 4  # that curve is off by orders of magnitude, and its frames are slow


class Figures(NamedTuple):
    """One run: angles in degrees, then the shares covered by the 95% region and given a range."""

    rmse_deg: float
    reported_deg: float
    crb_deg: float
    coverage: float
    near: float


def measure(range_m: float, mode: str, trials: int, workers: int) -> Figures:
    """Run closed-loop frames with `frame.range` as auto, far or the true one."""
    values = {f"scene.sources[{number}].range": f"{range_m} m" for number in (1, 2)}
    setup = faslab.example_setup(values | {"frame.range": mode.replace("known", f"{range_m} m")})
    if mode == "far":
        setup = setup.with_values({"frame.echoes": False})
        trials = max(trials // _FAR_SHARE, 1)
    run = faslab.run(setup, trials, workers=workers)
    estimates = [trial.frame.estimate for trial in run.trials]
    return Figures(
        run.summary.rmse_deg,
        float(np.sqrt(np.mean([estimate.std_deg**2 for estimate in estimates]))),
        run.summary.crb_deg,
        run.summary.coverage_95,
        float(np.mean([np.isfinite(estimate.range_m) for estimate in estimates])),
    )


def draw(results: dict[str, list[Figures]], path: Path) -> None:
    """Error and reported deviation above, coverage below."""
    figure = new_figure(5.6)
    errors, coverage = figure.subplots(2, 1, sharex=True, height_ratios=(5, 2))
    for mode, colour in COLOURS.items():
        rmse_deg, reported_deg, _, covered, _ = np.transpose(results[mode])
        errors.loglog(RANGES_M, rmse_deg, "o-", color=colour, ms=4, label=f"{mode}: RMSE")
        errors.loglog(RANGES_M, reported_deg, "--", color=colour, label=f"{mode}: reported")
        coverage.semilogx(RANGES_M, 100 * covered, "o-", color=colour, ms=4)
    ticks_deg = [0.02, 0.05, 0.1, 0.2, 0.5, 1]
    errors.set(ylabel="error (°)", ylim=(0.018, 1.2))
    errors.set_yticks(ticks_deg, map(str, ticks_deg))
    coverage.axhline(95, color=GREY, linestyle=":")
    coverage.set(xlabel="range (m)", ylabel="inside the\n95% region (%)", ylim=(0, 104))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    """Print each run's figures, and save the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs/range.png")
    options = parser.parse_args()
    results: dict[str, list[Figures]] = {mode: [] for mode in COLOURS}
    print("mode", "range_m", *Figures._fields, sep="\t")
    for mode, rows in results.items():
        for range_m in RANGES_M:
            rows.append(measure(range_m, mode, options.trials, options.workers))
            print(mode, range_m, *(f"{value:.4f}" for value in rows[-1]), sep="\t", flush=True)
    draw(results, options.out)


if __name__ == "__main__":
    main()
