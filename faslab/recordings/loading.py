"""Recordings from files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import numpy as np

from fas import InputError, limits
from fas.conditioning import DcPolicy
from fas.geometry import SPEED_OF_LIGHT_M_S
from faslab.recordings.contents import RUNS, tunings_hz
from faslab.recordings.covariances import complex_samples
from faslab.recordings.formats import matlab_v5
from faslab.recordings.formats.numpy_files import open_npy, open_npz
from faslab.recordings.formats.raw_files import Interleaved, datatype_of, is_raw
from faslab.recordings.formats.scan_files import SWEEPS, TABLES, open_scan_table, open_sweeps
from faslab.recordings.formats.wav_files import open_wav
from faslab.recordings.frames import Run
from faslab.recordings.lazy_arrays import SideBySide, StoredArray
from faslab.recordings.names import KEYS, UNNAMED, by_our_names, natural_order
from faslab.recordings.positions import read_positions
from faslab.recordings.recording import Recording, named
from faslab.recordings.warnings import caution

_Name: TypeAlias = str | PathLike[str]

_HDF5_SIGNATURE = b"\x89HDF"
_CONTAINERS = (".npz", ".mat", ".h5", ".hdf5")


def load_recording(
    path: _Name | Sequence[_Name],
    *,
    positions: _Name | None = None,
    frequency_hz: float | None = None,
    axes: str | None = None,
    sample_rate_hz: float | None = None,
    band_hz: tuple[float, float] | None = None,
    dc: DcPolicy = "auto",
    conjugate: bool = False,
    variable: str | None = None,
    datatype: str | None = None,
    frame_s: float | None = None,
) -> Recording:
    """Read a recording or a scan, and condition its samples. Nothing in it is ever unpickled.

    Args:
        path: The file; or one for each channel or place, in order. Samples are read in blocks, so
            they may be larger than memory.
        positions: A table of the channels' positions, in place of any in the file.
        frequency_hz: The carrier, in place of any in the file. Of a sweep, it picks the point.
        axes: The order of the snapshots' axes, such as "TN"; see `Recording.from_arrays`.
        sample_rate_hz: In place of any in the file.
        band_hz: The lowest and the highest frequency to use, or their offsets from the carrier.
        dc: Whether to "remove" or "keep" the samples' mean; "auto" keeps one that is a wave.
        conjugate: Whether the samples have the opposite phase sign.
        variable: Which of the file's arrays holds the samples.
        datatype: The type of bare samples, such as "ci16_le", if their file's name does not say.
        frame_s: If the sample rate is known, frames that last longer are cut into frames this long.
    """
    paths = [Path(path)] if isinstance(path, str | PathLike) else [Path(each) for each in path]
    if not paths:
        raise InputError("A recording needs at least one file.")
    name = str(path) if isinstance(path, str | PathLike) else _name_of(paths)
    table = None if positions is None else Path(positions)
    paths = [_with_extension(each) for each in paths]
    with _naming(name), np.errstate(all="ignore"):  # what is not finite is refused by name
        if table is not None:
            _caution_if_out_of_order(name, paths)
        if (scan := _open_scan(name, paths, table, frequency_hz)) is not None:
            return Recording.from_arrays(scan, name, conjugate=conjugate)
        stated = {"frequency_hz": frequency_hz, "sample_rate_hz": sample_rate_hz}
        given: dict[str, Any] = {key: hz for key, hz in stated.items() if hz is not None}
        with _open(name, paths, table, given, datatype) as contents:
            arrays = dict(contents) if RUNS in contents else by_our_names(contents, name, variable)
            arrays |= given
            if table is not None:
                arrays["positions_m"] = _positions_m(table, arrays)
            return Recording.from_arrays(
                arrays,
                name,
                axes=axes,
                band_hz=band_hz,
                dc=dc,
                conjugate=conjugate,
                frame_s=frame_s,
            )


def is_one_recording(paths: Sequence[Path], tables: int) -> bool:
    """Whether files are one recording's channels or places, given that many tables of positions.

    If not, they are a seed and a refinement recording.
    """
    if len(paths) != 2:
        return True
    return tables == 1 and all(is_raw(p) or p.suffix.lower() in (".wav", *SWEEPS) for p in paths)


def _name_of(paths: Sequence[Path]) -> str:
    return str(paths[0]) if len(paths) == 1 else f"{paths[0]} to {paths[-1].name}"


def _with_extension(path: Path) -> Path:
    """SigMF's tools name a recording without its extension."""
    metadata = Path(f"{path}.sigmf-meta")
    return metadata if not path.exists() and metadata.exists() else path


