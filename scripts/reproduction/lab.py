"""The paper's setup and methods, and how many trials they get."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeAlias, TypeVar

import fas
import faslab
from fas.arrays import Real
from faslab.studies.rows import Row
from faslab.studies.runner import Case, Runner

Values: TypeAlias = Mapping[str, Any]
Point = TypeVar("Point")

SETUP = faslab.load_setup(Path(__file__).with_name("setup.toml"))
WAVELENGTH_M = SETUP.array.wavelength_m
MANIFOLD = fas.Manifold(SETUP.array.frequency_hz)
SOURCES = SETUP.scene.scene().sources
SECTOR = SETUP.method.sector(SETUP.array)
PRIOR = SETUP.method.sector_prior(SETUP.array, SETUP.frame)

# The paper's objective has no ambiguity term, and its estimators trust the commanded positions.
_PAPER: Values = {"design.ambiguity_weight": 0, "frame.estimate_positions": False}
_RETRIEVED = {**_PAPER, "method.name": "seeded_fas_ml", "method.prior": "sector"}
_WIDE_SEARCH = {"design.starts": 192, "design.refined": 8}
_NAMED = "upa_music", "upa_ml", "sparse_music", "sparse_ml", "frozen", "fas_music", "seeded_fas_ml"

METHODS: dict[str, Values] = {
    **{name: {**_PAPER, "method.name": name} for name in _NAMED},
    "music_sector": _RETRIEVED | {"method.name": "fas_music"},
    "seeded_sector": _RETRIEVED,
    "seeded_sector_region_gate": _RETRIEVED | {"frame.gate": "region"},
    "seeded_sector_free_travel": _RETRIEVED | {"design.movement_weight": 0},
    "faslab": {},
}
"""Each method's changes to the setup. Algorithm 1 may solve for its layout in every frame, or
retrieve it: those named `_sector` have one layout for the whole sector."""


@dataclass(frozen=True)
class Effort:
    """How large a run is.

    Attributes:
        trials: Frames for each point of a curve.
        solved_trials: The same where each frame solves for its layout, which costs more.
        table_factor: How many times more the accuracy table gets.
        thorough: Whether curves have all their points, not just the telling ones, and layouts
            that are designed only once get a wider search than a frame has time for.
    """

    trials: int
    solved_trials: int
    table_factor: int
    thorough: bool

    def with_trials(self, trials: int) -> Self:
        """The same points, each with this many frames."""
        return replace(self, trials=trials, solved_trials=trials, table_factor=1)


FULL = Effort(trials=150, solved_trials=50, table_factor=6, thorough=True)
QUICK = Effort(trials=20, solved_trials=5, table_factor=8, thorough=False)


@dataclass(frozen=True)
class Lab:
    """Runs the paper's methods at one effort."""

    effort: Effort
    runner: Runner

    def setup(self, method: str, values: Values | None = None) -> faslab.Setup:
        """The paper's setup for one of `METHODS`, with further changes."""
        setup = SETUP.with_values({**METHODS[method], **(values or {})})
        widen = self.effort.thorough and not _solves_each_frame(setup)
        return setup.with_values(_WIDE_SEARCH) if widen else setup

    def points(self, telling: Iterable[float], others: Iterable[float]) -> list[float]:
        """The points of a curve, in order."""
        return sorted([*telling, *(others if self.effort.thorough else ())])

    def run(self, cases: Sequence[Case], factor: int = 1) -> list[Row]:
        """The study runner's row for each case, from `factor` times the usual trials."""
        rows: dict[Case, Row] = {}
        for solved, trials in ((False, self.effort.trials), (True, self.effort.solved_trials)):
            alike = [case for case in cases if _solves_each_frame(case.setup) == solved]
            runner = replace(self.runner, trials=factor * trials)
            rows.update(zip(alike, runner.run(alike), strict=True))
        return [rows[case] for case in cases]

    def sweep(
        self, column: str, points: Mapping[Point, Values], methods: Iterable[str]
    ) -> list[Row]:
        """Every method at every point. `points` maps each value of `column` to its changes."""
        return self.run(
            [
                Case({"method": method, column: point}, self.setup(method, values))
                for method in methods
                for point, values in points.items()
            ]
        )


def wavelengths(length: float) -> str:
    """A length as a setup takes it."""
    return f"{length:.12g} lambda"


def scene(uv: Real) -> Values:
    """The change that puts the sources at these directions (L, 2)."""
    return {"scene.sources": [{"u": u, "v": v} for u, v in uv.tolist()]}


def layout_of(setup: faslab.Setup) -> Real:
    """The layout (N, 2) of a method that has only one: frozen, or designed for the sector."""
    if setup.method.is_frozen:
        return setup.constraints().standby_m
    return faslab.design(setup).layout_m


def information(setup: faslab.Setup, layout_m: Real, sources: fas.Sources) -> Real:
    """The FIM of a frame that ends at this layout. A frozen array is there for both looks."""
    seed_m = layout_m if setup.method.is_frozen else setup.constraints().seed_m
    snapshots = setup.frame.seed_snapshots, setup.frame.refine_snapshots
    return fas.frame_information(MANIFOLD.at(seed_m), MANIFOLD.at(layout_m), sources, snapshots)


def frame_crb_deg(setup: faslab.Setup, layout_m: Real, sources: fas.Sources = SOURCES) -> float:
    """That frame's bound, by default at the paper's pair."""
    return fas.crb_deg(information(setup, layout_m, sources), sources.uv)


def bounds(setup: faslab.Setup, layout_m: Real) -> Row:
    """The bound at the paper's pair, and its RMS over the scenes that layouts are designed for."""
    return {
        "crb_deg": frame_crb_deg(setup, layout_m),
        "prior_crb_deg": frame_crb_deg(setup, layout_m, PRIOR),
    }


def _solves_each_frame(setup: faslab.Setup) -> bool:
    return setup.method.prior == "seed" and not setup.method.takes_one_look
