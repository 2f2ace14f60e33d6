"""A live radio's samples, streamed to a SigMF recording: `faslab.capture`."""

import shutil
from contextlib import closing
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fas import InputError
from fas.arguments import checked
from fas.presenting import Presentable
from fasio.files import replacing
from fasio.outputs import FileKind, claim_file, require_replaceable
from fasio.progress import Progress, unreported
from faslab.bench.opening import open_bench
from faslab.recordings.saving import write_sigmf_metadata
from faslab.results.documents import Document
from faslab.setup.loading import SetupLike, as_setup
from faslab.setup.model import Setup
from hil import InstrumentError
from hil.drivers.receivers.live import LiveReceiver

_METADATA = FileKind.with_signature("a capture", rb'"core:recorder": "faslab"')
_SAMPLE = np.dtype("<c8")


@dataclass
class SavedCapture(Presentable):
    """A recording on disk.

    Attributes:
        path: Its metadata, beside which are its samples.
        channels: One for each port.
        sample_rate_hz: The radio's rate.
        samples: How many each channel has.
        gaps: For the sample after each gap, its number in the file and in the radio's stream.
    """

    path: Path
    channels: int
    sample_rate_hz: float
    samples: int = 0
    gaps: list[tuple[int, int]] = field(default_factory=list)

    def document(self) -> Document:
        """What `faslab capture --json` prints."""
        return vars(self) | {"path": str(self.path), "gaps": len(self.gaps)}


@checked
def capture(
    setup: SetupLike,
    path: str | PathLike[str],
    duration_s: float,
    *,
    force: bool = False,
    progress: Progress = unreported,
) -> SavedCapture:
    """Record every port at standby, in memory that does not grow with the duration.

    On a fault of the radio or Ctrl-C, the samples so far are saved before that is raised. No file
    is replaced without `force`, since a measurement cannot be taken again.
    """
    setup = as_setup(setup)
    table = setup.instruments.chosen_receiver
    if not table.is_live or table.through_switch:
        raise InputError(
            f"{setup.path}: a capture needs a live radio with a channel on every port. Name "
            "kraken, zeromq or soapy as instruments.receiver.driver."
        )
    if not 0 < duration_s < np.inf:
        raise InputError(f"The duration must be positive, not {duration_s:g} s.")
    path = Path(path)
    if path.suffix in (".sigmf", ".sigmf-meta", ".sigmf-data"):
        path = path.with_suffix("")
    path = Path(f"{path}.sigmf-meta")
    with claim_file(path, _METADATA, force=force):
        for file in (path, path.with_suffix(".sigmf-data")):
            if file.is_file() and not force:
                raise InputError(f"{file} already exists. Write elsewhere, or add --force.")
            require_replaceable(file, _METADATA, force=force)
        with open_bench(setup) as bench:
            if not isinstance(bench.receiver, LiveReceiver):
                raise InputError(f"The driver {table.driver!r} cannot stream to a file.")
            return _record(setup, bench.receiver, path, duration_s, progress)


def _record(
    setup: Setup, radio: LiveReceiver, path: Path, duration_s: float, progress: Progress
) -> SavedCapture:
    positions_m = setup.constraints().standby_m
    saved = SavedCapture(path, len(positions_m), radio.sample_rate_hz)
    wanted = max(round(duration_s * radio.sample_rate_hz), 1)
    snapshot_bytes = saved.channels * _SAMPLE.itemsize
    if wanted * snapshot_bytes > shutil.disk_usage(path.parent).free:
        raise InputError(f"{path.parent} has no room for {wanted * snapshot_bytes / 1e9:.3g} GB.")
    ending: BaseException | None = None
    with replacing(path.with_suffix(".sigmf-data")) as scratch, scratch.open("wb") as file:
        try:
            _stream(radio, file, wanted, saved, progress)
        except (InstrumentError, KeyboardInterrupt) as error:
            if not saved.samples:
                raise
            file.truncate(saved.samples * snapshot_bytes)
            ending = error
    period_s = 1 / radio.sample_rate_hz
    write_sigmf_metadata(path, positions_m, setup.array.frequency_hz, period_s, saved.gaps)
    if isinstance(ending, InstrumentError):
        raise InstrumentError(f"{ending} The first {saved.samples * period_s:.3g} s are in {path}.")
    if ending is not None:
        raise ending
    return saved


def _stream(
    radio: LiveReceiver, file: BinaryIO, wanted: int, saved: SavedCapture, progress: Progress
) -> None:
    origin = end = None
    with closing(radio.fresh_blocks(saved.channels)) as blocks:
        while saved.samples < wanted:
            block = next(blocks)
            samples = block.samples[:, : wanted - saved.samples]
            file.write(np.ascontiguousarray(samples.T, _SAMPLE).data)
            if origin is None:
                origin = block.first
            elif block.first != end:
                saved.gaps.append((saved.samples, block.first - origin))
            end = block.end
            saved.samples += samples.shape[1]
            progress(saved.samples, wanted)
