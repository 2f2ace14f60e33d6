"""The adaptive layout policy that a setup asks for."""

from dataclasses import replace

import hil
from faslab.bench.codebook_file import load_codebook
from faslab.setup.tables.frame import FrameSection


def adaptive(
    frame: FrameSection, settings: hil.FrameSettings, online: hil.OnlineDesign
) -> tuple[hil.FrameSettings, hil.LayoutPolicy]:
    """A codebook or an online solve, and the settings with the pacing that goes with it."""
    if not frame.meet_deadline:
        return settings, online
    pacing = frame.pacing(online.mechanics)
    settings = replace(settings, pacing=pacing)
    if frame.codebook is None:
        return settings, hil.DeadlineDesign(online, pacing)
    return settings, hil.CodebookLookup(
        load_codebook(frame.codebook, online, frame.sources), pacing
    )
