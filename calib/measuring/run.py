"""Carrying out a campaign on a bench. Each reading is on disk before the next one starts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from calib.folder.touchstone import read_s_matrix
from calib.measuring import writing
from calib.measuring.baseline import READINGS
from calib.measuring.campaign import Campaign
from calib.measuring.journal import Journal
from calib.measuring.multiport import Readings, wiring_of
from calib.measuring.paths import STANDARDS, no_paths, path_name, read_paths, solve_path
from calib.measuring.reference_source import REST_S, hear_lone_source
from calib.measuring.schedule import Visit
from fas import InputError, Plan
from fas.arrays import Complex, Real
from fasio.progress import Progress
from hil import Event, InstrumentError, move
from hil.instruments import RfBench, Standard, Terminal

PATHS = "paths"


@dataclass(frozen=True)
class Forecast:
    """What is left to do.

    Attributes:
        readings: How many readings are still to be taken.
        taken: How many are on disk already.
        standards: How many times the operator must fit a standard.
        duration_s: The bench's time, without the operator's.
    """

    readings: int
    taken: int
    standards: int
    duration_s: float


@dataclass(frozen=True, eq=False)
class _Task:
    """Readings that share a journal, and the moves from standby to where they are taken."""

    journal: Journal
    readings: Readings
    plans: tuple[Plan, ...] = ()

    @property
    def pending(self) -> list[str]:
        return [name for name in self.readings if name not in self.journal]


class Run:
    """Takes the readings that a folder lacks, and writes the files that the fit reads.

    With `synced`, it waits for the disk after each. That takes longer than emulating one.
    """

    def __init__(
        self,
        campaign: Campaign,
        bench: RfBench,
        folder: Path,
        warn: Callable[[str], None],
        *,
        synced: bool,
    ) -> None:
        self._warn = warn
        self._campaign, self._bench, self._folder, self._synced = campaign, bench, folder, synced
        self._wiring = wiring_of(bench.vna, bench.switch, campaign.ports, len(campaign.probes_m))
        self._paths = no_paths(campaign.ports, campaign.sweep.points)
        if isinstance(campaign.paths, Path):
            self._paths = read_paths(
                campaign.paths, campaign.ports, campaign.sweep.frequencies_hz, warn
            )
        elif campaign.paths == "standards" and not bench.vna.two_way:
            raise InputError(
                "This VNA cannot drive its second port, so standards cannot show that port's "
                'paths. Set calibration.paths to a folder of Touchstone files, or to "none".'
            )
        cabled = range(1, campaign.ports + 1) if campaign.paths == "standards" else ()
        self._standards = {port: self._standards_task(port) for port in cabled}
        self._visits = {visit: self._visit_task(visit) for visit in campaign.visits}
        self._reference_is_placed = False
        self._references = {
            visit: _Task(
                self._visits[visit].journal, {"reference": self._hear_reference}, visit.plans
            )
            for visit in campaign.reference_visits
        }
        self._endings = [
            _Task(task.journal, {"no reference": self._end_reference})
            for task in list(self._references.values())[:1]
        ]
        self._trials = {
            f"port {trial.port}": trial
            for trial in (campaign.settling_trials if self._wiring.arms == 2 else ())
        }
        self._settling = _Task(
            self._journal("settling"),
            {
                name: partial(trial.run, bench, campaign.frequency_hz, campaign.power_dbm)
                for name, trial in self._trials.items()
            },
        )

    def forecast(self) -> Forecast:
        """Count what is left, and time one sweep to learn the pace. Nothing moves."""
        campaign, clock = self._campaign, self._bench.clock
        began_s = clock.now_s()
        next(iter(self._visits[campaign.visits[1]].readings.values()))()
        sweep_s = clock.now_s() - began_s

        standards = sum(name in STANDARDS for t in self._standards.values() for name in t.pending)
        longer = self._wiring.arms * campaign.standards_sweep.points / campaign.sweep.points
        duration_s = standards * longer * sweep_s
        duration_s += sum(self._trials[name].duration_s for name in self._settling.pending)
        for task in (*self._visits.values(), *self._references.values()):
            if pending := task.pending:
                moves_s = sum(p.duration_s + campaign.mechanics.settling_s for p in task.plans)
                duration_s += len(pending) * sweep_s + 2 * moves_s + REST_S * bool(task.plans)
        left = sum(len(task.pending) for task in self._tasks)
        return Forecast(left, self._total - left, standards, duration_s)

    def measure(self, progress: Progress) -> None:
        """Take them all. The ports begin and end at standby."""
        campaign, folder = self._campaign, self._folder
        done = count(self._total - sum(len(task.pending) for task in self._tasks) + 1)

        def perform(task: _Task) -> Journal:
            for _ in self._performing(task):
                progress(next(done), self._total)
            return task.journal

        writing.write_layouts(folder, campaign)
        for port, task in self._standards.items():
            self._solve_paths(port, perform(task))
        heard = {}
        for visit, task in self._visits.items():
            ports, probes = len(visit.layout_m), campaign.probes_for(visit)
            s, heard[visit.name] = self._wiring.at_antennas(
                perform(task), ports, probes, self._paths
            )
            path = writing.write_touchstone(folder, visit.name, campaign.sweep, s)
            try:
                read_s_matrix(path, campaign.frequency_hz)
            except InputError as error:  # the fit will leave it out, but this is the time to know
                self._warn(str(error))
        perform(self._settling)
        responses = {
            visit.name: perform(task)["reference"] for visit, task in self._references.items()
        }
        for task in self._endings:
            perform(task)
        if self._reference_is_placed:  # for a layout that was measured again
            self._end_reference()

        writing.write_probes(folder, campaign, heard)
        moves = [task.journal["moves"].real for task in self._visits.values() if task.plans]
        traces = [self._settling.journal[name].real for name in self._trials]
        writing.write_timings(
            folder, [] if campaign.mechanics.motion == "switch" else moves, traces
        )
        writing.write_reference(folder, campaign, responses)

    @property
    def _tasks(self) -> list[_Task]:
        return [
            *self._standards.values(),
            *self._visits.values(),
            self._settling,
            *self._references.values(),
            *self._endings,
        ]

    @cached_property
    def _total(self) -> int:
        return sum(len(task.readings) for task in self._tasks)

    def _performing(self, task: _Task) -> Iterator[None]:
        """Go there, take what is missing, and come back; yield after each reading."""
        if not (pending := task.pending):
            return
        stages, constraints = self._bench.stages, self._campaign.constraints
        if task.plans:
            timed = [_timed_legs(plan, move(stages, constraints, plan)) for plan in task.plans]
            if "moves" not in task.journal:
                task.journal.add("moves", np.concatenate(timed))
            self._bench.clock.sleep(REST_S)
        for name in pending:
            task.journal.add(name, task.readings[name]())
            yield
        for plan in reversed(task.plans):
            move(stages, constraints, plan.reverse)

    def _journal(self, name: str) -> Journal:
        return Journal(self._folder / READINGS / f"{name}.jsonl", synced=self._synced)

    def _standards_task(self, port: int) -> _Task:
        """Putting the antenna back is noted too, so that a kill cannot leave it off."""

        def fit(standard: Standard | None) -> ArrayLike:
            self._bench.operator.fit_standard(Terminal.port(port), standard)
            return (
                self._wiring.reflections(port, self._campaign.standards_sweep) if standard else ()
            )

        readings: Readings = {
            standard or "antenna": partial(fit, standard) for standard in (*STANDARDS, None)
        }
        return _Task(self._journal(path_name(port, 0)), readings)

    def _visit_task(self, visit: Visit) -> _Task:
        campaign, ports = self._campaign, len(visit.layout_m)
        readings = self._wiring.readings(ports, campaign.probes_for(visit), campaign.sweep)
        return _Task(self._journal(visit.name), readings, visit.plans)

    def _hear_reference(self) -> Complex:
        if not self._reference_is_placed:
            self._bench.operator.place_reference(self._campaign.reference_point)
            self._reference_is_placed = True
        return hear_lone_source(self._bench.receiver, self._campaign.ports)

    def _end_reference(self) -> ArrayLike:
        self._bench.operator.place_reference(None)
        self._reference_is_placed = False
        return ()

    def _solve_paths(self, port: int, journal: Journal) -> None:
        sweep, wanted_hz = self._campaign.standards_sweep, self._campaign.sweep.frequencies_hz
        points = np.abs(sweep.frequencies_hz - wanted_hz[:, None]).argmin(axis=1)
        for arm in range(self._wiring.arms):
            try:
                path = solve_path(sweep, {name: journal[name][arm] for name in STANDARDS})
            except InstrumentError as error:
                raise InstrumentError(
                    f"Port {port}: {error} Check its cable, delete {journal.path} and use --resume."
                ) from None
            self._paths[arm, port - 1] = path[points]
            name = path_name(port, arm)
            writing.write_touchstone(self._folder / PATHS, name, self._campaign.sweep, path[points])


def _timed_legs(plan: Plan, events: list[Event]) -> Real:
    """The length and the duration of each route that is one straight leg, (routes, 2)."""
    taken_s = {e.port: e.end_s - e.start_s for e in events if e.phase == "travel"}
    straight = [route for route in plan.routes if len(route.legs_m) == 1]
    return np.reshape([(r.legs_m[0], taken_s[r.index + 1]) for r in straight], (-1, 2))
