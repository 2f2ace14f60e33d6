"""Estimates for people to read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import typer

from faslab.cli.console import note, print_table

if TYPE_CHECKING:
    import fas

_COLUMNS = {
    "source": ("Of source", "d"),
    "u": ("u", ".4f"),
    "v": ("v", ".4f"),
    "polar_deg": ("Polar (°)", ".3f"),
    "azimuth_deg": ("Azimuth (°)", ".3f"),
    "bearing_deg": ("Bearing (°)", ".3f"),
    "elevation_deg": ("Elevation (°)", ".3f"),
    "std_deg": ("Std (°)", ".3g"),
    "snr_db": ("SNR (dB)", ".1f"),
    "gain_db": ("Gain (dB)", ".1f"),
}


class Facing(StrEnum):
    """Where an array's broadside points."""

    UP = "up"
    LEVEL = "level"
    DOWN = "down"


@dataclass(frozen=True)
class Compass:
    """How an array is mounted; see `fas.compass_from_uv`."""

    facing: Facing
    heading_deg: float = 0.0

    def annotate(self, sources: Sequence[dict[str, Any]]) -> None:
        """Add `bearing_deg` and `elevation_deg` to the documents of sources."""
        import numpy as np

        from fas.directions.compass import compass_from_uv

        uv = np.reshape([(source["u"], source["v"]) for source in sources], (-1, 2))
        angles_deg = np.transpose(compass_from_uv(uv, self.facing.value, self.heading_deg))
        for source, (bearing_deg, elevation_deg) in zip(sources, angles_deg.tolist(), strict=True):
            source.update(bearing_deg=bearing_deg, elevation_deg=elevation_deg)


def print_directions(
    estimates: Sequence["fas.Estimate"], most_frames: int, compass: Compass | None = None
) -> None:
    """A row for each source of the first few frames. A compass's angles replace the array's."""
    from faslab.results.documents import estimate_documents

    frames = list(enumerate(estimate_documents(estimates[:most_frames]), start=1))
    numbered = [(number, source) for number, frame in frames for source in frame["sources"]]
    echoes = [(number, echo) for number, frame in frames for echo in frame["echoes"]]
    hidden = ("bearing_deg", "elevation_deg")
    if compass is not None:
        compass.annotate([source for _, source in numbered + echoes])
        hidden = ("polar_deg", "azimuth_deg")
    columns = {key: column for key, column in _COLUMNS.items() if key not in hidden}
    if numbered:
        _print_paths(numbered, columns)
    else:
        typer.echo("No sources were found.")
    if echoes:
        typer.echo("\nEchoes")
        _print_paths(echoes, columns)
    if len(estimates) > most_frames:
        typer.echo(
            f"These are the first {most_frames} of {len(estimates)} frames; --json gives them all."
        )


def _print_paths(
    numbered: Sequence[tuple[int, dict[str, Any]]], columns: dict[str, tuple[str, str]]
) -> None:
    """A table of sources or of echoes, with those of the columns that they have."""
    columns = {key: column for key, column in columns.items() if key in numbered[0][1]}
    rows = [
        (
            str(number),
            *(format(path[key], form) for key, (_, form) in columns.items()),
            _range(path),
        )
        for number, path in numbered
    ]
    print_table(rows, ("Frame", *(title for title, _ in columns.values()), "Range"))


def _range(path: dict[str, Any]) -> str:
    """A near path's range, or how far off a far one would be if it were as near as it may be."""
    if path["range_m"] is not None:
        std_m = path.get("range_std_m")
        return f"{path['range_m']:.4g}{f' ± {std_m:.2g}' if std_m else ''} m"
    if not path.get("least_range_m"):
        return "far"
    least_m = float(format(path["least_range_m"], ".2g"))
    bias_deg = float(format(round(path["far_bias_deg"], 4), ".2g"))
    return f"far; {bias_deg:g}° off if {least_m:g} m"


def warn_of_doubts(estimates: Sequence["fas.Estimate"]) -> None:
    """Each dead channel and each kind of doubt, once, with how many frames it touches."""
    warnings = Counter(
        f"Channel {port} is dead and was left out." for e in estimates for port in e.dead_ports
    )
    warnings.update(doubt.value for estimate in estimates for doubt in estimate.doubts)
    for warning, frames in warnings.items():
        share = f" in {frames} of {len(estimates)} frames" if len(estimates) > 1 else ""
        note(f"Warning{share}: {warning}")
