"""`events`: the journal of alarms, for people and for spreadsheets."""

import csv
import io
import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from thermofuse.cli.service import ConfigFile
from thermofuse.errors import UsageError

_COLUMNS = ("id", "time", "tag", "sensor", "event", "why", "message")
_FORMULA_STARTS = ("=", "+", "-", "@")


def events(
    config: ConfigFile,
    since: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="A time (UTC unless stated), a span like 24h, or an id."),
    ] = None,
    tag: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this tag, sensor or connection.")
    ] = None,
    limit: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=10**9, help="The last N; with --since, the first N."),
    ] = None,
    only_open: Annotated[bool, typer.Option("--open", help="Only alarms that are open.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print every field, as CSV.")] = False,
) -> None:
    """Print the journal of alarms, oldest first. The host may be running or not."""
    from thermofuse.alarms import journal
    from thermofuse.alarms.query import Query
    from thermofuse.config.loading import load_config

    try:
        query = Query.parse(since, tag, limit, only_open)
    except ValueError as error:
        raise UsageError(f"--since: {error}") from None
    loaded = load_config(config, offline=True)  # so that no secret is needed
    folder = loaded.state_dir
    paths = [*folder.glob(journal.FILE), *folder.glob(f"shard-*/{journal.FILE}")]
    found = [entry.event for path in paths for entry in journal.read(path, query)]
    found.sort(key=lambda event: event.id)
    if limit is not None:
        found = found[:limit] if query.has_start else found[-limit:]
    known = [*loaded.tags, *loaded.document.get("connections", ())]
    if not found and tag is not None and tag not in known:
        raise UsageError(f"--tag: {UsageError.unknown('tag', tag, known)}")
    rows = (event.as_json() for event in found)
    if as_csv:
        _print_csv(rows)
    else:
        for row in rows:
            print(f"{row['time'][:19]}Z  {row['message']}")
    if not found:
        note = "no events" if paths else f"no journal in {folder}: no host has run there yet"
        print(note, file=sys.stderr)


def _print_csv(rows: Iterable[dict[str, Any]]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(_COLUMNS)
    writer.writerows([_as_text(row[column]) for column in _COLUMNS] for row in rows)


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name such as `=A1` as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
