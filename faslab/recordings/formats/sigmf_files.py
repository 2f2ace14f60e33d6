"""SigMF recordings: interleaved channels, a collection, or an archive. A capture is a frame."""

import lzma
import math
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any, Self

import numpy as np
from sigmf.hashing import calculate_sha512
from sigmf.sigmffile import get_sigmf_filenames

from fas import InputError, limits
from fas.arrays import Complex, Real
from faslab.recordings.contents import RUNS
from faslab.recordings.formats.raw_files import Interleaved, sample_bytes
from faslab.recordings.formats.sigmf_metadata import (
    Capture,
    Collection,
    Element,
    Global,
    Metadata,
    from_spatial_axes,
    read_document,
)
from faslab.recordings.frames import Run
from faslab.recordings.lazy_arrays import caution_if_unequal, unpack

_SHORT_SAMPLES = 2**16


@contextmanager
def open_sigmf(
    paths: Sequence[Path], name: str, *, with_positions: bool
) -> Iterator[dict[str, Any]]:
    """The arrays of one recording, or of one for each channel. Samples are read when asked for."""
    with TemporaryDirectory() as scratch:
        if not paths[0].suffix.lower().startswith(".sigmf-"):
            paths = [_unpacked(p, Path(mkdtemp(dir=scratch))) for p in paths]
        streams, common_geometry = _streams(paths)
        captures = _paired(streams, name)
        frames = [capture for capture in captures if capture.holds_scene]
        if not frames:
            raise InputError("it holds no samples, other than any for calibration")
        arrays: dict[str, Any] = {RUNS: list(_runs(frames))}
        if tunings_hz := _tunings_hz(captures):
            arrays["frequency_hz"] = tunings_hz
        if (rate_hz := streams[0].whole.sample_rate_hz or 0) > 0:
            arrays["sample_rate_hz"] = rate_hz
        if with_positions and (points_m := _geometry(captures, common_geometry)) is not None:
            arrays["positions_m"] = from_spatial_axes(points_m)
        for stream in streams:
            stream.verify()
        yield arrays


@dataclass(frozen=True, eq=False)
class _Segment:
    """One capture of one dataset, which starts `offset` bytes into its file."""

    whole: Global
    capture: Capture
    path: Path
    offset: int
    length: int

    @property
    def size(self) -> int:
        return self.length * self.whole.channels * sample_bytes(self.whole.datatype)

    def read(self, times: slice) -> Complex:
        """Samples (T, channels), turned to the common phase reference."""
        shape = self.length, self.whole.channels
        samples = Interleaved(self.path, self.offset, shape, self.whole.datatype)[times, :]
        turn_deg = self.capture.phase_offset_deg
        return samples * np.exp(-1j * np.radians(turn_deg)) if turn_deg else samples


@dataclass(frozen=True, eq=False)
class _Stream:
    """One dataset with its metadata."""

    whole: Global
    data_path: Path
    segments: tuple[_Segment, ...]

    @classmethod
    def of(cls, path: Path) -> Self:
        names = get_sigmf_filenames(path)
        metadata = read_document(names["meta_fn"], Metadata)
        whole, captures = metadata.whole, metadata.captures or (Capture.model_validate({}),)
        data_path = path.parent / whole.dataset if whole.dataset else names["data_fn"]
        headers = list(accumulate(capture.header_bytes for capture in captures))
        # Writers differ on whether a capture's start counts from core:offset.
        origin = whole.offset if captures[0].start >= whole.offset else 0
        starts = [capture.start - origin for capture in captures]
        ends = [*starts[1:], _sample_count(data_path, whole, headers[-1])]
        if any(end < start for start, end in zip(starts, ends, strict=True)):
            raise InputError(f"{data_path.name} is cut short, or its captures are out of order")
        row_bytes = whole.channels * sample_bytes(whole.datatype)
        segments = (
            _Segment(whole, capture, data_path, header + start * row_bytes, end - start)
            for capture, header, start, end in zip(captures, headers, starts, ends, strict=True)
        )
        return cls(whole, data_path, tuple(segments))

    def verify(self) -> None:
        stated = self.whole.sha512
        if stated and stated.lower() != calculate_sha512(filename=self.data_path):
            raise InputError(f"{self.data_path.name} does not match its core:sha512; copy it again")


