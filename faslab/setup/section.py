"""What every table of a setup has in common."""

import difflib
import re
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

_UNIT_SUFFIX = re.compile(r"_(m_s2|m_s|deg_s|deg|hz|m|s)$")


def _whole(value: object) -> object:
    """TOML reads 1e4 as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Count = Annotated[int, Field(strict=True, ge=1), BeforeValidator(_whole)]
Number = Annotated[float, Field(strict=True)]
Weight = Annotated[Number, Field(ge=0)]


class Section(BaseModel):
    """A table. An attribute carries its unit (`speed_m_s`); its key does not (`speed`)."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        alias_generator=lambda name: _UNIT_SUFFIX.sub("", name),
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key not in known:
                [nearest] = difflib.get_close_matches(str(key), known, n=1, cutoff=0)
                raise ValueError(f"unknown key {key!r}; the nearest known one is {nearest!r}")
        return table


def or_word(word: str) -> WrapValidator:
    """Let a key hold one word in place of its usual value. Its attribute is then None."""

    def validate(value: object, usual: ValidatorFunctionWrapHandler) -> object:
        try:
            return None if value == word else usual(value)
        except ValidationError:
            if isinstance(value, str) and difflib.get_close_matches(value.lower(), [word]):
                raise ValueError(f"cannot be {value!r}; did you mean {word!r}?") from None
            raise

    return WrapValidator(validate)
