"""The keys of a config that belong to the core."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, cast

from pydantic import field_validator

from thermofuse.accuracy import class_of
from thermofuse.settings import Duration, Settings, setting

READ_KEYS = (
    *("from", "address", "convert", "range", "fault_codes", "frozen_after"),
    *("response_time", "accuracy", "estimator", "history"),
)
FUSED_KEYS = ("fuse", "fusion", "min_good")


class TopKeys(Settings):
    """The top level."""

    state_dir: Path = setting(
        "state", "Folder for the spool, saved state and certificates.", validate_default=True
    )
    plugin_dirs: list[str] = setting([], "Folders of plain `.py` plugin files.")
    point_lists: list[str] = setting([], "CSV files or workbooks, with a row for each tag.")
    save_every: Duration = setting(10.0, "How often filter state is saved.", unit="s", gt=0)
    state_max_age: Duration = setting(3600.0, "Older saved state is set aside.", unit="s")
    connections: dict[str, Any] = setting({}, "Each a table with a `type`.")
    standby: dict[str, Any] | None = setting(None, "Makes this host one of a standby pair.")
    defaults: dict[str, Any] = setting({}, "Tag keys for all tags; a tag's own value wins.")
    tags: dict[str, Any] = setting({}, "Each a table of tag keys.")


class StandbyKeys(Settings):
    """`[standby]`."""

    role: Literal["primary", "backup"] = setting(..., "Each host of the pair has one of them.")
    connection: str = setting(..., "The PLC that holds the lease.")
    lease_address: Any = setting(..., "A writable 32-bit integer that nothing else uses.")
    takeover_after: Duration = setting(3.0, "How long the lease may be at rest.", unit="s")

    @field_validator("role", mode="before")
    @classmethod
    def _in_any_case(cls, role: object) -> object:
        return role.strip().lower() if isinstance(role, str) else role

    @field_validator("takeover_after")
    @classmethod
    def _within_reason(cls, seconds: float) -> float:
        if not 0.5 <= seconds <= 600:
            raise ValueError("should be between 500 ms and 10 min")
        return seconds


class TagKeys(Settings):
    """A tag's table, and `[defaults]`."""

    source: str | None = setting(None, "The connection to read from.", alias="from")
    address: Any = setting(None, "Where that connection has the reading.")
    convert: Any = setting([], "A conversion, or a list of them to apply in order.")
    unit: str | None = setting(
        None, "After conversion. Left out: `degC`, or a fused tag's first member's."
    )
    range: tuple[float, float] | None = setting(
        None, "`[low, high]`, after conversion. A reading outside it is a sensor failure."
    )
    fault_codes: bool = setting(True, "Take well-known codes such as -9999 as sensor failures.")
    frozen_after: Duration | None = setting(
        None,
        "How long a reading may stay the same, or `false` for a set point. Left out: learned.",
        unit="s",
        gt=0,
    )
    response_time: Duration | None = setting(
        None, "The sensor's time constant, its well included, which is then undone.", unit="s"
    )
    accuracy: float | str | None = setting(
        None, "The data sheet's ± limit, or a class such as `A`.", unit="tag's unit"
    )
    estimator: Any = setting("auto", "A name, or a table with `type` and settings.")
    history: dict[str, Any] | None = setting(
        None, "`{ connection, address }`: where `backfill` finds the tag's past readings."
    )
    fuse: list[str] | None = setting(None, "The tags to fuse.")
    fusion: Any = setting("auto", "A name, or a table with `type` and settings.")
    min_good: int | None = setting(
        None, "Fewer members give `too-few`. Left out: a majority, and one of a pair.", ge=1
    )
    hold_for: Duration | None = setting(
        None,
        "How long the last value is held. Left out: 30 s, or three usual intervals if longer.",
        unit="s",
    )
    to: Any = setting([], "Where results go: connections' names, or tables with `connection`.")

    @field_validator("frozen_after", mode="wrap")
    @classmethod
    def _span_or_false(cls, span: object, validate: Callable[[object], object]) -> object:
        try:
            return math.inf if span is False else validate(span)
        except ValueError:
            raise ValueError('should be a time span such as "10min", or false') from None

    @field_validator("accuracy", mode="plain")
    @classmethod
    def _limit_or_class(cls, stated: object) -> float | str:
        is_number = isinstance(stated, int | float) and not isinstance(stated, bool)
        if is_number and 0 < (limit := float(cast(float, stated))) < math.inf:
            return limit
        return class_of(stated if isinstance(stated, str) else "")

    @field_validator("range", mode="before")
    @classmethod
    def _two_numbers(cls, bounds: object) -> object:
        if not isinstance(bounds, list | tuple) or len(bounds) != 2:
            raise ValueError("should be two numbers, [low, high]")
        return bounds

    @field_validator("range")
    @classmethod
    def _rising(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if bounds[0] >= bounds[1]:
            raise ValueError("should be [low, high], the lower number first")
        return bounds


class HistoryKeys(Settings):
    """A tag's `history`."""

    connection: str = setting(..., "An InfluxDB connection.")
    address: Any = setting(..., "The series, written as in a tag that is read from there.")
