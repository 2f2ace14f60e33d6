"""Results as JSON. These keys are part of the public interface."""

import json
import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np
import pydantic_core

import fas
import hil
from fas.angles import angles_from_uv, angular_std_deg, source_blocks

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
                "sources": sources,
                "doubts": [{"kind": d.name.lower(), "reason": d.value} for d in estimate.doubts],
                "dead_ports": list(estimate.dead_ports),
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
    columns = {
        "u": uv[..., 0],
        "v": uv[..., 1],
        "polar_deg": polar_deg,
        "azimuth_deg": azimuth_deg,
        "std_deg": std_deg,
        "great_circle_std_deg": great_circle_std_deg,
        "covariance_uv": source_blocks(covariance_uv),
        "snr_db": np.array([estimate.snr_db for estimate in batch]),
    }
    return [
        [dict(zip(columns, row, strict=True)) for row in zip(*frame, strict=True)]
        for frame in zip(*(column.tolist() for column in columns.values()), strict=True)
    ]


def plan_document(plan: "fas.Plan") -> Document:
    """Where the ports start and end, and the way of each that moves."""
    routes = sorted(plan.routes, key=lambda route: route.index)
    return {
        "standby_m": plan.start_m.tolist(),
        "layout_m": plan.target_m.tolist(),
        "paths": [
            {"port": r.index + 1, "delay_s": r.delay_s, "waypoints_m": r.waypoints_m.tolist()}
            for r in routes
        ],
    }


def frame_document(frame: "hil.Frame") -> Document:
    """One closed-loop frame."""
    return {
        **estimate_documents([frame.estimate])[0],
        "moved": frame.moved,
        "reason": frame.reason,
        **plan_document(frame.plan),
        "times_s": frame.times_s,
        "deadline_missed": frame.deadline_missed,
        "timeline": [vars(event).copy() for event in frame.timeline],
    }


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return _plain(value.tolist()) if isinstance(value, np.ndarray | np.generic) else value
