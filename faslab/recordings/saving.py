"""The samples of closed-loop frames, as recordings that `faslab estimate` reads back."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from fas.arrays import Complex, Real
from fasio.files import replacing, write_text
from faslab.recordings.recording import write_npz

if TYPE_CHECKING:
    import hil

RecordingFormat: TypeAlias = Literal["npz", "sigmf"]


def save_frame(
    frame: "hil.Frame",
    stem: Path,
    form: RecordingFormat,
    frequency_hz: float,
    snapshot_period_s: float,
) -> list[Path]:
    """Write `<stem>-seed`, and `<stem>-refine` if the frame took a second look; give their paths.

    Each holds that look's snapshots and the positions that were commanded.
    """
    layouts_m = {"seed": frame.plan.start_m, "refine": frame.plan.target_m}
    if frame.sample_rate_hz:
        snapshot_period_s = 1 / frame.sample_rate_hz
    paths = []
    for (state, layout_m), snapshots in zip(layouts_m.items(), frame.snapshots, strict=False):
        positions_m = layout_m[: len(snapshots)]
        path = stem.with_name(f"{stem.name}-{state}.{'npz' if form == 'npz' else 'sigmf-meta'}")
        if form == "npz":
            arrays = {"positions_m": positions_m, "frequency_hz": frequency_hz}
            arrays |= {"sample_rate_hz": frame.sample_rate_hz} if frame.sample_rate_hz else {}
            write_npz(path, arrays | {"snapshots": snapshots})
        else:
            _write_sigmf(path, snapshots, positions_m, frequency_hz, snapshot_period_s)
        paths.append(path)
    return paths


def _write_sigmf(
    path: Path, snapshots: Complex, positions_m: Real, frequency_hz: float, period_s: float
) -> None:
    with replacing(path.with_suffix(".sigmf-data")) as scratch:
        scratch.write_bytes(snapshots.T.astype("<c8").tobytes())
    write_sigmf_metadata(path, positions_m, frequency_hz, period_s)


def write_sigmf_metadata(
    path: Path,
    positions_m: Real,
    frequency_hz: float,
    period_s: float,
    gaps: Sequence[tuple[int, int]] = (),
) -> None:
    """Describe complex64 samples that are there already, so that it never points at none.

    `gaps` has, for the sample after each gap, its number in the file and in the radio's stream.
    """
    from sigmf import SigMFFile

    from faslab.recordings.formats.sigmf_metadata import spatial_geometry

    whole = {
        "core:datatype": "cf32_le",
        "core:num_channels": len(positions_m),
        "core:recorder": "faslab",
        "core:extensions": [{"name": "spatial", "version": "1.1.0", "optional": True}],
        "spatial:num_elements": len(positions_m),
        "spatial:channel_index": 0,
    }
    rate = {"core:sample_rate": 1 / period_s} if period_s else {}
    file = SigMFFile(data_file=path.with_suffix(".sigmf-data"), global_info=whole | rate)
    tuning = {
        "core:frequency": frequency_hz,
        "spatial:element_geometry": spatial_geometry(positions_m),
    }
    file.add_capture(0, dict(tuning))
    for start, index in gaps:
        file.add_capture(start, tuning | {"core:global_index": index})
    write_text(path, file.dumps() + "\n")
