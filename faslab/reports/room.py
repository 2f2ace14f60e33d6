"""The room from above and from the side: the array, the walls, the sources and their echoes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

import emulator
import fas
from fas.arrays import Real
from fas.directions.angles import unit_vectors
from faslab.reports.page import BLUE, GREY, ORANGE, RED, SKY, Plot, new_figure
from faslab.results.trials import Trial

_FAR_WIDTHS = 5  # how many of the array's widths away a far path is drawn from, in an empty room
_VIEWS = {"From above": (0, "x"), "From the side": (1, "y")}


def room_plot(trial: Trial, walls: tuple[emulator.Wall, ...]) -> Plot:
    """Where the frame found each source and echo, beside where they are."""
    estimate, truth = trial.frame.estimate, trial.truth
    ports_m, centre_m = trial.frame.plan.target_m, trial.frame.looks[0].aperture.centre_m
    found = [*zip(estimate.uv, estimate.range_m.tolist(), strict=True)]
    echoes = [(echo.uv, echo.range_m) for echo in estimate.echoes]
    true = [*zip(truth.uv, truth.range_m.tolist(), strict=True)]
    near_m = [range_m for _, range_m in found + true if np.isfinite(range_m)]
    far_m = 1.4 * max(near_m, default=_FAR_WIDTHS * np.ptp(ports_m, axis=0).max())

    def places_m(paths: list[tuple[Real, float]]) -> Real:
        offsets_m = [unit_vectors(uv) * min(range_m, far_m) for uv, range_m in paths]
        return np.reshape(offsets_m, (-1, 3)) + np.append(centre_m, 0.0)

    figure = new_figure(4.4)
    panels = figure.subplots(1, 2, sharex=True)
    for axes, (title, (across, name)) in zip(panels, _VIEWS.items(), strict=True):
        view, start_m = [2, across], np.array([0.0, centre_m[across]])
        axes.plot(0 * ports_m[:, 0], ports_m[:, across], "s", color=BLUE, ms=3, label="ports")
        axes.plot(*places_m(true)[:, view].T, "o", color=SKY, mfc="none", ms=11, label="truth")
        _draw_paths(axes, start_m, places_m(found)[:, view], found, RED, "source found")
        _draw_paths(axes, start_m, places_m(echoes)[:, view], echoes, ORANGE, "echo found")
        for wall in walls:
            if wall.axis == name:
                axes.axhline(wall.position_m, color=GREY, linewidth=4, label="wall")
        axes.set(title=title, xlabel="z, broadside (m)", ylabel=f"{name} (m)")
        axes.set_aspect("equal", adjustable="datalim")
    handles = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=5, frameon=False)
    return Plot("The room", figure, _caption(estimate))


def _draw_paths(
    axes: Axes,
    start_m: Real,
    ends_m: Real,
    paths: list[tuple[Real, float]],
    colour: str,
    label: str,
) -> None:
    for end_m, (_, range_m) in zip(ends_m, paths, strict=True):
        style: dict[str, Any] = (
            {"marker": "+", "markevery": [1]} if np.isfinite(range_m) else {"linestyle": "--"}
        )
        axes.plot(*np.transpose([start_m, end_m]), color=colour, lw=0.8, ms=9, label=label, **style)


def _caption(estimate: fas.Estimate) -> str:
    caption = "The array is drawn upright, with y upward. A dashed path has no range."
    if estimate.echoes:
        caption += " An echo seems to come from its source's mirror image, behind the wall."
    return caption
