"""Drawings on one pair of axes that no report has."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

import fas
from fas.arrays import Complex
from fas.directions.angles import source_blocks
from faslab.reports.calibration_plots import ellipse_95
from faslab.reports.page import BLUE, GREY, ORANGE, RED
from faslab.reports.studies.curves import COLOURS
from faslab.results.trails import Trail

_POLAR_RINGS_DEG = (30, 60, 90)
_MOST_NAMED = 8


def draw_sky(axes: Axes, estimate: fas.Estimate) -> None:
    """One frame's sources with their 95% regions, and its echoes, on the whole sky."""
    for polar_deg in _POLAR_RINGS_DEG:
        radius = np.sin(np.radians(polar_deg))
        axes.add_patch(Circle((0, 0), radius, fill=False, color=GREY, lw=0.6, ls=":"))
        axes.text(0, -radius, f"{polar_deg}°", color=GREY, size="small", ha="center", va="bottom")
    axes.plot(*estimate.uv.T, "+", color=RED, ms=9, label="source")
    for row, block in enumerate(source_blocks(estimate.covariance_uv)):
        u, v = estimate.uv[row]
        axes.add_patch(ellipse_95(block, RED, (u, v)))
        axes.annotate(str(row + 1), (u, v), (5, 5), textcoords="offset points")
    if estimate.echoes:
        echoes_uv = np.array([echo.uv for echo in estimate.echoes])
        axes.plot(*echoes_uv.T, "x", color=ORANGE, label="echo")
    axes.set(xlabel="u", ylabel="v", xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), aspect="equal")
    if estimate.doubts:
        doubts = ", ".join(doubt.name.lower() for doubt in estimate.doubts)
        axes.set_title(f"Doubts: {doubts}", color=RED)


def draw_trails_on_sky(axes: Axes, trails: Sequence[Trail], name: str) -> None:
    """Every direction that was reported, coloured by source."""
    for trail, colour in zip(trails, cycle(COLOURS)):
        axes.plot(*trail.uv.T, ".", color=colour, ms=4, label=_label(name, trail, trails))
    axes.set(xlabel="u", ylabel="v")
    axes.set_aspect("equal", adjustable="datalim")


def draw_trails(axes: Axes, trails: Sequence[Trail], name: str, along: str, angle: int) -> None:
    """The polar angle (0) or the azimuth (1) of each source, in the band of its 95% interval."""
    for trail, colour in zip(trails, cycle(COLOURS)):
        middle, margin = trail.angles_deg[angle], trail.margins_deg[angle]
        axes.plot(trail.times, middle, ".", color=colour, ms=3, label=_label(name, trail, trails))
        axes.fill_between(trail.times, middle - margin, middle + margin, color=colour, alpha=0.25)
    axes.set(xlabel=along, ylabel=("polar angle (°)", "azimuth (°)")[angle])


def draw_bars(axes: Axes, values: Mapping[str, float], label: str) -> None:
    """A labelled bar for each value that is known."""
    known = {name: value for name, value in values.items() if np.isfinite(value)}
    bars = axes.barh(range(len(known)), list(known.values()), color=BLUE)
    axes.bar_label(bars, fmt="{:.3g}", padding=3)
    axes.set_yticks(range(len(known)), list(known), parse_math=False)
    axes.set(xlabel=label, xmargin=0.15)
    axes.yaxis.set_inverted(True)


def draw_gains(axes: Axes, gains: Complex) -> None:
    """Each receiver channel's level against its phase."""
    points = np.column_stack([np.angle(gains, deg=True), 20 * np.log10(np.abs(gains).clip(1e-3))])
    axes.plot(*points.T, "o", color=BLUE)
    for port, point in enumerate(points, start=1):
        axes.annotate(str(port), point, (4, 4), textcoords="offset points", size=8)
    axes.set(xlabel="channel's phase (°)", ylabel="channel's gain (dB)")


def draw_states(axes: Axes, states: Sequence[tuple[str, str, str]]) -> None:
    """For each name, a word on a bar of some colour."""
    for row, (_, word, colour) in enumerate(states):
        axes.barh(row, 1, color=colour, alpha=0.35)
        axes.text(0.02, row, word, va="center", parse_math=False)
    axes.set_yticks(range(len(states)), [name for name, _, _ in states], parse_math=False)
    axes.set(xticks=[], xlim=(0, 1), frame_on=False)
    axes.yaxis.set_inverted(True)


def _label(name: str, trail: Trail, trails: Sequence[Trail]) -> str | None:
    return f"{name} {trail.number}" if len(trails) <= _MOST_NAMED else None