def _sample_count(path: Path, whole: Global, header_bytes: int) -> int:
    """A stream of one channel may stop inside a sample, as a killed sink does."""
    limits.require_at_most(limits.PORTS, whole.channels, "channels")
    if whole.datatype.startswith("r"):
        raise InputError(
            f"its samples are real ({whole.datatype}), and so cannot tell a direction from its "
            "opposite; record complex ones"
        )
    if not path.name.isprintable() or not path.is_file():
        raise InputError(f"its samples, {path.name!r}, are not beside the metadata")
    size = path.stat().st_size - header_bytes - whole.trailing_bytes
    count, spare = divmod(size, whole.channels * sample_bytes(whole.datatype))
    if count <= 0 or (spare and whole.channels > 1):
        raise InputError(
            f"{path.name} does not hold whole samples of {whole.channels} × {whole.datatype}; it "
            "is cut short, or core:num_channels or core:datatype is wrong"
        )
    return count


def _member(folder: Path, name: str) -> Path:
    """The library names a stream by the path that it was given, which may be from elsewhere."""
    stated = folder / name
    is_there = get_sigmf_filenames(stated)["meta_fn"].is_file()
    return stated if is_there else folder / PureWindowsPath(name).name


def _streams(paths: Sequence[Path]) -> tuple[list[_Stream], tuple[Element, ...]]:
    """The datasets in the order of their channels, and any geometry that they share."""
    geometry: tuple[Element, ...] = ()
    if (path := paths[0]).suffix.lower() == ".sigmf-collection":
        members = read_document(path, Collection).members
        limits.require_at_most(limits.PORTS, len(members.names), "streams")
        if not all(name.isprintable() and PureWindowsPath(name).name for name in members.names):
            raise InputError("core:streams lists something that is not a file's name")
        paths, geometry = [_member(path.parent, name) for name in members.names], members.geometry
    streams = sorted(map(_Stream.of, paths), key=lambda stream: stream.whole.first_channel or 0)
    channels = 0
    for stream in streams:
        if len(streams) > 1 and stream.whole.first_channel not in (None, channels):
            raise InputError(f"spatial:channel_index misses or repeats a channel near {channels}")
        channels += stream.whole.channels
    if (elements := streams[0].whole.elements) not in (None, channels):
        raise InputError(
            f"it has {channels} of the {elements} channels that spatial:num_elements states; give "
            "the .sigmf-collection of them all, or correct core:num_channels"
        )
    return streams, geometry


@dataclass(frozen=True, eq=False)
class _Frame:
    """The same capture of every dataset, as a stored array (T, N)."""

    segments: tuple[_Segment, ...]
    dtype = np.dtype(complex)

    @property
    def shape(self) -> tuple[int, int]:
        return self.segments[0].length, sum(segment.whole.channels for segment in self.segments)

    @property
    def holds_scene(self) -> bool:
        return all(s.length and s.capture.calibration is None for s in self.segments)

    def follows(self, other: "_Frame") -> bool:
        """Whether it is like the other, and comes straight after it."""
        return all(
            (own.offset, own.length) == (last.offset + last.size, last.length)
            and own.capture.phase_offset_deg == last.capture.phase_offset_deg
            for own, last in zip(self.segments, other.segments, strict=True)
        )

    def __getitem__(self, index: tuple[slice, ...]) -> Complex:
        return np.hstack([segment.read(index[0]) for segment in self.segments])[:, index[1]]


@dataclass(frozen=True, eq=False)
class _Adjoining:
    """Short frames that follow each other, which one read can take, as a stored array (F, T, N)."""

    frames: Sequence[_Frame]
    dtype = np.dtype(complex)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.frames), *self.frames[0].shape

    def __getitem__(self, index: tuple[slice, ...]) -> Complex:
        first, *_ = frames = self.frames[index[0]]
        joined = _Frame(tuple(replace(s, length=s.length * len(frames)) for s in first.segments))
        return joined[:, :].reshape(len(frames), *first.shape)[:, index[1], index[2]]


