"""The report of any study, and its figures as files."""

import re
from pathlib import Path

import matplotlib

from faslab.reports.latency import latency_parts
from faslab.reports.page import Plot, Report, Table
from faslab.reports.robustness import robustness_parts
from faslab.reports.run import setup_table
from faslab.reports.sweep import sweep_parts
from faslab.setup.model import Setup
from faslab.studies.study import StudyResult
from hil.files import replacing

_PARTS = {"latency": latency_parts, "robustness": robustness_parts, "sweep": sweep_parts}


def save_report(study: str, setup: Setup, seed: int, result: StudyResult, folder: Path) -> Path:
    """Write `report.html`, and each of its figures as a PDF and a PNG under `figures`."""
    parts = [Table("Summary", result.summary[1:], result.summary[0]), *_PARTS[study](result)]
    if result.failures:
        parts.insert(0, Table("Thresholds not met", [[failure] for failure in result.failures]))
    for part in parts:
        if isinstance(part, Plot):
            _save_figure(part, folder / "figures")
    title = f"faslab study {study}: {setup.path.name}"
    return Report(title, result.verdict, [*parts, setup_table(setup, seed)]).save(folder)


def _save_figure(plot: Plot, folder: Path) -> None:
    name = re.sub(r"[^a-z0-9]+", "_", plot.title.lower()).strip("_")
    for suffix in ("png", "pdf"):
        with (
            replacing(folder / f"{name}.{suffix}") as scratch,
            matplotlib.rc_context({"pdf.fonttype": 42}),  # journals refuse Type 3 fonts
        ):
            plot.figure.savefig(scratch, format=suffix, dpi=200)
        plot.figure.set_layout_engine("none")  # laying it out once is enough, and is slow
