"""The flags that `filter` and `replay` share. `--help` loads this module, so it imports little."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import StrEnum
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Option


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
class Job:
    """How the readings are processed, and where the results go."""

    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="OUT", help="A .csv or .parquet file. Left out: stdout."),
    ] = None
    layout: Annotated[Layout, Option(help="A row for each time, or for each estimate.")] = (
        Layout.wide
    )
    report: Annotated[
        Path | None, Option(metavar="HTML", help="Write a page of plots and findings.")
    ] = None
    findings: Annotated[
        Path | None, Option(metavar="JSON", help="Write the temperatures, groups and faults found.")
    ] = None
    compare: Annotated[bool, Option("--compare", help="Compare the estimators in the report.")] = (
        False
    )
    smooth: Annotated[bool, Option("--smooth", help="Use later readings too, after the fact.")] = (
        False
    )
    hold: Annotated[
        bool, Option("--hold", help="The file logs only changes: values stand between.")
    ] = False


@dataclass(frozen=True)
class Hints:
    """What the user says of the input. Whatever is None is found from the file."""

    time_zone: Annotated[
        str | None,
        Option(
            metavar="ZONE", help="Of times that name none: Europe/Berlin, +01:00. Left out: UTC."
        ),
    ] = None
    date_order: Annotated[DateOrder | None, Option(help="How to read a date such as 01/02/03.")] = (
        None
    )
    time_column: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="The column of times. Twice: that of dates, then that of times."
        ),
    ] = None
    time_format: Annotated[
        str | None,
        Option(
            metavar="FORMAT",
            help="epoch, serial, labview, ntp, filetime, ticks, hh:mm, mm:ss, a unit of elapsed "
            "time (ns, us, ms, s, min, h, d), or a pattern such as '%Y %j %H%M'.",
        ),
    ] = None
    interval: Annotated[
        float | None,
        Option(metavar="SECONDS", help="The time between readings, if the file has none."),
    ] = None
    name_column: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="A column that names each row's series, or 'none'. Repeatable."
        ),
    ] = None
    good_quality: Annotated[
        str | None,
        Option(
            metavar="CODES", help="What means good in the quality column: '0', 'OK,Hi' or 'any'."
        ),
    ] = None
    separator: Annotated[
        str | None, Option(metavar="CHAR", help="A character, 'tab' or 'space'.")
    ] = None
    decimal: Annotated[DecimalMark | None, Option(help="The decimal mark.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1251 or shift-jis.")] = (
        None
    )
    header_line: Annotated[
        int | None,
        Option(metavar="N", min=0, help="The line that names the columns; 0 if none does."),
    ] = None
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="Left out: every sheet that holds a table.")
    ] = None

    def as_flags(self) -> list[str]:
        """The words that say the same on a command line."""
        words = []
        for name, given in vars(self).items():
            for value in given if isinstance(given, list) else [] if given is None else [given]:
                words += [f"--{name.replace('_', '-')}", str(value)]
        return words

    def advice(self, flags: str) -> str:
        """How to settle a doubt about the file, given the advice that names the flags."""
        return flags


class NoHints(Hints):
    """For a command that has none of those flags."""

    def advice(self, flags: str) -> str:
        return "save it as CSV in UTF-8, with decimal points and commas between the cells"


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a flag for each field of `Job` and `Hints`, and give `command` those two first."""
    groups = (Job, Hints)

    @wraps(command)
    def run(**flags: Any) -> None:
        filled = [group(**{f.name: flags.pop(f.name) for f in fields(group)}) for group in groups]
        command(*filled, **flags)

    parameters = list(signature(command).parameters.values())[len(groups) :]
    parameters += [each for group in groups for each in signature(group).parameters.values()]
    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
