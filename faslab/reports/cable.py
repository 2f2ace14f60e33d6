"""The report of a cable's map."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from calib.cable.cable_map import CableMap
from calib.cable.survey import Reading
from faslab.reports.page import BLUE, ORANGE, Plot, Report, new_figure


def cable_report(cable: CableMap, readings: Sequence[Reading], verdict: str) -> Report:
    """The map over the region, and how it follows the readings."""
    places_m, times_s, reflections = (np.array(column) for column in zip(*readings, strict=True))
    figure = new_figure(3.8)
    plan, trace = figure.subplots(1, 2)
    draw_map(plan, cable)

    measured_rad = np.unwrap(np.angle(reflections)) / 2
    fitted_rad = cable.phase_rad(places_m) + cable.drift_rad_s * (times_s - times_s.mean())
    trace.plot(times_s, np.degrees(fitted_rad), color=ORANGE, label="map and drift")
    trace.plot(
        times_s, np.degrees(measured_rad - measured_rad.mean()), ".", color=BLUE, label="read"
    )
    trace.set(xlabel="time (s)", ylabel="phase (°)")
    trace.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    caption = "The phase one way along the cable: the map, and the survey by rows and by columns."
    return Report("faslab calibrate: the cable", verdict, [Plot("Phase", figure, caption)])


def draw_map(axes: Axes, cable: CableMap) -> None:
    """The phase one way along the cable, over the region."""
    grid_m = np.moveaxis(np.indices((41, 41)), 0, -1) / 40 * cable.region_m
    x_mm, y_mm = np.moveaxis(1e3 * grid_m, -1, 0)
    filled = axes.contourf(x_mm, y_mm, np.degrees(cable.phase_rad(grid_m)), 14, cmap="cividis")
    axes.figure.colorbar(filled, ax=axes, label="phase (°)")
    axes.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
