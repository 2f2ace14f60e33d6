"""How fast may the sources move, if they are tracked? Every array runs under the same tracker."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from faslab.bench.tracking import open_tracking
from faslab.results.documents import Document
from faslab.results.tracking.summary import Tally, TrackSummary
from faslab.results.tracking.updates import TrackUpdate
from faslab.setup.model import Setup
from faslab.studies.crossings import Limit, Point
from faslab.studies.latency.break_even import BASELINES, OWN
from faslab.studies.rows import Row, select
from faslab.studies.runner import Runner

CIRCLE_DEG = 10.0
"""The radius on which the sources circle, so that they stay in view at any rate."""

PASS_DEG = 60.0
"""The length of a straight pass across the sky."""

_STEPS_DEG = 0.03, 0.1, 0.3, 1, 3  # in one look: the default rates
_FASTEST_DEG_S = 3000.0
_TRIALS_PER_RUN = 20
_MOST_RUNS = 10
_SETTLING_LOOKS = 30
_SCORED_LOOKS = 120
_PATIENCE_S = 3.0  # for a move to begin
_MOST_ASTRAY = 0.02  # the share of updates that may miss a source, or be on a wrong lobe unawares
_COURSE_KEYS = {"towards", "turns", "range_rate", "appears", "vanishes", "fades"}


class _Job(NamedTuple):
    """One run. It is scored from `from_s`, or else from shortly after its deployment."""

    setup: Setup
    seed: int
    from_s: float = math.inf


class _Outcome(NamedTuple):
    scored: TrackSummary
    whole: TrackSummary
    deployed_s: float
    from_s: float


def require_rates(setup: Setup, rates_deg_s: Sequence[float]) -> None:
    """Refuse a rate that no setup can hold, before any trial is spent."""
    if setup.scene.sources:
        _circling(setup, max(rates_deg_s or _default_rates_deg_s(setup)))


def findings(
    setup: Setup, actuators: Mapping[str, Setup], rates_deg_s: Sequence[float], runner: Runner
) -> Document:
    """A row for each rate and array, and for each actuator the fastest sources that it suits.

    The fixed arrays track for as long as the setup's own actuator does, and are scored with it.
    """
    rates_deg_s = sorted(set(rates_deg_s)) or _default_rates_deg_s(setup)
    runs = min(math.ceil(runner.trials / _TRIALS_PER_RUN), _MOST_RUNS)
    seeds = np.random.SeedSequence(runner.seed).generate_state(runs).tolist()
    runner.require_room(len(rates_deg_s) * (len(actuators) + len(BASELINES)))
    moving = _run(
        {
            (name, rate): [_Job(_circling(own, rate), seed) for seed in seeds]
            for name, own in actuators.items()
            for rate in rates_deg_s
        },
        runner,
    )
    fixed = _run(
        {
            (method, rate): [
                _Job(_circling(setup, rate, {"method": {"name": method}}), seed, own.from_s)
                for seed, own in zip(seeds, moving[OWN, rate], strict=True)
            ]
            for method in BASELINES
            for rate in rates_deg_s
        },
        runner,
    )
    rows = [_row(name, "fas", rate, own) for (name, rate), own in moving.items()]
    rows += [_row(None, method, rate, own) for (method, rate), own in fixed.items()]
    return {"rows": rows, "fastest_source": [fastest(rows, name) for name in actuators]}


def verdict(found: Document) -> str:
    """The answer for the setup's own actuator."""
    [own_limit] = select(found["fastest_source"], actuator=OWN)
    limit = Limit(**own_limit["rate_deg_s"])
    if math.isnan(limit.value):
        return "Under a tracker, moving beats the UPA at none of the rates tried."
    compact = select(found["rows"], method="upa")
    own, upa = next(
        pair
        for pair in zip(select(found["rows"], actuator=OWN), compact, strict=True)
        if _ratio(*pair) <= 1
    )
    return (
        f"Under the same tracker, the deployed array beats the UPA for sources of up to "
        f"{_rounded(limit.value):g}°/s{', the fastest tried' * limit.beyond_range}"
        f"{', though not at every slower rate' * limit.has_gaps} "
        f"({own['great_circle_rmse_deg']:.2g}° against {upa['great_circle_rmse_deg']:.2g}° on the "
        f"sky at {own['rate_deg_s']:g}°/s). It takes {own_limit['deployed_s']:.2g} s to deploy, so "
        f"a source that passes once across {PASS_DEG:g}° must be slower than "
        f"{_rounded(own_limit['passing_rate_deg_s']):g}°/s to be seen by it for half the way."
    )


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def _look_s(setup: Setup) -> float:
    return setup.track.look_snapshots(setup.frame) * setup.frame.snapshot_period_s


