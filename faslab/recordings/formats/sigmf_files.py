"""SigMF recordings: interleaved channels, a collection, or an archive. A capture is a frame."""

import lzma
import math
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
from sigmf import SigMFFile
from sigmf.hashing import calculate_sha512
from sigmf.sigmffile import dtype_info, get_sigmf_filenames

from fas import InputError, limits
from fas.arrays import Complex, Real
from faslab.recordings.covariances import covariance_of, require_frames
from faslab.recordings.formats.sigmf_metadata import (
    Capture,
    Collection,
    Element,
    Global,
    Metadata,
    from_spatial_axes,
    read_document,
)
from faslab.recordings.lazy_arrays import unpack

_RUN_SAMPLES = 2**18


@contextmanager
def open_sigmf(path: Path, *, with_positions: bool) -> Iterator[dict[str, Any]]:
    """The recording's arrays, named as in an `.npz` file. Samples are read last, when asked for."""
    with TemporaryDirectory() as scratch:
        if not path.suffix.lower().startswith(".sigmf-"):
            path = _unpacked(path, Path(scratch))
        streams, common_geometry = _streams(path)
        captures = [_Frame(parts) for parts in zip(*(s.segments for s in streams), strict=True)]
        frames = [capture for capture in captures if capture.holds_scene]
        if not frames:
            raise InputError("it holds no samples, other than any for calibration")
        arrays: dict[str, Any] = {
            "covariance": _Covariances(streams, frames),
            "n_snapshots": [frame.shape[0] for frame in frames],
        }
        if frequencies_hz := [f for frame in frames for f in frame.frequencies_hz]:
            arrays["frequency_hz"] = frequencies_hz
        if with_positions and (points_m := _geometry(captures, common_geometry)) is not None:
            arrays["positions_m"] = from_spatial_axes(points_m)
        yield arrays


@dataclass(frozen=True, eq=False)
class _Segment:
    """One capture of one dataset."""

    whole: Global
    capture: Capture
    file: Any
    start: int
    length: int

    def read(self, start: int, stop: int) -> Complex:
        """Samples (T, channels), turned to the common phase reference."""
        samples = self.file.read_samples(self.start + start, stop - start).reshape(stop - start, -1)
        return samples * np.exp(-1j * np.radians(self.capture.phase_offset_deg))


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
        file = _open_dataset(data_path, whole, captures)
        # Writers differ on whether a capture's start counts from core:offset.
        origin = whole.offset if captures[0].start >= whole.offset else 0
        starts = [capture.start - origin for capture in captures]
        lengths = np.diff([*starts, file.sample_count]).tolist()
        if min(lengths) < 0:
            raise InputError(f"{data_path.name} is cut short, or its captures are out of order")
        parts = zip(captures, starts, lengths, strict=True)
        return cls(whole, data_path, tuple(_Segment(whole, c, file, s, n) for c, s, n in parts))

    def verify(self) -> None:
        stated = self.whole.sha512
        if stated and stated.lower() != calculate_sha512(filename=self.data_path):
            raise InputError(f"{self.data_path.name} does not match its core:sha512; copy it again")


def _open_dataset(path: Path, whole: Global, captures: Sequence[Capture]) -> Any:
    limits.require_at_most(limits.PORTS, whole.channels, "channels")
    if whole.datatype.startswith("r"):
        raise InputError(
            f"its samples are real ({whole.datatype}), and so cannot tell a direction from its "
            "opposite; record complex ones"
        )
    if any(capture.header_bytes for capture in captures[1:]):
        raise InputError("it has headers between its captures; convert it to a conforming dataset")
    if not path.name.isprintable() or not path.is_file():
        raise InputError(f"its samples, {path.name!r}, are not beside the metadata")
    size = path.stat().st_size - captures[0].header_bytes - whole.trailing_bytes
    if size <= 0 or size % (dtype_info(whole.datatype)["sample_size"] * whole.channels):
        raise InputError(
            f"{path.name} does not hold whole samples of {whole.channels} × {whole.datatype}; it "
            "is cut short, or core:num_channels or core:datatype is wrong"
        )
    file = SigMFFile(
        global_info={"core:datatype": whole.datatype, "core:num_channels": whole.channels}
    )
    file.set_data_file(path, skip_checksum=True, offset=captures[0].header_bytes, size_bytes=size)
    return file


def _member(folder: Path, name: str) -> Path:
    """The library names a stream by the path that it was given, which may be from elsewhere."""
    stated = folder / name
    is_there = get_sigmf_filenames(stated)["meta_fn"].is_file()
    return stated if is_there else folder / PureWindowsPath(name).name


def _streams(path: Path) -> tuple[list[_Stream], tuple[Element, ...]]:
    """The datasets in the order of their channels, and any geometry that they share."""
    geometry: tuple[Element, ...] = ()
    paths = [path]
    if path.suffix.lower() == ".sigmf-collection":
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
    if len({tuple(segment.length for segment in stream.segments) for stream in streams}) > 1:
        raise InputError(
            "its streams differ in length or in their captures, so they do not pair up"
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

    @property
    def frequencies_hz(self) -> list[float]:
        stated = (
            s.whole.frequency_hz if (f := s.capture.frequency_hz) is None else f
            for s in self.segments
        )
        return [frequency_hz for frequency_hz in stated if frequency_hz is not None]

    def __getitem__(self, index: tuple[slice, ...]) -> Complex:
        start, stop, _ = index[0].indices(self.shape[0])
        return np.hstack([segment.read(start, stop) for segment in self.segments])[:, index[1]]


@dataclass(frozen=True, eq=False)
class _Covariances:
    """The frames' covariances as a stored array (F, N, N), worked out when it is read."""

    streams: Sequence[_Stream]
    frames: Sequence[_Frame]
    dtype = np.dtype(complex)

    def __post_init__(self) -> None:
        require_frames(*self.shape[:2])

    @property
    def shape(self) -> tuple[int, int, int]:
        channels = self.frames[0].shape[1]
        return len(self.frames), channels, channels

    def __getitem__(self, index: tuple[slice, ...]) -> Complex:
        for stream in self.streams:
            stream.verify()
        return np.concatenate([_covariances(run) for run in _runs(self.frames)])[index]


def _runs(frames: Sequence[_Frame]) -> Iterator[Sequence[_Frame]]:
    """Short captures that adjoin and are alike, which one read can take; long ones alone."""

    def kind(number: int) -> list[tuple[int, int, float]]:
        segments = frames[number].segments
        return [
            (s.start - number * s.length, s.length, s.capture.phase_offset_deg) for s in segments
        ]

    for _, group in groupby(range(len(frames)), kind):
        alike = [frames[number] for number in group]
        step = max(_RUN_SAMPLES // math.prod(alike[0].shape), 1)
        yield from (alike[start : start + step] for start in range(0, len(alike), step))


def _covariances(run: Sequence[_Frame]) -> Complex:
    if len(run) == 1:
        return covariance_of(run[0], "TN")
    joined = _Frame(tuple(replace(s, length=s.length * len(run)) for s in run[0].segments))
    return covariance_of(joined[:, :].reshape(len(run), *run[0].shape), "FTN")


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
