"""A report: a verdict, tables and figures in one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from fasio.files import write_text
from fasio.outputs import claim_file
from faslab.results.file_kinds import REPORT

# Okabe and Ito's colours, which stay distinct to colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
GREY = "#777777"


@dataclass(frozen=True)
class Table:
    """Rows of text under a title. Without a header, the first column labels the rest."""

    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()


@dataclass(frozen=True)
class Plot:
    """A figure under a title, with a caption that says how to read it."""

    title: str
    figure: Figure
    caption: str
    png: bytes | None = None  # the figure, if it has been drawn already

    @property
    def png_base64(self) -> str:
        """The figure, ready for a data URL."""
        image = io.BytesIO(self.png or b"")
        if self.png is None:
            self.figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
        return base64.b64encode(image.getvalue()).decode()


@dataclass(frozen=True)
class Report:
    """A whole page. All its text is escaped."""

    title: str
    verdict: str
    parts: Sequence[Table | Plot]

    def save(self, folder: Path, name: str = "report.html", *, force: bool = False) -> Path:
        """Write the page, and return its path. Without `force` it replaces only a report."""
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("faslab.reports", ""), autoescape=True
        )
        page = templates.get_template("page.html").render(report=self, version=version("faslab"))
        with claim_file(folder / name, REPORT, force=force):
            write_text(folder / name, page)
        return folder / name


def new_figure(height_in: float) -> Figure:
    """A figure as wide as the page. It is not known to pyplot, so it needs no display."""
    return Figure(figsize=(9.0, height_in), layout="constrained")
