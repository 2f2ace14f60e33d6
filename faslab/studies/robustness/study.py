"""The robustness study: how much position error can the array bear?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import fas
from fas.arguments import checked
from faslab.results.documents import Document
from faslab.setup.model import Setup
from faslab.studies.crossings import Limit, Point
from faslab.studies.robustness.coherence import coherence_rows
from faslab.studies.robustness.faults import FAULTS, common_scale, fault
from faslab.studies.robustness.receivers import RECEIVERS, receiver_cases
from faslab.studies.rows import Row, select
from faslab.studies.runner import Case, Runner
from faslab.studies.study import StudyResult, needs_calibration, without
from faslab.studies.sufficiency import Question, question_between

_TARGET_CRBS = 2
_MARGIN = 0.25


class _Bench(NamedTuple):
    """The setup with one fault at one size, and as it stood when it was calibrated."""

    labels: Row
    setup: Setup
    as_calibrated: Setup


@checked
@dataclass(frozen=True)
class RobustnessStudy:
    """How much error can the array bear? Each fault in turn grows from nothing.

    The setup's other faults stay as they are.

    Attributes:
        faults: Any of "gaussian", "offset", "backlash", "stuck", "coupling", "gain", "range" and
            "echo".
        sizes: The sizes to try, in place of each fault's own: metres for the first three, then a
            number of ports, a share of a dipole's coupling, decibels, metres, and the decibels of
            a wall's reflection.
        target_deg: The RMSE to meet. By default, twice the CRB without the first fault.
        min_tolerance: A threshold for each fault's tolerance with joint estimation.
    """

    faults: Sequence[str] = ("gaussian", "offset")
    sizes: Sequence[float] = ()
    target_deg: float | None = None
    min_tolerance: float | None = None
    name: ClassVar[str] = "robustness"

    def __post_init__(self) -> None:
        if not [fault(name) for name in self.faults]:
            raise fas.InputError("A robustness study needs at least one fault.")
        for size in (*self.sizes, *([] if self.min_tolerance is None else [self.min_tolerance])):
            if (
                not math.isfinite(size)
                or not 0 <= common_scale(self.faults).severity(size) < math.inf
            ):
                raise fas.InputError(
                    "The size of a fault must be finite, and cannot be negative. "
                    "A range cannot be zero."
                )
        if self.target_deg is not None and not 0 < self.target_deg < math.inf:
            raise fas.InputError("The target accuracy must be positive.")

    def conduct(self, setup: Setup, runner: Runner) -> StudyResult:
        """Calibrate each faulty bench, and run the four receivers on it."""
        if setup.method.takes_one_look or not len(setup.constraints().movable):
            raise fas.InputError(f"{setup.path}: no port moves, so none can be out of place.")
        if not setup.scene.sources:
            raise fas.InputError(f"{setup.path}: scene.sources is empty, so nothing can be scored.")
        runner.require_room(len(set(self.faults)) * (len(self.sizes) + 1) * len(RECEIVERS))
        benches = list(self._benches(setup))
        calibrations = _calibrations(benches, runner)
        cases, refusals = list[Case](), []
        for bench, found in zip(benches, calibrations, strict=True):
            if isinstance(found, str):
                refusals.append(bench.labels | {"reason": found})
            manifold = None if isinstance(found, str) else found
            cases += receiver_cases(
                bench.labels, bench.setup, manifold, FAULTS[bench.labels["fault"]].unaware
            )
        rows = runner.run(cases)

        target_deg = self.target_deg or _TARGET_CRBS * rows[0]["crb_deg"]
        wavelength_m = setup.array.wavelength_m
        tolerances = [
            _tolerance(select(rows, fault=name, receiver=receiver), target_deg, wavelength_m)
            for name in dict.fromkeys(self.faults)
            for receiver in RECEIVERS
        ]
        shaken = [b.setup for b in benches if b.labels["fault"] == "gaussian" and b.labels["size"]]
        coherence = runner.map(partial(coherence_rows, seed=runner.seed), shaken)
        findings = {
            "target_deg": target_deg,
            "wavelength_m": wavelength_m,
            "tolerances": tolerances,
            "coherence_loss": [row for found in coherence for row in found],
            "refused_calibrations": refusals,
        }
        failures = tuple(self._failures(findings))
        verdict, questions = _verdict(findings), tuple(self._questions(rows, target_deg))
        return StudyResult(verdict, _summary(findings), rows, findings, failures, questions)

    def _benches(self, setup: Setup) -> Iterator[_Bench]:
        """A stored calibration serves if the fault came after it. Each receiver designs online."""
        online = without(setup, "frame.codebook").with_values({"frame.estimate_positions": True})
        fresh, wavelength_m = without(online, "calibration.file"), setup.array.wavelength_m
        for name in dict.fromkeys(self.faults):
            kind = FAULTS[name]
            scale = kind.scale
            usual = [size * (wavelength_m if scale.unit == "m" else 1) for size in kind.sizes]
            sizes = {scale.absent, *map(float, self.sizes or usual)}
            if self.min_tolerance is not None:  # or the threshold could not be met
                sizes.add(max(*sizes, self.min_tolerance, key=scale.severity))
            for size in sorted(sizes, key=scale.severity):
                faulty = fresh.with_values(kind.keys(setup, size))
                labels: Row = {"fault": name, "size": size, "unit": scale.unit}
                labels["size_lambda"] = size / wavelength_m if scale.unit == "m" else None
                yield _Bench(labels, faulty, faulty if kind.systematic else online)

    def _questions(self, rows: list[Row], target_deg: float) -> Iterator[Question]:
        """Whether each threshold is met; without one, each tolerance to within a margin."""
        for name in dict.fromkeys(self.faults):
            kind, line = FAULTS[name], select(rows, fault=name, receiver="joint")
            points = _points(line, target_deg)
            if self.min_tolerance is not None:
                text = f"whether the tolerance of {kind.title} meets its threshold"
                sizes = [kind.scale.severity(self.min_tolerance)]
            else:
                text = f"the tolerance of {kind.title} to within {_MARGIN:.0%}"
                found = Limit.first_failure(points)
                borne = 0.0 if math.isnan(found.value) else found.value
                sizes = [borne / (1 + _MARGIN)] + [borne * (1 + _MARGIN)] * (not found.beyond_range)
            yield from (question_between(text, line[0]["trials"], points, size) for size in sizes)

    def _failures(self, findings: Document) -> Iterator[str]:
        for found in select(findings["tolerances"], receiver="joint"):
            kind, wavelength_m = FAULTS[found["fault"]], findings["wavelength_m"]
            borne = kind.scale.severity(found["value"])
            if self.min_tolerance is not None and not borne >= kind.scale.severity(
                self.min_tolerance
            ):
                yield (
                    f"The tolerance of {kind.title} is {tolerance_text(found, wavelength_m)}, and "
                    f"the threshold is {kind.text(self.min_tolerance, wavelength_m)}."
                )


def tolerance_text(found: Row, wavelength_m: float) -> str:
    """A tolerance for people to read."""
    if math.isnan(found["value"]):
        return "none"
    kind = FAULTS[found["fault"]]
    at_least = "≤ " if kind.scale.absent == math.inf else "≥ "
    return at_least * found["beyond_range"] + kind.text(found["value"], wavelength_m)


def _calibrations(benches: list[_Bench], runner: Runner) -> list[fas.Manifold | str | None]:
    """Each bench's calibration, why it was refused, or None if there is nothing to find."""
    wanted = {
        repr(setup.document): setup
        for _, _, setup in benches
        if setup.calibration.file is None and needs_calibration(setup)
    }
    measured = runner.calibrate(list(wanted.values()))
    found = dict(zip(wanted, measured, strict=True))
    return [
        found.get(repr(setup.document))
        if setup.calibration.file is None
        else setup.calibration.manifold(setup.array)
        for _, _, setup in benches
    ]


