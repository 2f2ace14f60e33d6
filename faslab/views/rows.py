"""Tables and sentences that both the command line and a notebook show."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import fas

if TYPE_CHECKING:
    import faslab


class Rows(NamedTuple):
    """Text in columns under a header, or else labels and their values."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()


def plan_rows(plan: fas.Plan) -> Rows:
    """The ports that move; a scan's places in the order of the visits; or else every port."""
    if isinstance(plan, fas.Tour):
        return _places(plan, plan.visits)
    if not plan.routes:
        return _places(plan, range(len(plan.target_m)))
    rows = [
        (
            str(route.index + 1),
            *(f"{x * 1e3:.1f}, {y * 1e3:.1f}" for x, y in route.waypoints_m[[0, -1]]),
            str(len(route.legs_m)),
            f"{route.delay_s:.2f}",
            f"{route.arrival_s:.2f}",
        )
        for route in sorted(plan.routes, key=lambda route: route.index)
    ]
    return Rows(rows, ("Port", "From (mm)", "To (mm)", "Legs", "Leaves (s)", "Arrives (s)"))


def design_rows(design: "faslab.DesignResult") -> Rows:
    """What a layout is worth, and what it costs."""
    return Rows(
        [
            ("Frame CRB", f"{design.crb_deg:.4f}°"),
            ("Great-circle CRB", f"{design.great_circle_crb_deg:.4f}°"),
            ("Seed alone", f"{design.seed_crb_deg:.4f}°"),
            ("Travel time", f"{design.plan.duration_s:.3g} s"),
            ("Solved in", f"{design.solve_s * 1e3:.0f} ms"),
        ]
    )


def dry_run_rows(rehearsal: "faslab.DryRun", trials: int = 1) -> Rows:
    """The time of each phase, and of so many frames."""
    frame = rehearsal.frame
    rows = [(phase.capitalize(), f"{time_s:.3g} s") for phase, time_s in frame.times_s.items()]
    rows.append(("With the way back", f"{rehearsal.duration_s:.3g} s"))
    if trials > 1:
        rows.append((f"All {trials} frames", f"{trials * rehearsal.duration_s:.0f} s"))
    rows.append(("Closest approach", f"{frame.plan.closest_approach_m * 1e3:.1f} mm"))
    return Rows(rows)


def codebook_rows(codebook: "faslab.CodebookResult") -> Rows:
    """Its size, and the range of its moves."""
    figures = codebook.document()
    rows = [(name.capitalize(), str(figures[name])) for name in ("sectors", "pages", "moves")]
    travel = "{shortest_travel_s:.3g} to {longest_travel_s:.3g} s".format(**figures)
    return Rows([*rows, ("Travel", travel)])


def verification_lines(result: "faslab.Verification") -> list[str]:
    """The verdict, and then what has changed or else what would have shown."""
    lines = ["The calibration holds." if result.passed else "The calibration no longer holds."]
    lines += [finding.message for finding in result.findings]
    if result.passed and result.least_shift_m is not None:
        lines.append(f"A stage's shift of {result.least_shift_m * 1e3:.2g} mm would have shown.")
    if result.passed and result.least_phase_deg is not None:
        lines.append(f"A channel's change of {result.least_phase_deg:.2g}° would have shown.")
    return lines


def _places(plan: fas.Plan, order: Iterable[int]) -> Rows:
    rows = [(str(row + 1), *(f"{x:z.1f}" for x in plan.target_m[row] * 1e3)) for row in order]
    return Rows(rows, ("Port", "x (mm)", "y (mm)"))
