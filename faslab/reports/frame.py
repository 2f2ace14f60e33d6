"""Figures of one frame: its move, its spectra and its timeline."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Patch, Rectangle

import fas
import hil
from fas.arrays import Real, lengths
from faslab.reports.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, Plot, new_figure

_SPECTRUM_SIDE = 301
_PHASE_COLOURS = {
    "seed": BLUE,
    "compute": PURPLE,
    "travel": ORANGE,
    "settling": RED,
    "refine": GREEN,
    "revisit": SKY,
    "return": "#cccccc",
}


def layout_plot(frame: hil.Frame, constraints: fas.Constraints) -> Plot:
    """The region, the seed, each port's path, and why the ports moved or did not."""
    plan = frame.plan
    figure = new_figure(5.2)
    axes = figure.subplots()
    width_mm, height_mm = np.multiply(constraints.region_m, 1e3)
    axes.add_patch(Rectangle((0, 0), width_mm, height_mm, fill=False, color=GREY, linestyle=":"))
    axes.plot(*constraints.seed_m.T * 1e3, "s", color=BLUE, markersize=4, label="seed")
    outcome = (
        _draw_tour(axes, plan)
        if isinstance(plan, fas.Tour)
        else _draw_move(axes, plan, constraints)
    )
    axes.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    return Plot("Layout and paths", figure, f"{frame.reason} {outcome}")


def _draw_tour(axes: Axes, tour: fas.Tour) -> str:
    for route in tour.routes:
        axes.plot(*route.waypoints_m.T * 1e3, color=ORANGE, linewidth=1, zorder=1, label="tour")
        axes.plot(
            *route.waypoints_m[0] * 1e3,
            "o",
            color=GREEN,
            fillstyle="none",
            markersize=11,
            label="home",
        )
    visited_mm = tour.places_m[list(tour.visits)] * 1e3
    axes.plot(*visited_mm.T, "o", color=RED, markersize=4, zorder=1.5, label="places")
    return (
        f"One antenna visits {len(tour.visits)} places and goes home: {tour.length_m:.3g} m, in "
        f"{tour.duration_s:.3g} s of travel."
    )


def _draw_move(axes: Axes, plan: fas.Plan, constraints: fas.Constraints) -> str:
    if len(parked_mm := plan.start_m[constraints.seed_ports :] * 1e3):
        axes.plot(*parked_mm.T, "o", color=GREY, fillstyle="none", markersize=4, label="standby")
    for route in plan.routes:
        axes.plot(*route.waypoints_m.T * 1e3, color=ORANGE, linewidth=1, zorder=1)
        x_mm, y_mm = route.waypoints_m[-1] * 1e3
        axes.annotate(
            str(route.index + 1), (x_mm, y_mm), (4, 4), textcoords="offset points", size=8
        )
    if plan.routes:
        reached_mm = plan.target_m[constraints.movable] * 1e3
        axes.plot(*reached_mm.T, "o", color=RED, markersize=5, label="refinement")
    caption = (
        f"The move takes {plan.duration_s:.3g} s. No two ports come closer than "
        f"{plan.closest_approach_m * 1e3:.1f} mm; the limit is "
        f"{constraints.min_spacing_m * 1e3:.1f} mm."
    )
    return caption if plan.routes else "No port moved."