def _points(rows: list[Row], target_deg: float) -> list[Point]:
    names, scale = ("rmse_deg", "rmse_low_deg", "rmse_high_deg"), FAULTS[rows[0]["fault"]].scale
    return [
        Point(scale.severity(row["size"]), *(row[name] / target_deg for name in names))
        for row in rows
    ]


def _tolerance(rows: list[Row], target_deg: float, wavelength_m: float) -> Row:
    scale, unit = FAULTS[rows[0]["fault"]].scale, rows[0]["unit"]
    points = _points(rows, target_deg)
    found = Limit.first_failure(points)
    value, cautious, hopeful = (s // 1 if unit == "ports" else scale.size(s) for s in found[:3])
    limit = Limit(value, cautious, hopeful, found.beyond_range)
    # Curvature or an echo is harmless again once it is strong enough to be fitted.
    again = [
        r["size"]
        for r, p in zip(rows, points, strict=True)
        if p.ratio <= 1 and p.value > found.value
    ]
    lengths = {"value_mm": limit.value * 1e3, "value_lambda": limit.value / wavelength_m}
    labels = {name: rows[0][name] for name in ("fault", "receiver", "unit")}
    return labels | limit._asdict() | {"met_again": again} | (lengths if unit == "m" else {})


def _summary(findings: Document) -> list[tuple[str, ...]]:
    tolerances, wavelength_m = findings["tolerances"], findings["wavelength_m"]
    return [("Tolerance of", *map(str.capitalize, RECEIVERS))] + [
        (
            FAULTS[name].title,
            *(tolerance_text(t, wavelength_m) for t in select(tolerances, fault=name)),
        )
        for name in dict.fromkeys(found["fault"] for found in tolerances)
    ]


def _verdict(findings: Document) -> str:
    titles, plain, *_, joint = zip(*_summary(findings)[1:], strict=True)
    informed = _listed([f"{size} for {title}" for size, title in zip(joint, titles, strict=True)])
    verdict = (
        f"For an RMSE of {findings['target_deg']:.3g}°, the tolerance with calibration and joint "
        f"estimation is {informed}. Uncalibrated, it is {_listed(plain)}."
    )
    if all(math.isnan(found["value"]) for found in findings["tolerances"]):
        verdict = f"An RMSE of {findings['target_deg']:.3g}° is not met even without the fault."
    for found in select(findings["tolerances"], receiver="joint"):
        kind = FAULTS[found["fault"]]
        if kind.unaware and found["met_again"]:
            sizes = _listed([kind.scale.text(size) for size in found["met_again"]])
            verdict += f" The fit of {kind.title} meets the target again at {sizes}."
    if refused := findings["refused_calibrations"]:
        verdict += f" {len(refused)} of the benches could not be calibrated, and ran uncalibrated."
    return verdict


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
