"""Results as JSON. These keys are part of the public interface."""

import json
import math
from typing import Any, TypeAlias

import numpy as np

import fas
import hil
from fas.angles import source_blocks

Document: TypeAlias = dict[str, Any]

FORMAT_VERSION = 1


def to_json(document: Document) -> str:
    """Strict JSON with its format's version. A number that is not finite becomes null."""
    return json.dumps(_plain({"format_version": FORMAT_VERSION} | document), allow_nan=False)


def estimate_document(estimate: fas.Estimate) -> Document:
    """One frame's directions, and what speaks against them."""
    columns = {
        "u": estimate.uv[:, 0],
        "v": estimate.uv[:, 1],
        "polar_deg": estimate.polar_deg,
        "azimuth_deg": estimate.azimuth_deg,
        "std_deg": estimate.std_deg,
        "great_circle_std_deg": estimate.great_circle_std_deg,
        "covariance_uv": source_blocks(estimate.covariance_uv),
        "snr_db": estimate.snr_db,
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return {
        "sources": [dict(zip(columns, row, strict=True)) for row in rows],
        "doubts": [
            {"kind": doubt.name.lower(), "reason": doubt.value} for doubt in estimate.doubts
        ],
        "dead_ports": list(estimate.dead_ports),
    }


def plan_document(plan: fas.Plan) -> Document:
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


def frame_document(frame: hil.Frame) -> Document:
    """One closed-loop frame."""
    return {
        **estimate_document(frame.estimate),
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
