"""Estimates for people to read."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import typer

from faslab.cli.console import note, print_table

if TYPE_CHECKING:
    import fas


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
    from faslab.views.directions import direction_tables

    sources, echoes = direction_tables(
        estimates[:most_frames], compass.annotate if compass else None
    )
    if sources.rows:
        print_table(*sources)
    else:
        typer.echo("No sources were found.")
    if echoes.rows:
        typer.echo("\nEchoes")
        print_table(*echoes)
    if len(estimates) > most_frames:
        typer.echo(
            f"These are the first {most_frames} of {len(estimates)} frames; --json gives them all."
        )


def warn_of_doubts(estimates: Sequence["fas.Estimate"]) -> None:
    """Each dead channel and each kind of doubt, once, with how many frames it touches."""
    from faslab.views.directions import warnings_of

    for warning in warnings_of(estimates):
        note(warning)