def _caution_if_out_of_order(name: str, paths: Sequence[Path]) -> None:
    if list(paths) == sorted(paths) != sorted(paths, key=natural_order):
        caution(
            name,
            "the files were taken in the order given, in which 10 comes before 2, as a shell "
            "sorts them; list them in the order of the positions",
        )


def _positions_m(table: Path, arrays: Mapping[str, Any]) -> Any:
    return read_positions(table, SPEED_OF_LIGHT_M_S / tunings_hz(arrays)[0])


def _open_scan(
    name: str, paths: Sequence[Path], table: Path | None, frequency_hz: float | None
) -> dict[str, Any] | None:
    if paths[0].is_dir() or paths[0].suffix.lower() in SWEEPS:
        return open_sweeps(name, paths, table, frequency_hz)
    if len(paths) > 1 or paths[0].suffix.lower() not in TABLES:
        return None
    if table is not None:
        raise InputError("a scan's table holds its own places; leave out --positions")
    return open_scan_table(paths[0], frequency_hz)


def _open(
    name: str,
    paths: Sequence[Path],
    table: Path | None,
    given: Mapping[str, Any],
    datatype: str | None,
) -> AbstractContextManager[Mapping[str, Any]]:
    """The files' arrays by name. The libraries for SigMF and HDF5 load only if needed."""
    limits.require_at_most(limits.PORTS, len(paths), "files")
    for path in paths:
        path.open("rb").close()
    *_, inner, suffix = ["", "", *(suffix.lower() for suffix in paths[0].suffixes)]
    if suffix.startswith(".sigmf") or inner == ".sigmf":
        from faslab.recordings.formats.sigmf_files import open_sigmf

        return open_sigmf(paths, name, with_positions=table is None)
    if suffix in _CONTAINERS:
        if len(paths) > 1:
            raise InputError(
                f"give one recording, or a seed and a refinement one; not {len(paths)}"
            )
        return open_npz(paths[0], KEYS) if suffix == ".npz" else _open_mat(paths[0])
    if suffix == ".npy" and len(paths) == 1:
        return nullcontext({UNNAMED: open_npy(paths[0])})
    if suffix not in (".npy", ".wav") and not (datatype or is_raw(paths[0])):
        raise InputError(
            "a recording's name ends in .npz, .npy, .mat, .h5, .wav, .sigmf-meta, "
            ".sigmf-collection or .sigmf, and a scan's in .csv or .s2p; for bare samples, give "
            "--datatype"
        )
    if table is None:
        raise InputError("positions_m is missing; give --positions FILE.csv")
    channels = len(_positions_m(table, given)) if len(paths) == 1 else 1
    return nullcontext(_streams(name, paths, channels, datatype))


def _streams(
    name: str, paths: Sequence[Path], channels: int, datatype: str | None
) -> dict[str, Any]:
    """The arrays of files that hold nothing but samples. A bare file has that many channels."""
    streams: list[StoredArray] = []
    rates_hz = set()
    for path in paths:
        if path.suffix.lower() == ".wav":
            samples, rate_hz = open_wav(path)
            streams.append(samples)
            rates_hz.add(rate_hz)
        elif path.suffix.lower() == ".npy":
            streams.append(complex_samples(open_npy(path)))
        else:
            datatype = datatype_of(path, datatype)
            streams.append(Interleaved.of_file(path, channels, datatype))
    if len(rates_hz) > 1:
        raise InputError(f"its sample rates differ, from {min(rates_hz):g} to {max(rates_hz):g} Hz")
    run = Run(SideBySide.of(streams, name), "TN")
    return {RUNS: [run]} | ({"sample_rate_hz": max(rates_hz)} if any(rates_hz) else {})


@contextmanager
def _open_mat(path: Path) -> Iterator[Mapping[str, Any]]:
    with path.open("rb") as file:
        start = file.read(516)
    if _HDF5_SIGNATURE in (start[:4], start[512:]):
        from faslab.recordings.formats.matlab_v73 import open_hdf5

        with open_hdf5(path) as arrays:
            yield arrays
    else:
        with TemporaryDirectory() as scratch:
            yield dict(matlab_v5.variables(path, Path(scratch)))


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Make every error name the recording, once."""
    try:
        yield
    except InputError as error:
        raise error if str(error).startswith(name) else named(error, name) from None
    except OSError as error:
        reason = error.strerror or f"it is cut short or damaged ({error})"
        raise InputError(f"Cannot read {error.filename or name}: {reason}.") from None
