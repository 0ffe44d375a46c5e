"""Reads what the sink in plugins/journal.py has listed: all that a host computed."""

from pathlib import Path
from typing import NamedTuple

PLUGINS = str(Path(__file__).parent / "plugins")


class Row(NamedTuple):
    tag: str
    time: int
    reading: float | None
    value: float | None
    sigma: float | None


def journal_of(folder):
    """`folder` has the host's config. A line that a kill has cut short is left out."""
    lines = (line.split(",") for line in (folder / "state/journal.csv").read_text().splitlines())
    return [
        Row(fields[0], int(fields[1]), *(None if n == "None" else float(n) for n in fields[2:5]))
        for fields in lines
        if len(fields) == 8 and not fields[-1]
    ]
