"""Settings are declared once. Validation, help and the reference follow from the declaration."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator
from pydantic_core import core_schema

_SECONDS = {
    **dict.fromkeys(("ms", "msec"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_PART = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*")


def _seconds(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    try:
        return float(text)
    except ValueError:
        parts = _PART.findall(text[:100])
    if not parts or _PART.sub("", text[:100]) or any(unit not in _SECONDS for _, unit in parts):
        raise ValueError('should be a time span such as "500ms", "30s", "5min" or "1h"')
    return sum(float(number) * _SECONDS[unit] for number, unit in parts)


Duration = Annotated[float, BeforeValidator(_seconds), Field(ge=0, le=1e9)]
"""Seconds, written as a number or as `"30s"`, `"5min"`, `"1h30m"`."""


class TagName(str):
    """A setting of this type names another tag, whose estimate reaches the plugin as an input."""

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: object) -> core_schema.CoreSchema:
        return core_schema.no_info_after_validator_function(cls, core_schema.str_schema())


def setting(default: Any, description: str, *, unit: str = "", **bounds: Any) -> Any:
    """Declare a setting. A default of `...` makes it required. Bounds are `gt`, `le` and so on."""
    return Field(default, description=description, json_schema_extra={"unit": unit}, **bounds)


class Settings(BaseModel):
    """A plugin's settings. A `Path` among them is taken relative to the config file."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
        defer_build=True,
    )

    @field_validator("*", mode="wrap")
    @classmethod
    def _tighten(cls, value: Any, validate: Any, info: ValidationInfo) -> Any:
        checked = validate(value)
        if isinstance(value, bool) and not isinstance(checked, bool):
            raise ValueError("should be a number, not true or false")
        if isinstance(checked, Path) and info.context:
            return info.context["folder"] / checked.expanduser()
        return checked

    def input_tags(self) -> dict[str, str]:
        """The tags that these settings name, by setting."""
        return {key: str(value) for key, value in self if isinstance(value, TagName)}
