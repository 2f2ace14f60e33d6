"""`faslab estimate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

import faslab
from faslab.cli.console import print_json, progress_bar
from faslab.cli.directions import Compass, Facing, print_directions, warn_of_doubts
from faslab.cli.options import Json, read_quantity
from faslab.cli.recording_options import (
    Band,
    SampleRate,
    noting_cautions,
    read_band_hz,
    read_rate_hz,
)

if TYPE_CHECKING:
    import fas
    from fas.conditioning import DcPolicy

_Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="REC [REC]",
        help="A recording or a scan, a seed and a refinement one, or a file for each channel.",
    ),
]
_Sources = Annotated[str, typer.Option(metavar="L|auto", help="How many to find.")]
_Range = Annotated[
    str, typer.Option("--range", metavar="auto|far|LENGTH", help="How far away the sources are.")
]
_Echoes = Annotated[bool, typer.Option(help="Fit paths that repeat a source's waveform with it.")]
_Calibration = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The array's calibration.json.")
]
_Coupling = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE.sNp", help="The layout's S-parameters. Once for each recording."),
]
_PositionStd = Annotated[
    str | None,
    typer.Option(
        metavar="LENGTH",
        help='Uncertainty, such as "4 mm", of the ports that only the second recording has.',
    ),
]
_Positions = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE.csv", help="A table of x_mm and y_mm. Once for each recording."),
]
_Frequency = Annotated[
    str | None, typer.Option(metavar="FREQ", help='The carrier, such as "3.5 GHz".')
]
_Axes = Annotated[
    str | None,
    typer.Option(metavar="ORDER", help="The snapshots' axes: N channels, T time, F frames."),
]
_Dc = Annotated[
    str,
    typer.Option(metavar="auto|remove|keep", help="What to do with the samples' steady part."),
]
_Variable = Annotated[
    str | None, typer.Option(metavar="NAME", help="Which of the file's arrays holds the samples.")
]
_Datatype = Annotated[
    str | None, typer.Option(metavar="TYPE", help="The type of bare samples, such as ci16_le.")
]
_Conjugate = Annotated[
    bool, typer.Option("--conjugate", help="The samples have the opposite phase sign.")
]
_Compass = Annotated[
    Facing | None,
    typer.Option(help="Add bearing and elevation, for an array whose broadside faces this way."),
]
_Heading = Annotated[
    str | None,
    typer.Option(
        metavar="ANGLE",
        help='With --compass: the bearing of +y, or of a level broadside ("0 deg").',
    ),
]


def estimate(
    files: _Files,
    sources: _Sources = "auto",
    calibration: _Calibration = None,
    coupling: _Coupling = None,
    position_std: _PositionStd = None,
    positions: _Positions = None,
    frequency: _Frequency = None,
    axes: _Axes = None,
    conjugate: _Conjugate = False,
    compass: _Compass = None,
    heading: _Heading = None,
    json: Json = False,
    source_range: _Range = "auto",
    echoes: _Echoes = True,
    sample_rate: SampleRate = None,
    band: Band = None,
    dc: _Dc = "auto",
    variable: _Variable = None,
    datatype: _Datatype = None,
) -> None:
    """Find directions in recordings."""
    from fas import Manifold
    from faslab.api.estimate import one_each
    from faslab.recordings.loading import is_one_recording
    from faslab.results.documents import estimate_documents

    count, mount = _source_count(sources), _compass(compass, heading)
    groups = [files] if is_one_recording(files, len(positions or ())) else [[f] for f in files]
    tables = one_each("--positions", positions or (), len(groups))
    frequency_hz = (
        None if frequency is None else read_quantity("--frequency", frequency, "frequency")
    )
    with noting_cautions() as cautions, progress_bar("Frames") as progress:
        recordings = [
            faslab.load_recording(
                group,
                positions=table,
                frequency_hz=frequency_hz,
                axes=axes,
                sample_rate_hz=None if sample_rate is None else read_rate_hz(sample_rate),
                band_hz=None if band is None else read_band_hz(band),
                dc=cast("DcPolicy", dc.lower()),
                conjugate=conjugate,
                variable=variable,
                datatype=datatype,
            )
            for group, table in zip(groups, tables, strict=True)
        ]
        wavelength_m = Manifold(recordings[0].frequency_hz).wavelength_m
        std_m = None
        if position_std is not None:
            std_m = read_quantity("--position-std", position_std, "length", wavelength_m)
        estimates = faslab.estimate(
            *recordings,
            sources=count,
            calibration=calibration,
            coupling=coupling or (),
            position_std_m=std_m,
            range_m=_range(source_range, wavelength_m),
            echoes=echoes,
            progress=progress,
        )
    warn_of_doubts(estimates)
    if not json:
        print_directions(estimates, most_frames=20, compass=mount)
        return
    frames = estimate_documents(estimates)
    if mount is not None:
        mount.annotate(
            [source for frame in frames for source in frame["sources"] + frame["echoes"]]
        )
    for number, frame in enumerate(frames):
        frame["frequency_hz"] = recordings[0].carrier_hz(number)
    own_axes = recordings[-1].array_axes
    tilt = {} if own_axes is None else {"array_axes": own_axes.tolist()}
    print_json({"frames": frames, "warnings": cautions} | tilt)


def _source_count(text: str) -> "fas.SourceCount":
    if text.lower() == "auto":
        return "auto"
    try:
        return int(text)
    except ValueError:
        raise faslab.InputError(f"--sources takes a whole number or auto, not {text!r}.") from None


def _range(text: str, wavelength_m: float) -> "fas.SourceRange":
    if text == "auto":  # the usual case is spared a slow import
        return "auto"
    from faslab.setup.quantities import parse_range

    try:
        return parse_range(text, wavelength_m)
    except faslab.InputError as error:
        raise faslab.InputError(f"--range: {error}.") from None


def _compass(facing: Facing | None, heading: str | None) -> Compass | None:
    if heading is None:
        return None if facing is None else Compass(facing)
    if facing is None:
        raise faslab.InputError("--heading needs --compass up, level or down.")
    return Compass(facing, read_quantity("--heading", heading, "angle"))
