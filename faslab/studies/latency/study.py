"""The latency study: is this actuator fast enough?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, ClassVar

import numpy as np

from fas import InputError
from fas.arguments import checked
from faslab.bench.scan import Scan
from faslab.bench.tracking import require_trackable
from faslab.setup.model import Setup
from faslab.setup.tables.actuator_presets import PRESETS
from faslab.studies.latency import break_even, tracking
from faslab.studies.latency.break_even import BASELINES, BASES, OWN
from faslab.studies.latency.fixed_arrays import one_look
from faslab.studies.rows import Row
from faslab.studies.runner import Case, Runner
from faslab.studies.study import StudyResult, exceeded, require_thresholds, without

_TOLERANCE_DEG = 0.1
_SPEED_FACTORS = (0.05, 0.2, 1, 5)
_MOST_DEFAULT_TIMES = 7
_TOUR_SHARES = (0.125, 0.25, 0.5, 1, 2)


@checked
@dataclass(frozen=True)
class LatencyStudy:
    """Is this actuator fast enough? Coherence time is swept against actuator type and speed.

    A coherence time and a drift rate are one thing: sources drift by the tolerance in that time.

    Attributes:
        coherence_times_s: By default from a few looks' time to twice the longest move's.
        drifts_deg_s: Drift rates, in place of coherence times or beside them.
        tolerance_deg: By default `frame.drift_tolerance`, or else 0.1°.
        keep_drift: Whether to leave the scene's drift as it is, and vary the deadline alone.
        actuators: Presets to try beside the setup's own. A scan leaves out the default ones, which
            are not stages.
        speeds_m_s: Speeds to try on each actuator, beside its own. By default only the setup's
            is varied, from a twentieth of its speed to five times.
        max_rmse_deg: A threshold for the setup as it stands.
        max_miss: A threshold for its share of missed deadlines.
        track: Whether to find, too, how fast the sources may move if they are tracked.
        track_rates_deg_s: The rates to try for that, which imply `track`. By default the sources
            move from 0.03° to 3° in a look.
    """

    coherence_times_s: Sequence[float] = ()
    drifts_deg_s: Sequence[float] = ()
    tolerance_deg: float | None = None
    keep_drift: bool = False
    actuators: Sequence[str] = ("liquid_metal", "pixel")
    speeds_m_s: Sequence[float] = ()
    max_rmse_deg: float | None = None
    max_miss: float | None = None
    track: bool = False
    track_rates_deg_s: Sequence[float] = ()
    name: ClassVar[str] = "latency"

    def __post_init__(self) -> None:
        require_thresholds(self.max_rmse_deg, self.max_miss)
        given = [*self.coherence_times_s, *self.drifts_deg_s, *self.speeds_m_s, self.tolerance_deg]
        given += self.track_rates_deg_s
        if not all(value is None or 0 < value < math.inf for value in given):
            raise InputError("Coherence times, drifts, speeds and the tolerance must be positive.")
        if self.keep_drift and self.drifts_deg_s:
            raise InputError("The scene's drift cannot be both kept and swept; choose one.")
        for name in set(self.actuators) - {OWN, *PRESETS}:
            known = ", ".join([OWN, *PRESETS])
            raise InputError(f"There is no actuator {name!r}; choose from {known}.")

    def conduct(self, setup: Setup, runner: Runner) -> StudyResult:
        """The moving array first, and then the frozen ones with its snapshots and its time."""
        if setup.method.takes_one_look or not len(setup.constraints().movable):
            raise InputError(f"{setup.path}: no port moves, so there is no latency to study.")
        tracks = self.track or bool(self.track_rates_deg_s)
        if tracks:
            require_trackable(setup)
            tracking.require_rates(setup, self.track_rates_deg_s)
        times = len(self.coherence_times_s) + len(self.drifts_deg_s) or _MOST_DEFAULT_TIMES
        speeds = 1 + len(self.speeds_m_s or _SPEED_FACTORS)
        runner.require_room(times * speeds * len({OWN, *self.actuators}))
        swept = without(setup, "frame.drift_tolerance")  # so that it cannot shorten a deadline
        scenes = [(values, swept.with_values(values)) for values in self._scenes(setup)]
        actuators = list(self._actuators(swept))
        cells = [(_moving_case(OWN, setup, as_set_up=True), setup)] + [
            (_moving_case(name, actuator.with_values(values), as_set_up=False), scene)
            for name, actuator in actuators
            for values, scene in scenes
        ]
        moving = runner.run([case for case, _ in cells])
        baselines = (_baselines(*cell, row) for cell, row in zip(cells, moving, strict=True))
        frozen, rows = iter(runner.run(list(chain.from_iterable(baselines)))), []
        for row in moving:
            others = (next(frozen) for _ in range(len(BASELINES) * len(BASES)))
            rows += [row, *(break_even.compared(row, other) for other in others)]
        findings = break_even.findings(rows) | {
            "actuators": {name: own.actuator.source for name, own in reversed(actuators)}
        }
        failures = exceeded(moving[:1], self.max_rmse_deg, self.max_miss)
        verdict = break_even.verdict(rows, findings)
        if tracks:
            tracked = self._tracked(actuators)
            findings["tracking"] = tracking.findings(setup, tracked, self.track_rates_deg_s, runner)
            verdict += f" {tracking.verdict(findings['tracking'])}"
        elif setup.scans:
            verdict += " The baselines do not scan: each has a flawless channel for every port."
        else:
            verdict += " That is for frames, which each pay for a move; --track tries a tracker."
        summary, questions = break_even.summary(rows), tuple(break_even.questions(rows))
        return StudyResult(verdict, summary, rows, findings, tuple(failures), questions)

    def _tracked(self, actuators: list[tuple[str, Setup]]) -> dict[str, Setup]:
        """Each actuator at its own speed, and at any that were asked for."""
        tracked: dict[str, Setup] = {}
        for name, setup in actuators:
            if name not in tracked:
                tracked[name] = setup
            elif self.speeds_m_s:
                tracked[f"{name} at {setup.actuator.speed_m_s * 1e3:g} mm/s"] = setup
        return tracked

    def _scenes(self, setup: Setup) -> Iterator[dict[str, Any]]:
        """The keys to set for each coherence time, shortest first."""
        tolerance_deg = self.tolerance_deg or setup.frame.drift_tolerance_deg or _TOLERANCE_DEG
        times_s = {*self.coherence_times_s, *(tolerance_deg / rate for rate in self.drifts_deg_s)}
        sources = setup.document.get("scene", {}).get("sources", [])
        for time_s in sorted(times_s or _default_times_s(setup)):
            values: dict[str, Any] = {"frame.coherence_time": f"{time_s:.12g} s"}
            if not self.keep_drift:
                rate = f"{tolerance_deg / time_s:.12g} deg/s"
                values["frame.drift_rate"] = values["scene.drift"] = rate
                values["scene.sources"] = [source | {"drift": rate} for source in sources]
            yield values

    def _actuators(self, setup: Setup) -> Iterator[tuple[str, Setup]]:
        """The setup as it is, and then with each other actuator and speed."""
        online = without(setup, "frame.codebook")  # its moves suit one actuator alone
        others = () if setup.scans and self.actuators == LatencyStudy.actuators else self.actuators
        for name in dict.fromkeys([OWN, *others]):
            usual = setup if name == OWN else online.with_values({"actuator": {"preset": name}})
            yield name, usual
            if usual.actuator.kind == "pixel":
                continue
            speed_m_s = usual.actuator.speed_m_s
            scaled_m_s = [speed_m_s * factor for factor in _SPEED_FACTORS if name == OWN]
            table = without(usual, "actuator.timings").document.get("actuator", {}) | {
                "acceleration": f"{usual.actuator.acceleration_m_s2!r} m/s^2",
                "settling_time": f"{usual.actuator.settling_time_s!r} s",
            }
            for other_m_s in sorted(set(self.speeds_m_s or scaled_m_s)):
                if not math.isclose(other_m_s, speed_m_s):
                    values = {"actuator": table | {"speed": f"{other_m_s:.12g} m/s"}}
                    yield name, online.with_values(values)


def _default_times_s(setup: Setup) -> list[float]:
    if setup.scans:
        longest_s = Scan.of(setup).scanner.longest_tour_s
        return [float(f"{share * longest_s:.2g}") for share in _TOUR_SHARES]
    frame, actuator, span_m = setup.frame, setup.actuator, max(setup.array.region_m)
    shortest_s = 3 * (frame.seed_snapshots + frame.refine_snapshots) * frame.snapshot_period_s
    longest_s = max(2 * float(actuator.mechanics().profile.duration_s(span_m)), 100 * shortest_s)
    first, last = np.round(3 * np.log10([shortest_s, longest_s]))
    steps = np.unique(np.linspace(first, last, _MOST_DEFAULT_TIMES).round().astype(int)).tolist()
    return [float(f"{(1, 2, 5)[step % 3]}e{step // 3}") for step in steps]


def _moving_case(actuator: str, setup: Setup, *, as_set_up: bool) -> Case:
    labels = {
        "as_set_up": as_set_up,
        "actuator": actuator,
        "kind": setup.actuator.kind,
        "speed_m_s": None if setup.actuator.kind == "pixel" else setup.actuator.speed_m_s,
        "coherence_time_s": setup.frame.coherence_time_s,
        "drift_deg_s": float(setup.scene.scene().drift_deg_s.max(initial=0.0)),
        "method": "fas",
        "basis": None,
    }
    return Case(labels, setup)


def _baselines(moving: Case, scene: Setup, row: Row) -> Iterator[Case]:
    """The arrays that do not move. They use the setup's own actuator table, so cells share them."""
    counts = {
        "equal_snapshots": round(row["seed_snapshots"] + row["refine_snapshots"]),
        "equal_time": int(row["mean_frame_s"] / scene.frame.snapshot_period_s + 1e-6),
    }
    if scene.scans:  # its flaws and its calibration are those of other antennas
        scene = without(scene, "array.scan", "array.phase_reference", "emulator", "calibration")
    for method in BASELINES:
        setup = scene.with_values({"method": {"name": method}})
        for basis, snapshots in counts.items():
            labels = {**moving.labels, "method": method, "basis": basis}
            yield Case(labels, setup, partial(one_look, snapshots), f"one look of {snapshots}")
