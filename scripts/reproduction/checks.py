"""Two things that the paper relies on but does not plot: its gate, and its policy bound."""

from collections.abc import Callable

import numpy as np

import fas
import faslab
from fas.arrays import Real
from fas.baselines.sector import grid_peaks, sector_peaks
from faslab.bench.assembly import online_design
from faslab.studies.rows import share_interval
from reproduction.ablations import SEED_ALONE
from reproduction.lab import MANIFOLD, SECTOR, SETUP, SOURCES, Lab
from reproduction.result import Result, bars, curves, legend, panels

_READINGS: dict[str, Callable[[fas.Survey], bool]] = {
    "two separate MUSIC maxima": lambda seen: len(sector_peaks(seen.look, 2, SECTOR)) > 1,
    "two maxima on the 61 × 49 grid": lambda seen: len(grid_peaks(seen.look, 2, SECTOR)) > 1,
    "fas.PeakGate": lambda seen: fas.PeakGate(SETUP.frame.gate_threshold_db).judge(seen).move,
    "fas.RegionGate": lambda seen: fas.RegionGate().judge(seen).move,
}


def gate(lab: Lab) -> Result:
    """How often the seed shows what each gate needs. A merged ridge can pass for two peaks."""
    rows, trials = [], lab.effort.trials
    for db in lab.points((0, 20), (-5, 5, 10, 15)):
        setup = lab.setup("upa_music", SEED_ALONE | {"scene.snr_db": db})
        frames = [trial.frame for trial in faslab.run(setup, trials, seed=lab.runner.seed).trials]
        for name, passes in _READINGS.items():
            count = sum(passes(frame.survey) for frame in frames)
            low, high = share_interval(count, trials)
            share = {"passed": count / trials, "passed_low": low, "passed_high": high}
            rows.append({"test": name, "snr_db": db, "trials": trials, **share})

    figure, [axes] = panels("What the seed shows a gate")
    curves(axes, rows, "snr_db", "passed", by="test")
    axes.set(xlabel="SNR (dB)", ylabel="share of frames")
    legend(figure)
    return Result(rows, figure)


def policy(lab: Lab) -> Result:
    """The bound of the rule that solves for its layout, beside its layouts' and the oracle's."""
    online = online_design(lab.setup("seeded_fas_ml"))
    limits, settings = online.constraints, online.settings
    snapshots = SETUP.frame.seed_snapshots, SETUP.frame.refine_snapshots

    def rule(look: fas.Look) -> Real:
        survey = fas.survey(look, SOURCES.count)
        prior = survey.prior(online.prior_samples, np.random.default_rng(0))
        return fas.design_layout(MANIFOLD, limits, prior, snapshots, settings).layout_m

    rng, draws = np.random.default_rng(lab.runner.seed), max(lab.effort.solved_trials, 2)
    found = fas.policy_information(MANIFOLD, limits.seed_m, rule, SOURCES, snapshots, draws, rng)
    best, *_, worst = sorted(found.selected, key=lambda each: fas.crb_deg(each, SOURCES.uv))
    informations = {
        "policy": found.policy,
        "selected_rms": found.selected,
        "selected_best": best,
        "selected_worst": worst,
        "oracle": fas.oracle_information(MANIFOLD, limits, SOURCES, snapshots, settings),
    }
    rows = [
        {"bound": name, "crb_deg": fas.crb_deg(information, SOURCES.uv)}
        for name, information in informations.items()
    ]

    figure, [axes] = panels(f"The policy's bound, over {draws} draws of the seed's data")
    bars(axes, rows, "bound", "crb_deg")
    axes.set_xlabel("CRB (°)")
    return Result(rows, figure)
