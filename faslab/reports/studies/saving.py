"""The report of any study, and its figures as files."""

import re
from dataclasses import replace
from pathlib import Path

import matplotlib

from fasio.files import replacing
from fasio.outputs import require_replaceable
from faslab.reports.page import Plot, Report, Table
from faslab.reports.run import setup_table
from faslab.reports.studies.latency import latency_parts
from faslab.reports.studies.robustness import robustness_parts
from faslab.reports.studies.sweep import sweep_parts
from faslab.results.file_kinds import FIGURE
from faslab.setup.model import Setup
from faslab.studies.study import StudyResult

_PARTS = {"latency": latency_parts, "robustness": robustness_parts, "sweep": sweep_parts}
_SIGNATURES = {".png": {"Software": "faslab"}, ".pdf": {"Creator": "faslab"}}


def save_report(
    study: str, setup: Setup, seed: int, result: StudyResult, folder: Path, *, force: bool = False
) -> Path:
    """Write `report.html`, and each of its figures as a PDF and a PNG under `figures`."""
    parts = [Table("Summary", result.summary[1:], result.summary[0]), *_PARTS[study](result)]
    if result.failures:
        parts.insert(0, Table("Thresholds not met", [[failure] for failure in result.failures]))
    for plot in (part for part in parts if isinstance(part, Plot)):
        for path in _figure_files(plot, folder):
            require_replaceable(path, FIGURE, force=force)
    parts = [_saved(part, folder) if isinstance(part, Plot) else part for part in parts]
    title = f"faslab study {study}: {setup.path.name}"
    report = Report(title, result.verdict, [*parts, setup_table(setup, seed)])
    return report.save(folder, force=force)


def _figure_files(plot: Plot, folder: Path) -> list[Path]:
    name = re.sub(r"[^a-z0-9]+", "_", plot.title.lower()).strip("_")
    return [folder / "figures" / f"{name}{suffix}" for suffix in _SIGNATURES]


def _saved(plot: Plot, folder: Path) -> Plot:
    """Write a plot's files, and give it the PNG among them."""
    if engine := plot.figure.get_layout_engine():  # left to `savefig`, each file is drawn twice
        engine.execute(plot.figure)
    plot.figure.set_layout_engine(None)
    files = {path.suffix: path for path in _figure_files(plot, folder)}
    for suffix, path in files.items():
        with (
            replacing(path) as scratch,
            matplotlib.rc_context({"pdf.fonttype": 42}),  # journals refuse Type 3 fonts
        ):
            plot.figure.savefig(scratch, dpi=200, metadata=_SIGNATURES[suffix])
    return replace(plot, png=files[".png"].read_bytes())
