"""A codebook as JSON, with the conditions under which its moves are valid."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

import fas
import hil
from fas.paths.sites import Channel
from fasio.files import read_text, write_text
from hil.policies.codebook import Address, Codebook, Index, Page
from hil.policies.pacing import Option, Precision

FORMAT_VERSION = 1
MOST_SECTORS = MOST_BEARINGS = 32

_REBUILD = "Build it again with `faslab codebook`."
_Size = Annotated[float, Field(ge=0, le=1e30)]
_Place = Annotated[float, Field(ge=-1e9, le=1e9)]
_Precision = tuple[Annotated[float, Field(ge=1e-60, le=1e30)], _Size]


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Path(_Stored):
    port: Annotated[int, Field(ge=1)]
    delay_s: _Size
    waypoints_m: Annotated[list[tuple[_Place, _Place]], Field(min_length=2)]


class _Option(_Stored):
    precision: _Precision
    paths: list[_Path]


class _Page(_Stored):
    address: Address
    seed_precision: _Precision
    options: Annotated[list[_Option], Field(min_length=1)]


class _Book(_Stored):
    format_version: Literal[1]
    conditions: dict[str, Any]
    sectors: Annotated[int, Field(ge=1, le=MOST_SECTORS)]
    bearings: Annotated[int, Field(ge=0, le=MOST_BEARINGS)]
    snr_db: Annotated[float, Field(ge=-100, le=150)]
    pages: list[_Page]


def conditions(online: hil.OnlineDesign, sources: int | None) -> dict[str, Any]:
    """All that a stored move relies on, under the names that a user would look for."""
    constraints, mechanics = online.constraints, online.mechanics
    limits_m = constraints.max_port_travel_m, constraints.max_total_travel_m
    sites = mechanics.sites.values()
    return {
        "array.frequency": online.manifold.frequency_hz,
        "array.seed_side": constraints.seed_ports**0.5,
        "standby layout": constraints.standby_m.tolist(),
        "region or reach": constraints.port_reach_m.tolist(),
        "array.min_spacing": constraints.min_spacing_m,
        "travel limit": [limit_m if np.isfinite(limit_m) else -1 for limit_m in limits_m],
        "actuator.kind": ("plane", "channel", "switch").index(mechanics.motion),
        "actuator.speed": mechanics.profile.speed_m_s,
        "actuator.acceleration": mechanics.profile.acceleration_m_s2,
        "actuator.timing_slack": mechanics.slack_s,
        "actuator.step": [own.pitch_m for own in sites],
        "actuator.channels": [own.end_m.tolist() for own in sites if isinstance(own, Channel)],
        "frame.sources": sources or 0,
    }


def save_codebook(codebook: Codebook, made_for: dict[str, Any], path: Path) -> None:
    """Write a codebook and its `conditions`, atomically."""
    pages = [
        {
            "address": address,
            "seed_precision": page.seed,
            "options": [
                {"precision": option.precision, "paths": list(map(_path, option.plan.routes))}
                for option in page.options
            ],
        }
        for address, page in codebook.pages.items()
    ]
    book = {
        "format_version": FORMAT_VERSION,
        "conditions": made_for,
        "sectors": codebook.index.sectors,
        "bearings": codebook.index.bearings,
        "snr_db": codebook.snr_db,
        "pages": pages,
    }
    write_text(path, json.dumps(book, allow_nan=False) + "\n")


def load_codebook(path: Path, online: hil.OnlineDesign, sources: int | None) -> Codebook:
    """Read a codebook, if it was made for this array, these actuators and this many sources.

    Like any move, a stored one is checked for reach and spacing before it is sent.
    """
    try:
        book = _Book.model_validate_json(read_text(path))
    except ValidationError as error:
        raise fas.InputError(_refusal(path, error)) from None
    for name, value in conditions(online, sources).items():
        if not _agree(book.conditions.get(name), value):
            raise fas.InputError(f"The codebook {path} was made for another {name}. {_REBUILD}")
    index, movable = Index(book.sectors, book.bearings), set(online.constraints.movable + 1)
    ports = [[p.port for p in option.paths] for page in book.pages for option in page.options]
    if (
        {page.address for page in book.pages} != set(index.addresses())
        or any(page.options[0].paths for page in book.pages)
        or any(len(movable.intersection(named)) < len(named) for named in ports)
    ):
        raise fas.InputError(f"The codebook {path} has missing or damaged pages. {_REBUILD}")
    return Codebook(index, book.snr_db, {page.address: _page(page, online) for page in book.pages})


def _path(route: fas.Route) -> dict[str, Any]:
    waypoints_m = route.waypoints_m.tolist()
    return {"port": route.index + 1, "delay_s": route.delay_s, "waypoints_m": waypoints_m}


def _page(page: _Page, online: hil.OnlineDesign) -> Page:
    mechanics, options = online.mechanics, []
    for option in page.options:
        routes = tuple(
            fas.Route(path.port - 1, np.array(path.waypoints_m), mechanics.profile, path.delay_s)
            for path in option.paths
        )
        plan = mechanics.plan_of(online.constraints.standby_m, routes)
        options.append(Option(plan, plan.duration_s, Precision(*option.precision)))
    return Page(Precision(*page.seed_precision), tuple(sorted(options, key=lambda o: o.travel_s)))


def _agree(stored: Any, value: Any) -> bool:
    try:
        return np.shape(stored) == np.shape(value) and np.allclose(stored, value, 1e-12, 1e-12)
    except (TypeError, ValueError):
        return False


def _refusal(path: Path, error: ValidationError) -> str:
    problem = error.errors()[0]
    if problem["loc"] == ("format_version",) and problem["type"] != "missing":
        return f"{path} has a format_version that this faslab does not read. Upgrade faslab."
    where = ".".join(map(str, problem["loc"])) or "the file"
    return f"{path} is not a codebook ({where}: {problem['msg']}). {_REBUILD}"