def _paired(streams: Sequence[_Stream], name: str) -> list[_Frame]:
    """The captures of all the datasets together. The last ends where the shortest does."""
    if len({tuple(s.length for s in stream.segments[:-1]) for stream in streams}) > 1:
        raise InputError("its streams differ in their captures, so they do not pair up")
    *earlier, last = zip(*(stream.segments for stream in streams), strict=True)
    caution_if_unequal(name, [sum(s.length for s in stream.segments) for stream in streams])
    length = min(segment.length for segment in last)
    return [*map(_Frame, earlier), _Frame(tuple(replace(s, length=length) for s in last))]


def _runs(frames: Sequence[_Frame]) -> Iterator[Run]:
    starts = [
        number
        for number, frame in enumerate(frames)
        if not (number and frame.follows(frames[number - 1]))
        or math.prod(frame.shape) > _SHORT_SAMPLES
    ]
    for start, stop in pairwise([*starts, len(frames)]):
        is_alone = stop == start + 1
        yield Run(frames[start], "TN") if is_alone else Run(_Adjoining(frames[start:stop]), "FTN")


def _tunings_hz(frames: Sequence[_Frame]) -> list[float]:
    """Each scene frame's frequency, if any is stated. A capture that gives none keeps the last."""
    stated = [
        [
            frequency_hz
            for segment in frame.segments
            if (frequency_hz := segment.capture.frequency_hz or segment.whole.frequency_hz)
        ]
        for frame in frames
    ]
    tunings_hz, last = [], next(filter(None, stated), [])
    for frame, own in zip(frames, stated, strict=True):
        last = own or last
        if last and max(last) > min(last) * (1 + 1e-9):
            raise InputError(
                f"its channels are tuned apart, from {min(last):g} to {max(last):g} Hz"
            )
        tunings_hz += last[:1] * frame.holds_scene
    return tunings_hz


def _geometry(frames: Sequence[_Frame], common: tuple[Element, ...]) -> Real | None:
    """The points (N, 3), or (F, N, 3) if they move. A capture that gives none keeps the last."""
    channels = frames[0].shape[1]
    points = [element.point for element in common] or [None] * channels
    if len(points) != channels:
        raise InputError(
            f"spatial:element_geometry has {len(points)} points for {channels} channels"
        )
    layouts = []
    for frame in frames:
        first = 0
        for segment in frame.segments:
            own = slice(first, first := first + segment.whole.channels)
            inherited = segment.whole.geometry if frame is frames[0] else ()
            given = [element.point for element in segment.capture.geometry or inherited]
            if len(given) not in (0, channels, segment.whole.channels):
                raise InputError(
                    f"spatial:element_geometry has {len(given)} points for {channels} channels"
                )
            points[own] = (given[own] if len(given) == channels else given) or points[own]
        if frame.holds_scene:
            if None in points:
                return None
            layouts.append(list(points))
    points_m = np.array(layouts)
    return points_m[0] if (points_m == points_m[0]).all() else points_m


def _unpacked(archive: Path, folder: Path) -> Path:
    """Unpack an archive, and give its collection or its one recording.

    The library would hold a compressed archive in memory, and takes only one recording from any.
    """
    try:
        if archive.suffix.lower() == ".zip":
            with zipfile.ZipFile(archive) as zipped:
                for entry in (entry for entry in zipped.filelist if not entry.is_dir()):
                    with zipped.open(entry) as file:
                        unpack(file, entry.file_size, folder / Path(entry.filename).name)
        else:
            with tarfile.open(archive) as tar:
                for member in tar:
                    if member.isfile() and (packed := tar.extractfile(member)):
                        unpack(packed, member.size, folder / Path(member.name).name)
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError):
        raise InputError("it is not a whole SigMF archive; copy or save it again") from None
    found = list(folder.glob("[!.]*.sigmf-collection")) or list(folder.glob("[!.]*.sigmf-meta"))
    if len(found) != 1:
        raise InputError(f"it holds {len(found)} recordings; unpack it and give one of them")
    return found[0]
