"""Draw docs/angles.png, the figure that defines the angles."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import fas
from fas.arrays import Real
from fas.directions.angles import unit_vectors
from faslab.reports.page import BLUE, GREEN, GREY, PURPLE, RED

POLAR_DEG, AZIMUTH_DEG = 55.0, 60.0
OBLIQUE = np.array([(-0.4, -0.45), (1.0, 0.0), (0.0, 0.9)])  # where x, y and z go on the page
FROM_ABOVE = np.eye(3, 2)
X, Y, Z = np.eye(3)
SOURCE = unit_vectors(fas.uv_from_angles(POLAR_DEG, AZIMUTH_DEG))
FOOT = SOURCE * (1, 1, 0)


class View:
    """Draws points of the array's space on one pair of axes."""

    def __init__(self, axes: Axes, projection: Real, title: str) -> None:
        self.axes, self.projection = axes, projection
        axes.set_aspect("equal")
        axes.set_title(title, pad=20)
        axes.set_axis_off()

    def line(self, points: ArrayLike, colour: str, style: str = "-") -> None:
        """A line, or markers, through points (K, 3)."""
        self.axes.plot(*(np.asarray(points) @ self.projection).T, style, color=colour, markersize=4)

    def label(self, point: Real, text: str, colour: str = "black") -> None:
        """Text centred on a point."""
        x, y = point @ self.projection
        self.axes.text(x, y, text, color=colour, ha="center", va="center")

    def arrow(self, start: Real, end: Real, colour: str) -> None:
        """A straight arrow."""
        self.axes.update_datalim(np.array([start, end]) @ self.projection)
        style = {"arrowstyle": "-|>", "color": colour, "lw": 1.5, "shrinkA": 0, "shrinkB": 0}
        tip, tail = (tuple(point @ self.projection) for point in (end, start))
        self.axes.annotate("", tip, tail, arrowprops=style, annotation_clip=False)

    def angle(self, start: Real, end: Real, radius: float, colour: str) -> None:
        """An arc from one direction to another, with a head."""
        chord = np.linspace(start / np.linalg.norm(start), end / np.linalg.norm(end), 40)
        arc = radius * chord / np.linalg.norm(chord, axis=1, keepdims=True)
        self.line(arc[:-1], colour)
        self.arrow(arc[-3], arc[-1], colour)


def _draw_in_space(view: View) -> None:
    view.line(np.pad(fas.square_patch(4, 0.13, (-0.45, -0.45)), ((0, 0), (0, 1))), GREY, "o")
    for axis, name in ((X, "x"), (Y, "y"), (Z, "z, broadside")):
        view.arrow(0 * axis, axis, "black")
        view.label(1.07 * axis, name)
    view.line([0 * FOOT, FOOT, SOURCE], GREY, "--")
    view.arrow(0 * SOURCE, SOURCE, RED)
    view.label(1.05 * SOURCE + 0.05 * Z, "to the source", RED)
    view.label(1.22 * FOOT, "(u, v)")
    view.label(np.array([-0.6, -0.5, 0]), "the array", GREY)
    view.angle(FOOT, SOURCE, 0.82, PURPLE)
    view.label(0.85 * FOOT + 0.36 * Z + 0.24 * Y, "elevation", PURPLE)
    view.angle(Z, SOURCE, 0.5, BLUE)
    view.label(0.37 * (Z + SOURCE) + 0.02 * Y, "polar", BLUE)
    view.angle(X, FOOT, 0.5, GREEN)
    view.label(0.46 * (X + FOOT), "azimuth", GREEN)


def _draw_from_above(view: View) -> None:
    view.line(np.pad(fas.uv_from_angles(90, np.linspace(0, 90)), ((0, 0), (0, 1))), GREY, ":")
    view.label(np.array([0.95, 0.62, 0]), "horizon", GREY)
    for axis, name in ((X, "x, east"), (Y, "y, north")):
        view.arrow(0 * axis, 1.1 * axis, "black")
        view.label(1.1 * axis + 0.05 * Y, name)
    view.line([FOOT * X, FOOT, FOOT * Y], GREY, "--")
    view.label(FOOT * X - 0.05 * Y, "u")
    view.label(FOOT * Y - 0.05 * X, "v")
    view.arrow(0 * FOOT, FOOT, RED)
    view.label(FOOT + 0.06 * Y - 0.1 * X, "length sin(polar)", RED)
    view.angle(X, FOOT, 0.17, GREEN)
    view.label(np.array([0.29, 0.1, 0]), "azimuth", GREEN)
    view.angle(Y, FOOT, 0.42, PURPLE)
    view.label(np.array([0.13, 0.48, 0]), "bearing", PURPLE)


def main() -> None:
    """Write the figure."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    _draw_in_space(View(left, OBLIQUE, "The array's own angles"))
    _draw_from_above(View(right, FROM_ABOVE, "Seen from above, with --compass up"))
    figure.savefig(
        Path(__file__).parents[1] / "docs" / "angles.png", dpi=110, metadata={"Software": None}
    )


if __name__ == "__main__":
    main()
