"""What the flags of `filter` and `replay` ask for."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import Any, Self


class Layout(StrEnum):
    wide = "wide"
    long = "long"


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


class DecimalMark(StrEnum):
    point = "point"
    comma = "comma"


@dataclass(frozen=True)
class _Flags:
    @classmethod
    def among(cls, arguments: dict[str, Any]) -> Self:
        """Pick these flags out of all that a command was given."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})


@dataclass(frozen=True)
class Hints(_Flags):
    """What the user says of the input. Whatever is None is found from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: DecimalMark | None = None
    header_line: int | None = None
    sheet: str | None = None
    time_column: Sequence[str] | None = None
    time_format: str | None = None
    date_order: DateOrder | None = None
    time_zone: str | None = None
    interval: float | None = None
    name_column: Sequence[str] | None = None
    good_quality: str | None = None


@dataclass(frozen=True)
class Job(_Flags):
    """How the readings are processed, and where the results go."""

    output: Path | None = None
    layout: Layout = Layout.wide
    report: Path | None = None
    compare: bool = False
    smooth: bool = False
    hold: bool = False
