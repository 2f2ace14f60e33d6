"""Results as JSON. These keys are part of the public interface."""

import cmath
import json
import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np
import pydantic_core
from numpy.typing import NDArray

import fas
import hil
from fas.arrays import Real, reciprocal
from fas.directions.angles import (
    angles_from_uv,
    angular_std_deg,
    cone_angles_deg,
    polar_and_azimuth_std_deg,
    source_blocks,
)

Document: TypeAlias = dict[str, Any]

FORMAT_VERSION = 1


def to_json(document: Document) -> str:
    """Strict JSON with its format's version. A number that is not finite becomes null."""
    document = {"format_version": FORMAT_VERSION} | document
    try:
        return pydantic_core.to_json(document, ensure_ascii=True, inf_nan_mode="null").decode()
    except (ValueError, TypeError):  # that is six times as fast, but takes only plain documents
        return json.dumps(_plain(document), allow_nan=False)


def estimate_documents(estimates: Iterable[fas.Estimate]) -> list[Document]:
    """Each frame's directions, and what speaks against them."""
    documents = []
    for _, alike in groupby(estimates, key=lambda estimate: len(estimate.uv)):
        batch = list(alike)
        documents += [
            {
                "sources": sources if estimate.line is None else _on_cones(sources, estimate),
                "doubts": [{"kind": d.name.lower(), "reason": d.value} for d in estimate.doubts],
                "dead_ports": list(estimate.dead_ports),
                "seen_from_m": _centre(estimate),
                "echoes": [_echo(echo) for echo in estimate.echoes],
            }
            for estimate, sources in zip(batch, _sources(batch), strict=True)
        ]
    return documents


def _sources(batch: Sequence[fas.Estimate]) -> list[list[Document]]:
    """The sources of frames that have equally many, with the angles of all worked out at once."""
    uv = np.array([estimate.uv for estimate in batch])
    covariance_uv = np.array([estimate.covariance_uv for estimate in batch])
    polar_deg, azimuth_deg = angles_from_uv(uv)
    std_deg, great_circle_std_deg = angular_std_deg(uv, covariance_uv)
    polar_std_deg, azimuth_std_deg = polar_and_azimuth_std_deg(uv, covariance_uv)
    columns = {
        "u": uv[..., 0],
        "v": uv[..., 1],
        "polar_deg": polar_deg,
        "azimuth_deg": azimuth_deg,
        "std_deg": std_deg,
        "great_circle_std_deg": great_circle_std_deg,
        "polar_std_deg": polar_std_deg,
        "azimuth_std_deg": azimuth_std_deg,
        "covariance_uv": source_blocks(covariance_uv),
        "snr_db": np.array([estimate.snr_db for estimate in batch]),
        **_ranges(batch, uv),
    }
    return [
        [dict(zip(columns, row, strict=True)) for row in zip(*frame, strict=True)]
        for frame in zip(*(column.tolist() for column in columns.values()), strict=True)
    ]


def _on_cones(sources: list[Document], estimate: fas.Estimate) -> list[Document]:
    """The sources of a line array, with the one angle that it measures."""
    assert estimate.line is not None
    angles_deg = cone_angles_deg(estimate.uv, estimate.covariance_uv, estimate.line)
    return [
        source | {"cone_deg": cone_deg, "cone_std_deg": std_deg, "line": estimate.line.tolist()}
        for source, (cone_deg, std_deg) in zip(
            sources, np.transpose(angles_deg).tolist(), strict=True
        )
    ]


def _ranges(batch: Sequence[fas.Estimate], uv: Real) -> dict[str, NDArray[np.object_]]:
    """A near source's range, or what is known of a far one's. The other keys hold None."""

    def stacked(name: str, *shape: int) -> Real:
        values = np.empty((len(batch), *shape))
        for row, estimate in enumerate(batch):
            values[row] = getattr(estimate, name)
        return values

    count = uv.shape[1]
    range_m = reciprocal(stacked("inverse_range_per_m", count), at_zero=math.nan)
    far_bias_deg = angular_std_deg(uv, stacked("far_bias_uv", 2 * count, 2 * count))[0]
    columns = {
        "range_m": range_m,
        "range_std_m": stacked("inverse_range_std_per_m", count) * range_m**2,
        "least_range_m": reciprocal(stacked("inverse_range_limit_per_m", count), at_zero=math.nan),
        "far_bias_deg": np.where(np.isnan(range_m), far_bias_deg, math.nan),
    }
    return {key: np.where(np.isnan(v), np.array(None), v) for key, v in columns.items()}


def _centre(estimate: fas.Estimate) -> list[float] | None:
    return None if estimate.seen_from_m is None else [*estimate.seen_from_m.tolist(), 0.0]


def _echo(echo: fas.Echo) -> Document:
    polar_deg, azimuth_deg = angles_from_uv(echo.uv)
    return {
        "source": echo.source + 1,
        "u": float(echo.uv[0]),
        "v": float(echo.uv[1]),
        "polar_deg": float(polar_deg),
        "azimuth_deg": float(azimuth_deg),
        "range_m": echo.range_m if math.isfinite(echo.range_m) else None,
        "gain_db": echo.gain_db,
        "phase_deg": math.degrees(cmath.phase(echo.gain)),
    }


def plan_document(plan: "fas.Plan") -> Document:
    """Where the ports start and end, and the way of each that moves."""
    routes = sorted(plan.routes, key=lambda route: route.index)
    document: Document = {
        "standby_m": plan.start_m.tolist(),
        "layout_m": plan.target_m.tolist(),
        "paths": [
            {"port": r.index + 1, "delay_s": r.delay_s, "waypoints_m": r.waypoints_m.tolist()}
            for r in routes
        ],
    }
    if isinstance(plan, fas.Tour):
        document["tour"] = {"ports": [row + 1 for row in plan.visits], "length_m": plan.length_m}
    return document


def frame_document(frame: "hil.Frame") -> Document:
    """One closed-loop frame."""
    document = {
        **estimate_documents([frame.estimate])[0],
        "moved": frame.moved,
        "reason": frame.reason,
        **plan_document(frame.plan),
        "times_s": frame.times_s,
        "deadline_missed": frame.deadline_missed,
        "timeline": [vars(event).copy() for event in frame.timeline],
    }
    if drift := frame.drift:
        document["tour"] |= {"drift_deg": drift.phase_deg, "drift_std_deg": drift.std_deg}
    return document


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return _plain(value.tolist()) if isinstance(value, np.ndarray | np.generic) else value
