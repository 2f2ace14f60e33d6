"""Estimates for people to read."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import typer

from faslab.cli.console import note, print_table

if TYPE_CHECKING:
    import fas


def print_directions(estimates: Sequence["fas.Estimate"], most_frames: int) -> None:
    """A row for each source of the first few frames."""
    rows = [
        (
            str(frame),
            f"{u:.4f}",
            f"{v:.4f}",
            f"{polar:.3f}",
            f"{azimuth:.3f}",
            f"{std:.3g}",
            f"{snr:.1f}",
        )
        for frame, e in enumerate(estimates[:most_frames], start=1)
        for (u, v), polar, azimuth, std, snr in zip(
            e.uv, e.polar_deg, e.azimuth_deg, e.std_deg, e.snr_db, strict=True
        )
    ]
    if rows:
        print_table(rows, ("Frame", "u", "v", "Polar (°)", "Azimuth (°)", "Std (°)", "SNR (dB)"))
    else:
        typer.echo("No sources were found.")
    if len(estimates) > most_frames:
        typer.echo(
            f"These are the first {most_frames} of {len(estimates)} frames; --json gives them all."
        )


def warn_of_doubts(estimates: Sequence["fas.Estimate"]) -> None:
    """Each dead channel and each kind of doubt, once, with how many frames it touches."""
    warnings = Counter(
        f"Channel {port} is dead and was left out." for e in estimates for port in e.dead_ports
    )
    warnings.update(doubt.value for estimate in estimates for doubt in estimate.doubts)
    for warning, frames in warnings.items():
        share = f" in {frames} of {len(estimates)} frames" if len(estimates) > 1 else ""
        note(f"Warning{share}: {warning}")
