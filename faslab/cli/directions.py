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
    "cone_deg": ("From broadside (°)", ".3f"),
    "cone_std_deg": ("Std (°)", ".3g"),
    "std_deg": ("Std (°)", ".3g"),
    "polar_std_deg": ("Polar std (°)", ".2g"),
    "azimuth_std_deg": ("Azimuth std (°)", ".2g"),
    "bearing_std_deg": ("Bearing std (°)", ".2g"),
    "elevation_std_deg": ("Elevation std (°)", ".2g"),
    "snr_db": ("SNR (dB)", ".1f"),
    "gain_db": ("Gain (dB)", ".1f"),
}
_OWN_ANGLES = ("polar_deg", "azimuth_deg", "polar_std_deg", "azimuth_std_deg")
_EACH_STD = ("polar_std_deg", "azimuth_std_deg", "bearing_std_deg", "elevation_std_deg")
_OF_A_CONE = ("source", "cone_deg", "cone_std_deg", "snr_db", "gain_db")
_LOW_POLAR_DEG = 80.0  # beyond it, one deviation for both angles hides how good the azimuth is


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
        """Add `bearing_deg` and `elevation_deg` to the documents of sources, with deviations.

        Those are given for a level plane, where they are the azimuth's and the polar angle's.
        """
        import numpy as np

        from fas.directions.compass import compass_from_uv

        uv = np.reshape([(source["u"], source["v"]) for source in sources], (-1, 2))
        angles_deg = np.transpose(compass_from_uv(uv, self.facing.value, self.heading_deg))
        for source, (bearing_deg, elevation_deg) in zip(sources, angles_deg.tolist(), strict=True):
            source.update(bearing_deg=bearing_deg, elevation_deg=elevation_deg)
            if self.facing is not Facing.LEVEL and "polar_std_deg" in source:
                source["bearing_std_deg"] = source["azimuth_std_deg"]
                source["elevation_std_deg"] = source["polar_std_deg"]


def print_directions(
    estimates: Sequence["fas.Estimate"], most_frames: int, compass: Compass | None = None
) -> None:
    """A row for each source of the first few frames. A compass's angles replace the array's."""
    from faslab.results.documents import estimate_documents

    frames = list(enumerate(estimate_documents(estimates[:most_frames]), start=1))
    numbered = [(number, source) for number, frame in frames for source in frame["sources"]]
    echoes = [(number, echo) for number, frame in frames for echo in frame["echoes"]]
    if compass is not None:
        compass.annotate([source for _, source in numbered + echoes])
    columns = _columns([source for _, source in numbered])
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


def _columns(sources: Sequence[dict[str, Any]]) -> dict[str, tuple[str, str]]:
    if sources and all("cone_deg" in source for source in sources):
        return {key: _COLUMNS[key] for key in _OF_A_CONE}
    hidden = {"cone_deg", "cone_std_deg"}
    if any("bearing_deg" in source for source in sources):
        hidden |= {*_OWN_ANGLES}
    is_low = any(source["polar_deg"] > _LOW_POLAR_DEG for source in sources)
    has_each = is_low and any(key in sources[0] for key in {*_EACH_STD} - hidden)
    hidden |= {"std_deg"} if has_each else {*_EACH_STD}
    return {key: column for key, column in _COLUMNS.items() if key not in hidden}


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
