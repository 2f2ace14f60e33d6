"""Moves designed beforehand for every sector: `faslab.build_codebook`."""

from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path

import hil
from fas import InputError, limits
from fas.arguments import checked
from fas.presenting import Presentable
from fasio.outputs import claim_file
from fasio.parallel import map_in_order
from fasio.progress import Progress, unreported
from faslab.bench.assembly import online_design
from faslab.bench.codebook_file import MOST_BEARINGS, MOST_SECTORS, conditions, save_codebook
from faslab.results.documents import Document
from faslab.results.file_kinds import CODEBOOK
from faslab.setup.loading import SetupLike, as_setup
from faslab.setup.model import Setup
from hil.policies.codebook import Address, Codebook, Index, Page, design_page

_USUAL_SOURCES = 2  # when the frame's count is "auto"
_MOST_MOVES = 64


@dataclass(frozen=True, eq=False)
class CodebookResult(Presentable):
    """A codebook, and the conditions that a setup must meet to use it."""

    codebook: Codebook
    conditions: Document

    def document(self) -> Document:
        """What `faslab codebook --json` prints."""
        pages = self.codebook.pages.values()
        travels_s = [option.travel_s for page in pages for option in page.options[1:]]
        return {
            "sectors": self.codebook.index.sectors**2,
            "pages": len(pages),
            "moves": len(travels_s),
            "shortest_travel_s": min(travels_s, default=0.0),
            "longest_travel_s": max(travels_s, default=0.0),
        }

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write the file that `frame.codebook` names. Without `force` it replaces only another."""
        with claim_file(Path(path), CODEBOOK, force=force):
            save_codebook(self.codebook, self.conditions, Path(path))


@checked
def build_codebook(
    setup: SetupLike,
    *,
    calibration: str | PathLike[str] | None = None,
    sectors: int = 3,
    bearings: int = 4,
    moves: int = 8,
    snr_db: float = 15.0,
    workers: int = 1,
    progress: Progress = unreported,
) -> CodebookResult:
    """Design and plan moves for a setup's array and actuators. Its scene plays no part.

    Args:
        setup: The array, the actuators and the frame. One more move suits its deadline exactly.
        calibration: A file, in place of the setup's `calibration.file`.
        sectors: The sky is cut into this many along u, and as many along v.
        bearings: How many ways of lying are told apart for the closest pair of sources.
        moves: How many lengths of move each page has, at most.
        snr_db: The SNR to design for. A low one guards against near grating lobes.
        workers: The number of processes.
        progress: Told of the pages done.
    """
    setup = as_setup(setup, calibration)
    for name, value, least, most in (
        ("sectors", sectors, 1, MOST_SECTORS),
        ("bearings", bearings, 0, MOST_BEARINGS),
        ("moves", moves, 1, _MOST_MOVES),
        ("snr_db", snr_db, -100, 150),
    ):
        if not least <= value <= most:
            raise InputError(f"A codebook's {name} must be from {least} to {most}, not {value}.")
    if setup.scans:
        raise InputError(f"{setup.path}: a codebook holds moves of many ports, and a scan has one.")
    frame, online = setup.frame, online_design(setup)
    if not len(online.constraints.movable):
        raise InputError(
            f"{setup.path}: no port can move, so there is nothing to put in a codebook."
        )
    count = frame.sources or _USUAL_SOURCES
    index = Index(sectors, bearings if count > 1 else 0)
    limits.require_at_most(
        limits.CODEBOOK_PATHS,
        len(index.addresses()) * moves * len(online.constraints.movable),
        "paths (sectors² × (bearings + 1) × moves × movable ports)",
    )
    design = hil.DeadlineDesign(online, frame.pacing(online.mechanics))
    addresses, pages = index.addresses(), dict[Address, Page]()
    work = partial(_page, setup, design, index, count, snr_db, moves)
    for address, page in zip(addresses, map_in_order(work, addresses, workers), strict=True):
        pages[address] = page
        progress(len(pages), len(addresses))
    return CodebookResult(Codebook(index, snr_db, pages), conditions(online, frame.sources))


def _page(
    setup: Setup,
    design: hil.DeadlineDesign,
    index: Index,
    count: int,
    snr_db: float,
    moves: int,
    address: Address,
) -> Page:
    frame, online = setup.frame, design.online
    snapshots, period_s = (frame.seed_snapshots, frame.refine_snapshots), frame.snapshot_period_s
    spent_s = snapshots[0] * period_s + (frame.compute_time_s or 0.0) + frame.deadline_margin_s
    usual_s = design.pacing.travel_s(
        hil.Budget(frame.coherence_time_s - spent_s, *snapshots, period_s)
    )
    lobe_radius = online.manifold.at(online.constraints.seed_m).lobe_radius
    prior = index.prior(address, count, snr_db, lobe_radius)
    return design_page(design, prior, snapshots, moves, usual_s - 1e-9)