def spectra_plot(frame: hil.Frame, true_uv: Real) -> Plot:
    """Each look's MUSIC spectrum: the seed's over the whole sky, the second round the sources."""
    figure = new_figure(4.4)
    count = max(len(frame.estimate.uv), 1)
    figure.set_layout_engine("compressed")  # which centres a lone panel
    panels = figure.subplots(1, len(frame.looks), squeeze=False)[0]
    _draw_spectrum(panels[0], frame.looks[0], count, np.zeros(2), 1.0)
    panels[0].set_title("Seed")
    region = frame.survey.region
    for (u, v), radius in zip(region.centres_uv, region.radii_uv, strict=True):
        panels[0].add_patch(Circle((u, v), radius, fill=False, color="white", linewidth=0.8))
    if len(frame.looks) > 1:
        uv = np.concatenate([frame.estimate.uv, region.centres_uv])
        centre = (uv.min(axis=0) + uv.max(axis=0)) / 2
        half_width = np.abs(uv - centre).max() + 5 * frame.looks[1].aperture.lobe_radius
        _draw_spectrum(
            panels[1], _focused(frame.looks[1], frame.estimate), count, centre, min(half_width, 1.0)
        )
        panels[1].set_title("Refinement")
    estimates = (frame.survey.resolved, frame.estimate)[-len(panels) :]
    for axes, estimate in zip(panels, estimates, strict=True):
        axes.plot(*true_uv.T, "o", color=SKY, fillstyle="none", markersize=11, label="truth")
        axes.plot(*estimate.uv.T, "+", color=RED, markersize=7, label="estimate")
    panels[-1].legend(loc="lower right")
    caption = "White circles bound the seed's confidence region. Crosses are the frame's estimates"
    caption += "." if len(panels) == 1 else " on the right, and the seed's own on the left."
    return Plot("MUSIC spectra", figure, caption)


def timeline_plot(frame: hil.Frame, coherence_time_s: float) -> Plot:
    """Who did what when."""
    lanes = [None, *sorted({event.port for event in frame.timeline if event.port})]
    figure = new_figure(min(1.6 + 0.25 * len(lanes), 8))
    axes = figure.subplots()
    for event in frame.timeline:
        colour = _PHASE_COLOURS[event.phase]
        span_s = event.end_s - event.start_s
        axes.barh(
            lanes.index(event.port), span_s, 0.7, event.start_s, color=colour, edgecolor=colour
        )
    axes.set_yticks(range(len(lanes)), [f"port {port}" if port else "controller" for port in lanes])
    axes.invert_yaxis()
    axes.set_xlabel("time (s)")
    phases = {event.phase for event in frame.timeline}
    legend = [
        Patch(color=colour, label=name) for name, colour in _PHASE_COLOURS.items() if name in phases
    ]
    figure.legend(handles=legend, loc="outside upper center", ncols=len(legend), frameon=False)
    caption = ", ".join(f"{phase} {time_s:.3g} s" for phase, time_s in frame.times_s.items())
    if coherence_time_s < axes.get_xlim()[1]:
        axes.axvline(coherence_time_s, color="black", linestyle="--")
        caption += ". The dashed line is the deadline"
    return Plot("Timeline", figure, f"{caption[0].upper()}{caption[1:]}.")


def _focused(look: fas.Look, estimate: fas.Estimate) -> fas.Look:
    """The look focused midway between the sources, without which near ones would be a blur."""
    focus_per_m = float(np.mean(1 / estimate.range_m)) if len(estimate.uv) else 0.0
    return replace(look, aperture=replace(look.aperture, focus_per_m=focus_per_m))


def _draw_spectrum(axes: Axes, look: fas.Look, count: int, centre: Real, half_width: float) -> None:
    pitch = 2 * half_width / (_SPECTRUM_SIDE - 1)
    uv = fas.square_patch(_SPECTRUM_SIDE, pitch, centre - half_width).reshape(_SPECTRUM_SIDE, -1, 2)
    level_db = np.where(
        lengths(uv) <= 1, 10 * np.log10(fas.music_spectrum(look, count, uv)), np.nan
    )
    (left, bottom), (right, top) = uv[0, 0], uv[-1, -1]
    image = axes.imshow(
        level_db.T, origin="lower", extent=(left, right, bottom, top), cmap="cividis"
    )
    axes.figure.colorbar(image, ax=axes, label="dB", shrink=0.75)
    axes.set(xlabel="u", ylabel="v", xlim=(left, right), ylim=(bottom, top))
