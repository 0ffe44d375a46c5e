"""The flags of `filter` and `replay`. `--help` loads this module, so it imports little."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from thermofuse_adapters.files.options import DateOrder, DecimalMark, Hints, Job, Layout

_FILE = "A CSV or other text table, an .xlsx workbook or a Parquet file."

_Output = Annotated[
    Path | None,
    Option("--output", "-o", metavar="OUT", help="A .csv or .parquet file. Left out: stdout."),
]
_Layout = Annotated[Layout, Option(help="A row for each time, or for each estimate.")]
_Report = Annotated[Path | None, Option(metavar="HTML", help="Write a page of plots and findings.")]
_Compare = Annotated[bool, Option("--compare", help="Compare the estimators in the report.")]
_Smooth = Annotated[bool, Option("--smooth", help="Use later readings too, after the fact.")]
_Hold = Annotated[bool, Option("--hold", help="The file logs only changes: values stand between.")]
_TimeZone = Annotated[
    str | None,
    Option(metavar="ZONE", help="Of times that name none: Europe/Berlin, +01:00. Left out: UTC."),
]
_DateOrder = Annotated[DateOrder | None, Option(help="How to read a date such as 01/02/03.")]
_TimeColumn = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="The column of times. Twice: that of dates, then that of times."),
]
_TimeFormat = Annotated[
    str | None,
    Option(
        metavar="FORMAT",
        help="epoch, serial, a unit of elapsed time (ns, us, ms, s, min, h, d), or a pattern "
        "such as '%Y %j %H%M'.",
    ),
]
_Interval = Annotated[
    float | None, Option(metavar="SECONDS", help="The time between readings, if the file has none.")
]
_NameColumn = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A column that names each row's series, or 'none'. Repeatable."),
]
_GoodQuality = Annotated[
    str | None,
    Option(metavar="CODES", help="What means good in the quality column: '0', 'OK,Hi' or 'any'."),
]
_Separator = Annotated[str | None, Option(metavar="CHAR", help="A character, 'tab' or 'space'.")]
_Decimal = Annotated[DecimalMark | None, Option(help="The decimal mark.")]
_Encoding = Annotated[str | None, Option(metavar="NAME", help="Such as cp1251 or shift-jis.")]
_HeaderLine = Annotated[
    int | None, Option(metavar="N", min=0, help="The line that names the columns; 0 if none does.")
]
_Sheet = Annotated[str | None, Option(metavar="NAME", help="Left out: the workbook's largest.")]


def filter(
    file: Annotated[Path, Argument(metavar="FILE", help=_FILE)],
    output: _Output = None,
    tag: Annotated[
        list[str] | None, Option(metavar="NAME", help="A series to take. Left out: all of them.")
    ] = None,
    unit: Annotated[
        str | None,
        Option("--unit", metavar="UNIT", help="Where the file has none. Left out: degC."),
    ] = None,
    estimator: Annotated[
        str, Option(metavar="NAME", help="'none' shows how the file was read.")
    ] = "auto",
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="An estimator's setting, or fusion.KEY=VALUE."),
    ] = None,
    fuse: Annotated[
        str | None, Option(metavar="NAME", help="Add a tag of this name that fuses the series.")
    ] = None,
    fusion: Annotated[str | None, Option(metavar="NAME", help="Left out: auto.")] = None,
    plugin_dir: Annotated[
        list[Path] | None, Option(metavar="FOLDER", help="A folder of plugin files.")
    ] = None,
    layout: _Layout = Layout.wide,
    report: _Report = None,
    compare: _Compare = False,
    smooth: _Smooth = False,
    hold: _Hold = False,
    time_zone: _TimeZone = None,
    date_order: _DateOrder = None,
    time_column: _TimeColumn = None,
    time_format: _TimeFormat = None,
    interval: _Interval = None,
    name_column: _NameColumn = None,
    good_quality: _GoodQuality = None,
    separator: _Separator = None,
    decimal: _Decimal = None,
    encoding: _Encoding = None,
    header_line: _HeaderLine = None,
    sheet: _Sheet = None,
) -> None:
    """Filter the series of a file, and fuse them if asked. Needs no config."""
    hints, job = Hints.among(locals()), Job.among(locals())
    from thermofuse_adapters.files.methods import Methods
    from thermofuse_adapters.files.running import filter_file

    methods = Methods(estimator, fuse, fusion, settings or [], plugin_dir or [])
    filter_file(file, tag or [], unit, methods, hints, job)


def replay(
    config: Annotated[Path, Argument(metavar="CONFIG", help="A TOML file.")],
    file: Annotated[Path, Option("--input", metavar="FILE", help=_FILE)],
    output: _Output = None,
    layout: _Layout = Layout.wide,
    report: _Report = None,
    compare: _Compare = False,
    smooth: _Smooth = False,
    hold: _Hold = False,
    time_zone: _TimeZone = None,
    date_order: _DateOrder = None,
    time_column: _TimeColumn = None,
    time_format: _TimeFormat = None,
    interval: _Interval = None,
    name_column: _NameColumn = None,
    good_quality: _GoodQuality = None,
    separator: _Separator = None,
    decimal: _Decimal = None,
    encoding: _Encoding = None,
    header_line: _HeaderLine = None,
    sheet: _Sheet = None,
) -> None:
    """Run a config over a file whose series bear its tags' names. Connects to nothing."""
    hints, job = Hints.among(locals()), Job.among(locals())
    from thermofuse_adapters.files.running import replay_file

    replay_file(config, file, hints, job)
