"""`faslab estimate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import faslab
from faslab.cli.console import print_json, progress_bar
from faslab.cli.directions import print_directions, warn_of_doubts
from faslab.cli.options import Json, read_quantity

if TYPE_CHECKING:
    import fas


def estimate(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="REC [REC]", help="A recording, or a seed and a refinement one."),
    ],
    sources: Annotated[str, typer.Option(metavar="L|auto", help="How many to find.")] = "auto",
    position_std: Annotated[
        str | None,
        typer.Option(
            metavar="LENGTH",
            help='Uncertainty, such as "4 mm", of the ports that only the second recording has.',
        ),
    ] = None,
    conjugate: Annotated[
        bool, typer.Option("--conjugate", help="The samples have the opposite phase sign.")
    ] = False,
    json: Json = False,
) -> None:
    """Find directions in recordings."""
    from fas import Manifold
    from faslab.documents import estimate_document

    count = _source_count(sources)
    recordings = [faslab.load_recording(file) for file in files]
    if conjugate:
        recordings = [recording.conjugated() for recording in recordings]
    position_std_m = 0.0
    if position_std is not None:
        wavelength_m = Manifold(recordings[0].frequency_hz).wavelength_m
        position_std_m = read_quantity("--position-std", position_std, "length", wavelength_m)
    with progress_bar("Frames") as progress:
        estimates = faslab.estimate(
            *recordings, sources=count, position_std_m=position_std_m, progress=progress
        )
    warn_of_doubts(estimates)
    if json:
        print_json({"frames": [estimate_document(result) for result in estimates]})
    else:
        print_directions(estimates, most_frames=20)


def _source_count(text: str) -> "fas.SourceCount":
    if text == "auto":
        return "auto"
    try:
        return int(text)
    except ValueError:
        raise faslab.InputError(f"--sources takes a whole number or auto, not {text!r}.") from None
