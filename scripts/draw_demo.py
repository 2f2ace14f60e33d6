"""Draw docs/demo.png: two figures of the demo's report, side by side."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imsave

import faslab
from faslab.reports.demo import demo_report
from faslab.reports.page import Plot

WIDTHS_IN = {"Layout and paths": 5.8, "Error of each frame": 5.0}
HEIGHT_IN = 3.6


def main() -> None:
    """Run the demo, and write the figure."""
    with tempfile.TemporaryDirectory() as folder:
        demo = faslab.demo(folder)
    report = demo_report(demo.uncalibrated, demo.calibrated, demo.calibration.fit)
    figures = {part.title: part.figure for part in report.parts if isinstance(part, Plot)}
    panels = []
    for title, width_in in WIDTHS_IN.items():
        figures[title].set_size_inches(width_in, HEIGHT_IN)
        canvas = FigureCanvasAgg(figures[title])
        canvas.draw()  # type: ignore[no-untyped-call]
        panels.append(np.asarray(canvas.buffer_rgba()))  # type: ignore[no-untyped-call]
    path = Path(__file__).parents[1] / "docs" / "demo.png"
    imsave(path, np.hstack(panels), metadata={"Software": "faslab demo"})


if __name__ == "__main__":
    main()
