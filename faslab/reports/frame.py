"""Figures of one frame: its move, its spectra and its timeline."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Patch, Rectangle

import fas
import hil
from fas.arrays import Real
from faslab.reports.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, Plot, new_figure
from faslab.results.spectra import Spectrum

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
    draw_layout(figure.subplots(), plan, constraints)
    outcome = "No port moved."
    if isinstance(plan, fas.Tour):
        outcome = (
            f"One antenna visits {len(plan.visits)} places and goes home: {plan.length_m:.3g} m, "
            f"in {plan.duration_s:.3g} s of travel."
        )
    elif plan.routes:
        outcome = (
            f"The move takes {plan.duration_s:.3g} s. No two ports come closer than "
            f"{plan.closest_approach_m * 1e3:.1f} mm; the limit is "
            f"{constraints.min_spacing_m * 1e3:.1f} mm."
        )
    return Plot("Layout and paths", figure, f"{frame.reason} {outcome}")


def draw_layout(axes: Axes, plan: fas.Plan, constraints: fas.Constraints | None = None) -> None:
    """The ports and their paths. Constraints add the region, and tell the seed from the rest."""
    seed_ports = 0
    if constraints is not None:
        seed_ports = constraints.seed_ports
        width_mm, height_mm = np.multiply(constraints.region_m, 1e3)
        axes.add_patch(Rectangle((0, 0), width_mm, height_mm, fill=False, color=GREY, ls=":"))
        axes.plot(*constraints.seed_m.T * 1e3, "s", color=BLUE, markersize=4, label="seed")
    if isinstance(plan, fas.Tour):
        _draw_tour(axes, plan)
    else:
        _draw_move(axes, plan, seed_ports)
    axes.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    if constraints or plan.routes:
        axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)


def _draw_tour(axes: Axes, tour: fas.Tour) -> None:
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


def _draw_move(axes: Axes, plan: fas.Plan, seed_ports: int) -> None:
    if len(parked_mm := plan.start_m[seed_ports:] * 1e3):
        axes.plot(*parked_mm.T, "o", color=GREY, fillstyle="none", markersize=4, label="standby")
    for route in plan.routes:
        axes.plot(*route.waypoints_m.T * 1e3, color=ORANGE, linewidth=1, zorder=1)
        x_mm, y_mm = route.waypoints_m[-1] * 1e3
        axes.annotate(
            str(route.index + 1), (x_mm, y_mm), (4, 4), textcoords="offset points", size=8
        )
    if plan.routes:
        reached_mm = plan.target_m[[route.index for route in plan.routes]] * 1e3
        axes.plot(*reached_mm.T, "o", color=RED, markersize=5, label="refinement")


def spectra_plot(frame: hil.Frame, true_uv: Real) -> Plot:
    """Each look's MUSIC spectrum: the seed's over the whole sky, the second round the sources."""
    figure = new_figure(4.4)
    figure.set_layout_engine("compressed")  # which centres a lone panel
    panels = figure.subplots(1, len(frame.looks), squeeze=False)[0]
    if len(panels) > 1:
        draw_survey(panels[0], frame.looks[0], frame.survey, len(frame.estimate.uv))
        mark_directions(panels[0], frame.survey.resolved.uv, true_uv)
    draw_last_look(panels[-1], frame)
    mark_directions(panels[-1], frame.estimate.uv, true_uv)
    panels[-1].legend(loc="lower right")
    caption = "White circles bound the seed's confidence region. Crosses are the frame's estimates"
    caption += "." if len(panels) == 1 else " on the right, and the seed's own on the left."
    return Plot("MUSIC spectra", figure, caption)


def draw_survey(axes: Axes, look: fas.Look, survey: fas.Survey, sources: int) -> None:
    """The seed's spectrum over the whole sky, with its confidence region."""
    draw_spectrum(axes, Spectrum.music(look, sources, _SPECTRUM_SIDE))
    axes.set_title("Seed")
    for (u, v), radius in zip(survey.region.centres_uv, survey.region.radii_uv, strict=True):
        axes.add_patch(Circle((u, v), radius, fill=False, color="white", linewidth=0.8))


def draw_last_look(axes: Axes, frame: hil.Frame) -> None:
    """The refinement's spectrum round the sources, or the seed's if the frame had no other."""
    look, estimate = frame.looks[-1], frame.estimate
    if len(frame.looks) == 1:
        draw_survey(axes, look, frame.survey, len(estimate.uv))
        return
    near_uv = np.concatenate([estimate.uv, frame.survey.region.centres_uv])
    draw_spectrum(axes, Spectrum.music_near(look, estimate, near_uv, _SPECTRUM_SIDE))
    axes.set_title("Refinement")


def draw_spectrum(axes: Axes, spectrum: Spectrum) -> None:
    """Its levels as colours, with a scale."""
    extent = spectrum.extent
    image = axes.imshow(spectrum.level_db.T, origin="lower", extent=extent, cmap="cividis")
    axes.figure.colorbar(image, ax=axes, label="dB", shrink=0.75)
    axes.set(xlabel="u", ylabel="v", xlim=extent[:2], ylim=extent[2:])


def mark_directions(axes: Axes, found_uv: Real, true_uv: Real | None = None) -> None:
    """Crosses for what was found, in rings for what was there."""
    if true_uv is not None and len(true_uv):
        axes.plot(*true_uv.T, "o", color=SKY, fillstyle="none", markersize=11, label="truth")
    axes.plot(*found_uv.T, "+", color=RED, markersize=7, label="estimate")


def timeline_plot(frame: hil.Frame, coherence_time_s: float) -> Plot:
    """Who did what when."""
    figure = new_figure(min(1.6 + 0.25 * len(_lanes(frame)), 8))
    axes = figure.subplots()
    legend = draw_timeline(axes, frame, coherence_time_s)
    figure.legend(handles=legend, loc="outside upper center", ncols=len(legend), frameon=False)
    caption = ", ".join(f"{phase} {time_s:.3g} s" for phase, time_s in frame.times_s.items())
    if axes.lines:
        caption += ". The dashed line is the deadline"
    return Plot("Timeline", figure, f"{caption[0].upper()}{caption[1:]}.")


def draw_timeline(axes: Axes, frame: hil.Frame, coherence_time_s: float) -> list[Patch]:
    """A bar for each event, and the deadline if it is in view. It returns the legend's entries."""
    lanes = _lanes(frame)
    for event in frame.timeline:
        colour = _PHASE_COLOURS[event.phase]
        span_s = event.end_s - event.start_s
        axes.barh(
            lanes.index(event.port), span_s, 0.7, event.start_s, color=colour, edgecolor=colour
        )
    axes.set_yticks(range(len(lanes)), [f"port {port}" if port else "controller" for port in lanes])
    axes.yaxis.set_inverted(True)
    axes.set_xlabel("time (s)")
    if coherence_time_s < axes.get_xlim()[1]:
        axes.axvline(coherence_time_s, color="black", linestyle="--")
    phases = {event.phase for event in frame.timeline}
    return [
        Patch(color=colour, label=name) for name, colour in _PHASE_COLOURS.items() if name in phases
    ]


def _lanes(frame: hil.Frame) -> list[int | None]:
    return [None, *sorted({event.port for event in frame.timeline if event.port})]