def _default_rates_deg_s(setup: Setup) -> list[float]:
    rates_deg_s = (_rounded(step_deg / _look_s(setup), 1) for step_deg in _STEPS_DEG)
    return sorted({min(rate_deg_s, _FASTEST_DEG_S) for rate_deg_s in rates_deg_s})


def _circling(setup: Setup, rate_deg_s: float, more: Mapping[str, Any] | None = None) -> Setup:
    """Each source sets off sideways and turns towards broadside, so it never nears the horizon."""
    course = {
        "drift": f"{rate_deg_s:.12g} deg/s",
        "heading": "90 deg",
        "turn_rate": f"{rate_deg_s / math.tan(math.radians(CIRCLE_DEG)):.12g} deg/s",
    }
    sources = [
        {key: value for key, value in source.items() if key not in _COURSE_KEYS} | course
        for source in setup.document["scene"]["sources"]
    ]
    expected = f"{max(rate_deg_s, setup.track.rate_deg_s):.12g} deg/s"
    return setup.with_values({"scene.sources": sources, "track.rate": expected, **(more or {})})


def _run(
    cells: Mapping[tuple[str, float], list[_Job]], runner: Runner
) -> dict[tuple[str, float], list[_Outcome]]:
    jobs = [(cell, job) for cell, own in cells.items() for job in own]
    outcomes: dict[tuple[str, float], list[_Outcome]] = {cell: [] for cell in cells}
    for done, outcome in enumerate(runner.map(_track, (job for _, job in jobs))):
        outcomes[jobs[done][0]].append(outcome)
        runner.progress(done + 1, len(jobs))
    return outcomes


def _track(job: _Job) -> _Outcome:
    scored, whole = Tally(), Tally()
    look_s = _look_s(job.setup)
    settling_s = _SETTLING_LOOKS * look_s
    from_s = job.from_s
    deployed_s = math.nan
    standby_m = None
    with (
        open_tracking(job.setup, job.seed) as (controller, scene),
        closing(controller.updates()) as updates,
    ):
        for update in (TrackUpdate.of(update, scene) for update in updates):
            standby_m = update.layout_m if standby_m is None else standby_m
            if from_s == math.inf and update.layout_m is not standby_m:
                deployed_s = update.time_s
                from_s = update.time_s + settling_s
            elif (
                from_s == math.inf and not update.move and update.time_s > _PATIENCE_S + settling_s
            ):
                from_s = update.time_s
            whole.add(update)
            if update.time_s >= from_s:
                scored.add(update)
            if update.time_s >= from_s + _SCORED_LOOKS * look_s:
                break
    return _Outcome(scored.summary(), whole.summary(), deployed_s, from_s)


def _row(actuator: str | None, method: str, rate_deg_s: float, runs: list[_Outcome]) -> Row:
    def mean(name: str) -> float:
        return float(np.mean([getattr(run.scored, name) for run in runs]))

    def rms(summaries: list[TrackSummary]) -> float:
        return math.sqrt(np.mean([summary.whole_run_rmse_deg**2 for summary in summaries]))

    shares = {name: mean(name) for name in ("missed_fraction", "wrong_lobe_fraction")}
    return {
        "actuator": actuator,
        "method": method,
        "rate_deg_s": rate_deg_s,
        "runs": len(runs),
        "deployed_s": float(np.mean([run.deployed_s for run in runs])),
        "great_circle_rmse_deg": rms([run.scored for run in runs]),
        "whole_run_rmse_deg": rms([run.whole for run in runs]),
        "coverage": mean("coverage"),
        **shares,
        "holds": max(shares.values()) <= _MOST_ASTRAY,
    }


def _ratio(own: Row, compact: Row) -> float:
    """The moving array's error over the UPA's; infinite unless it was deployed and held on."""
    if not own["holds"] or math.isnan(own["deployed_s"]):
        return math.inf
    ratio = float(own["great_circle_rmse_deg"] / compact["great_circle_rmse_deg"])
    return 1.0 if math.isnan(ratio) else ratio  # the UPA found nothing


def fastest(rows: list[Row], actuator: str) -> Row:
    """An actuator's limits on the rate of a source that stays in view, and of one that passes."""
    own = select(rows, actuator=actuator)
    ratios = map(_ratio, own, select(rows, method="upa"))
    points = [Point(row["rate_deg_s"], r, r, r) for row, r in zip(own, ratios, strict=True)]
    limit = Limit.last_success(points)
    times_s = [row["deployed_s"] for row in own if not math.isnan(row["deployed_s"])]
    deployed_s = float(np.median(times_s)) if times_s else math.nan
    return {
        "actuator": actuator,
        "rate_deg_s": limit._asdict(),
        "deployed_s": deployed_s,
        "passing_rate_deg_s": float(np.minimum(PASS_DEG / 2 / deployed_s, limit.value)),
    }
