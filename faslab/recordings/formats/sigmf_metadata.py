"""The SigMF metadata that a direction finder needs, and the axes of the `spatial` extension."""

import json
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from fas import InputError
from fas.arrays import Real
from fasio.files import read_text

_Index = Annotated[int, Field(ge=0, lt=2**63)]


class _Fields(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Element(_Fields):
    """An antenna's phase centre, if it is known."""

    point: tuple[float, float, float] | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_a_bare_point(cls, element: Any) -> Any:
        return {"point": element} if isinstance(element, list) else element


class Capture(_Fields):
    """A stretch of samples."""

    start: _Index = Field(0, alias="core:sample_start")
    header_bytes: _Index = Field(0, alias="core:header_bytes")
    frequency_hz: float | None = Field(None, alias="core:frequency")
    geometry: tuple[Element, ...] = Field((), alias="spatial:element_geometry")
    phase_offset_deg: float = Field(0.0, alias="spatial:phase_offset")
    calibration: Any = Field(None, alias="spatial:calibration")


class Global(_Fields):
    """What holds for a whole dataset."""

    datatype: str = Field(
        alias="core:datatype", pattern=r"^[cr]((f32|f64|[iu]16|[iu]32)(_le|_be)?|[iu]8(_le|_be)?)$"
    )
    channels: int = Field(1, alias="core:num_channels", ge=1)
    offset: _Index = Field(0, alias="core:offset")
    dataset: str | None = Field(None, alias="core:dataset")
    trailing_bytes: _Index = Field(0, alias="core:trailing_bytes")
    sample_rate_hz: float | None = Field(None, alias="core:sample_rate")
    sha512: str | None = Field(None, alias="core:sha512")
    elements: int | None = Field(None, alias="spatial:num_elements")
    first_channel: _Index | None = Field(None, alias="spatial:channel_index")
    # These belong to the captures, but writers often put them here.
    frequency_hz: float | None = Field(None, alias="core:frequency")
    geometry: tuple[Element, ...] = Field((), alias="spatial:element_geometry")


class Metadata(_Fields):
    """A `.sigmf-meta` file."""

    whole: Global = Field(alias="global")
    captures: tuple[Capture, ...] = ()


def _stream_name(stream: Any) -> Any:
    """A stream is an object, or in the older form a name and a hash."""
    if isinstance(stream, dict):
        return stream.get("name")
    return stream[0] if isinstance(stream, list) and stream else stream


class Members(_Fields):
    """The recordings of a collection, and their common geometry."""

    names: tuple[Annotated[str, BeforeValidator(_stream_name)], ...] = Field(
        alias="core:streams", min_length=1
    )
    geometry: tuple[Element, ...] = Field((), alias="spatial:element_geometry")


class Collection(_Fields):
    """A `.sigmf-collection` file."""

    members: Members = Field(alias="collection")


_Document = TypeVar("_Document", Metadata, Collection)


def read_document(path: Path, model: type[_Document]) -> _Document:
    """A metadata or collection file, with the fields that are used checked."""
    text = read_text(path)
    try:
        return model.model_validate(json.loads(text))
    except ValidationError as error:
        problem = error.errors()[0]
        field = " > ".join(map(str, problem["loc"])) or "the top level"
        raise InputError(f"{field} in {path.name} is at fault: {problem['msg']}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON: {error}") from None


def from_spatial_axes(points_m: Real) -> Real:
    """Our x, y and z of points (..., N, 3) in the axes of the `spatial` extension.

    Its boresight is +X and +Z is up, so an upright array has x = Y, y = Z and z = X. One that
    lies level, in X and Y, faces up and keeps its axes.
    """
    depth_m, _, height_m = np.ptp(points_m, axis=-2).reshape(-1, 3)[0]
    return points_m if height_m < depth_m else np.roll(points_m, -1, axis=-1)


def spatial_geometry(positions_m: Real) -> list[dict[str, list[float]]]:
    """Our positions (N, 2) as the `element_geometry` of an upright array."""
    return [{"point": [0.0, x, y]} for x, y in positions_m.tolist()]
