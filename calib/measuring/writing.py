"""Writing a calibration folder. `calib.folder.reading` reads it."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from calib.folder.measurements import Tolerances
from calib.folder.reading import (
    FORMAT_VERSION,
    LAYOUTS,
    MANIFEST,
    MOVES,
    PROBES,
    REFERENCE,
    SETTLING,
    STANDBY,
    read_manifest,
)
from calib.measuring.campaign import NARROW_SPAN, Campaign
from fas import InputError
from fas.arrays import Complex, Real
from fasio.files import make_folder, write_text
from hil.instruments import Sweep

_LIBRARIES = ("faslab", "numpy", "scipy", "scikit-rf", "pyvisa", "pyserial")
_IN_THE_PATHS = ("vna", "switch")


class Manifest:
    """What a folder is a calibration of, and each run that has added to it."""

    def __init__(self, folder: Path, subject: Mapping[str, Any], *, resume: bool) -> None:
        """Claim a new or empty folder, or with `resume` one that was begun for the same subject."""
        make_folder(folder)
        self._folder, subject = folder, json.loads(json.dumps(subject, default=str))
        self._content = {"format_version": FORMAT_VERSION, "finished": False, **subject, "runs": []}
        if all(path.name.startswith(".") for path in folder.iterdir()):
            return
        if not resume:
            raise InputError(
                f"{folder} is not empty, and nothing in it was touched. Add --resume to carry on "
                "with a calibration there, or use another folder."
            )
        stored = begun_manifest(folder)
        if stored.get("format_version") != FORMAT_VERSION or not isinstance(
            stored.get("runs"), list
        ):
            raise InputError(f"Cannot resume: {folder} has no {MANIFEST} that this faslab wrote.")
        for key, value in subject.items():
            if stored.get(key) != value:
                raise InputError(
                    f"Cannot resume: the calibration in {folder} was begun with another {key}. "
                    "Repeat its command, or use another folder."
                )
        self._content = stored

    def begin(self, instruments: Mapping[str, Mapping[str, str]]) -> None:
        """Note a run, if it has the VNA and the switch that the readings so far came through."""
        runs = self._content["runs"]
        for name in _IN_THE_PATHS if runs else ():
            before, now = (
                of.get(name, {}).get("identity") for of in (runs[0]["instruments"], instruments)
            )
            if before != now:
                raise InputError(
                    f"Cannot resume: the {name} was {before!r} and is now {now!r}. Use the same "
                    "one, or another folder."
                )
        runs.append(
            {
                "at": datetime.now(UTC).isoformat(timespec="seconds"),
                "instruments": instruments,
                "versions": {library: version(library) for library in _LIBRARIES},
            }
        )
        self._write(finished=False)

    def finish(self, tolerances: Tolerances) -> None:
        """Note that the folder is whole, and how well its sources were placed."""
        self._content["tolerances"] = asdict(tolerances)
        self._write(finished=True)

    def _write(self, *, finished: bool) -> None:
        self._content["finished"] = finished
        write_text(self._folder / MANIFEST, json.dumps(self._content, indent=1) + "\n")


def begun_manifest(folder: Path) -> dict[str, Any]:
    """A folder's manifest in today's format. Version 1 had only one way to measure."""
    stored = read_manifest(folder)
    if stored.get("format_version") == 1:
        stored |= {"span": NARROW_SPAN, "reference_range_m": None, "reference_layouts": 1}
        stored["format_version"] = FORMAT_VERSION
    return stored


def write_layouts(folder: Path, campaign: Campaign) -> None:
    """The commands of each layout, and where the ports park."""
    rows = (
        (visit.name, row + 1, *visit.layout_m[row] * 1e3, *visit.heading[row].astype(int))
        for visit in campaign.visits
        for row in range(len(visit.layout_m))
    )
    _write_table(folder / LAYOUTS, "layout,port,x_mm,y_mm,heading_x,heading_y", rows)
    parked = enumerate(campaign.constraints.standby_m * 1e3, start=1)
    _write_table(folder / STANDBY, "port,x_mm,y_mm", ((port, *xy) for port, xy in parked))


def write_touchstone(folder: Path, stem: str, sweep: Sweep, s: Complex) -> Path:
    """A Touchstone file of S-matrices (F, n, n)."""
    path, network = folder / f"{stem}.s{s.shape[-1]}p", sweep.network(s)
    write_text(path, network.write_touchstone(stem, return_string=True, skrf_comment=False))
    return path


def write_probes(folder: Path, campaign: Campaign, heard: Mapping[str, Complex]) -> None:
    """Each layout's paths (F, N, P) from the probes."""
    frequencies_hz, probes_mm = campaign.sweep.frequencies_hz, campaign.probes_m * 1e3
    rows = (
        (name, row + 1, *probes_mm[probe], frequencies_hz[point], s21.real, s21.imag)
        for name, paths in heard.items()
        for (probe, point, row), s21 in np.ndenumerate(np.moveaxis(paths, -1, 0))
    )
    header = "layout,port,probe_x_mm,probe_y_mm,probe_z_mm,frequency_hz,s21_re,s21_im"
    _write_table(folder / PROBES, header, rows)


def write_reference(folder: Path, campaign: Campaign, responses: Mapping[str, Complex]) -> None:
    """The receiver's response (N,) to the reference source in some layouts."""
    range_mm = "" if campaign.reference_range_m is None else campaign.reference_range_m * 1e3
    rows = (
        (layout, port, *campaign.reference_point[:2], range_mm, x.real, x.imag)
        for layout, response in responses.items()
        for port, x in enumerate(response, start=1)
    )
    _write_table(folder / REFERENCE, "layout,port,u,v,range_mm,response_re,response_im", rows)


def write_timings(folder: Path, moves: Iterable[Real], traces: Iterable[Real]) -> None:
    """Rows of length and duration, and traces of time and displacement."""
    legs = (leg * (1e3, 1) for some in moves for leg in some if leg[1] > 0)
    _write_table(folder / MOVES, "length_mm,duration_s", legs)
    points = ((n, *point * (1, 1e3)) for n, trace in enumerate(traces, start=1) for point in trace)
    _write_table(folder / SETTLING, "move,time_s,displacement_mm", points)


def _write_table(path: Path, header: str, rows: Iterable[Iterable[Any]]) -> None:
    """A CSV file of plain names and numbers, unless there are no rows."""
    lines = [",".join(c if isinstance(c, str) else f"{c:.12g}" for c in row) for row in rows]
    if lines:
        write_text(path, "\n".join([header, *lines, ""]))
