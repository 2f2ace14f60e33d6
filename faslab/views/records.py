"""Each tabular result as rows of plain values, and those as a DataFrame."""

import math
from dataclasses import asdict
from functools import singledispatch
from typing import Any

import numpy as np

import fas
import faslab
from faslab.api.calibrate_cable import CableResult
from faslab.results.documents import Document, estimate_documents
from faslab.results.records import Record
from faslab.results.tracking.updates import update_documents

_FLAGS = ("moved", "deadline_missed", "doubtful", "wrong_count")
_SOURCE_COLUMNS = ("source", "u", "v", "polar_deg", "azimuth_deg", "std_deg")
# What a table has when it has no rows.
_BARE_COLUMNS: dict[type, tuple[str, ...]] = {
    fas.Estimate: _SOURCE_COLUMNS,
    faslab.Estimates: ("frame", *_SOURCE_COLUMNS),
    faslab.Track: ("time_s", "id", *_SOURCE_COLUMNS[1:]),
    faslab.Verification: ("kind", "port", "message"),
}


def as_dataframe(result: object) -> Any:
    """The result's `records`."""
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("to_dataframe() needs pandas: pip install pandas") from None
    rows = records(result)
    return pd.DataFrame(rows, columns=None if rows else _BARE_COLUMNS.get(type(result)))


@singledispatch
def records(result: object) -> list[Document]:
    """A dictionary for each row. Frames, sources and ports count from 1."""
    raise TypeError(f"A {type(result).__name__} is not a table.")


@records.register
def _(estimate: fas.Estimate) -> list[Document]:
    return _sources(estimate_documents([estimate])[0])


@records.register
def _(estimates: faslab.Estimates) -> list[Document]:
    frames = enumerate(estimate_documents(estimates), start=1)
    return [{"frame": number} | row for number, frame in frames for row in _sources(frame)]


@records.register
def _(track: faslab.Track) -> list[Document]:
    rows = [
        {"time_s": update["time_s"], "id": row["id"]} | row
        for update in update_documents(track)
        for row in _sources(update)
    ]
    return [{key: value for key, value in row.items() if key != "source"} for row in rows]


@records.register
def _(run: faslab.Run) -> list[Document]:
    rows = (Record.of(trial)._asdict() for trial in run.trials)
    return [
        {"frame": number} | row | {flag: bool(row[flag]) for flag in _FLAGS}
        for number, row in enumerate(rows, start=1)
    ]


@records.register
def _(study: faslab.StudyResult) -> list[Document]:
    return study.rows


@records.register
def _(plan: fas.Plan) -> list[Document]:
    rows = [
        {"port": port, "x_m": x_m, "y_m": y_m}
        for port, (x_m, y_m) in enumerate(plan.target_m.tolist(), start=1)
    ]
    if isinstance(plan, fas.Tour):
        visits = {index: visit for visit, index in enumerate(plan.visits, start=1)}
        return [row | {"visit": visits.get(index)} for index, row in enumerate(rows)]
    for row, (x_m, y_m) in zip(rows, plan.start_m.tolist(), strict=True):
        row.update(from_x_m=x_m, from_y_m=y_m, path_m=0.0, leaves_s=math.nan, arrives_s=math.nan)
    for route in plan.routes:
        times_s = {"leaves_s": route.delay_s, "arrives_s": route.arrival_s}
        rows[route.index].update(times_s, path_m=float(route.legs_m.sum()))
    return rows


@records.register
def _(design: faslab.DesignResult) -> list[Document]:
    return records(design.plan)


@records.register
def _(result: faslab.CalibrationResult) -> list[Document]:
    calibration = result.calibration
    columns: dict[str, Any] = {"port": np.arange(calibration.ports) + 1}
    if (gains := calibration.gains) is not None:
        columns["gain_db"] = 20 * np.log10(np.abs(gains).clip(1e-9))
        columns["phase_deg"] = np.angle(gains, deg=True)
    if (stages := calibration.stages) is not None:
        per_axis = {
            "offset": stages.errors.offset_m,
            "backlash": stages.errors.backlash_m if stages.errors.backlash_m.any() else math.nan,
            "repeatability": np.sqrt(stages.repeatability_m2.diagonal(axis1=1, axis2=2)),
        }
        for name, values_m in per_axis.items():
            x_m, y_m = np.where(result.fit.measurements.fixed[:, None], [math.nan] * 2, values_m).T
            columns |= {f"{name}_x_m": x_m, f"{name}_y_m": y_m}
    ports = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, port, strict=True)) for port in ports]


@records.register
def _(cable: CableResult) -> list[Document]:
    return [
        {"x_m": place_m[0], "y_m": place_m[1], "time_s": time_s, "reflection": reflection}
        for place_m, time_s, reflection in cable.readings
    ]


@records.register
def _(verification: faslab.Verification) -> list[Document]:
    return [asdict(finding) for finding in verification.findings]


@records.register
def _(checkup: faslab.Checkup) -> list[Document]:
    return [asdict(finding) for finding in checkup.instruments]


def _sources(frame: Document) -> list[Document]:
    """A frame's sources as JSON has them, less the matrices, and each with the frame's doubts."""
    doubts = ", ".join(doubt["kind"] for doubt in frame["doubts"])
    return [
        {"source": number}
        | {k: math.nan if v is None else v for k, v in source.items() if not isinstance(v, list)}
        | {"doubts": doubts}
        for number, source in enumerate(frame["sources"], start=1)
    ]
