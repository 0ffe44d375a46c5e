"""Copies a log as a text table, so that one set of rules serves both."""

import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain

from thermofuse import UsageError
from thermofuse_adapters.files.formats import log_lines
from thermofuse_adapters.files.formats.delimited import Delimited, Part
from thermofuse_adapters.files.formats.header import Header, check_width, distinct, kind_of
from thermofuse_adapters.files.formats.log_lines import SOURCE, Record
from thermofuse_adapters.files.formats.text import Text, scratch_file
from thermofuse_adapters.files.options import Hints
from thermofuse_adapters.statuses import status_of
from thermofuse_adapters.tools.findings.phrases import counted

MAX_DOCUMENT = 16 * 2**20
_HEAD_BYTES = 2**16
_JUDGED = 40
_MAX_JUDGED_LENGTH = 20_000
_LINE = "\x1fline"
_UNSAFE = str.maketrans({"\t": " ", "\n": " ", "\r": " ", '"': "'"})


def open_text(text: Text, hints: Hints, cleanup: ExitStack) -> Delimited:
    """The table that a text holds, whether as rows of cells or as a log."""
    if hints.separator or hints.header_line is not None:
        return Delimited(text, hints)
    chunk = next(text.chunks(), b"")
    head = chunk[: chunk.find(b"\n", _HEAD_BYTES) + 1 or None].decode().split("\n")
    judged = [line for line in head if re.search("[0-9]", line) and line[0] != "#"][-_JUDGED:]
    is_json = re.match(rb'\s*(\[\s*)?\{\s*"', chunk) is not None
    spans_lines = is_json and not log_lines.records_of(chunk.lstrip().partition(b"\n")[0].decode())
    if spans_lines and (document := _of_document(text)) is not None:
        return Records(document, text, hints, cleanup)
    filled = [line for line in judged if re.search("[0-9]", log_lines.split_stamp(line)[1])]
    short = [line for line in filled if is_json or len(line) < _MAX_JUDGED_LENGTH]
    if 2 * sum(map(_names_a_number, short)) > len(filled):
        records = ((number, log_lines.records_of(line)) for number, line in _lines(text))
        return Records(records, text, hints, cleanup)
    if separator := _separator_after_stamps(judged):
        copy = scratch_file(cleanup)
        for chunk in text.chunks():
            lines = (_restamped(line, separator) for line in chunk.decode().split("\n")[:-1])
            copy.write("\n".join([*lines, ""]).encode())
        return Delimited(Text.of_copy(copy, cleanup), replace(hints, separator=separator))
    return Delimited(text, hints)


class Records(Delimited):
    """A column for each key, in the order of their first use."""

    def __init__(
        self,
        lines: Iterable[tuple[int, list[Record]]],
        text: Text,
        hints: Hints,
        cleanup: ExitStack,
    ) -> None:
        copy, keys = scratch_file(cleanup), {_LINE: ""}
        sources: set[str] = set()  # enough of them to know whether they differ
        unread = first_unread = 0
        for number, records in lines:
            unread, first_unread = (
                unread + (not records),
                first_unread or (0 if records else number),
            )
            for record in records:
                if not record.keys() <= keys.keys():
                    keys |= dict.fromkeys(record, "")
                    check_width(len(keys) - 1)
                if len(sources) < 2:
                    sources.add(record.get(SOURCE, ""))
                cells = (keys | record | {_LINE: str(number)}).values()
                row = "\t".join(cell and cell.translate(_UNSAFE) for cell in cells)
                copy.write(f"{row}\n".encode(errors="replace"))
        if len(keys) == 1:
            raise UsageError("has no rows of readings")
        names = [_LINE, *distinct([*keys][1:])]
        self._dropped = [_LINE, SOURCE] if len(sources) < 2 else [_LINE]
        header = Header("\t", names, {}, [], None, 0, "")
        super().__init__(Text.of_copy(copy, cleanup), hints, header)
        self.remarks = [*text.remarks, "each value named on its line"]
        if unread:
            first = f"{'first at ' if unread > 1 else ''}line {first_unread}"
            self.remarks.append(f"skipped {counted(unread, 'line')} of another form ({first})")

    def _parse(self, data: bytes, names: list[str], line: int, above: list[str]) -> Part:
        cells = super()._parse(data, names, line, above).cells
        return Part(cells.drop(self._dropped, strict=False), cells[_LINE].cast(int).to_numpy())


def _lines(text: Text) -> Iterator[tuple[int, str]]:
    lines = chain.from_iterable(chunk.decode().split("\n")[:-1] for chunk in text.chunks())
    return ((number, line) for number, line in enumerate(lines, 1) if line.strip(" \t\r[]"))


def _names_a_number(line: str) -> bool:
    if not re.search("[=:]", line):
        return False
    records = log_lines.records_of(line)
    values = (cell for record in records for key, cell in record.items() if key != "time")
    return any(kind_of(cell) == "number" for cell in values)


def _of_document(text: Text) -> list[tuple[int, list[Record]]] | None:
    """One JSON value that spans the file. None if it is not that."""
    whole = b""
    for chunk in text.chunks():
        if len(whole := whole + chunk) > MAX_DOCUMENT:
            if whole.split(b"\n", 3)[1].strip().startswith(b'{"'):
                return None
            limit = f"{MAX_DOCUMENT >> 20} MiB, the limit"
            raise UsageError(f"is one JSON document of over {limit}: put each record on a line")
    try:
        return [(1, log_lines.flattened(log_lines.parse_json(whole.decode())))]
    except (ValueError, RecursionError):
        return None


def _separator_after_stamps(lines: list[str]) -> str | None:
    """Where a terminal or a logger has put the time before each line of numbers."""
    rests = []
    for stamp, rest, set_off in map(log_lines.split_stamp, lines):
        spaced = ":" in stamp and re.match(r"-?[0-9]+\.[0-9]+ ?[,;]", rest)
        if set_off or spaced:
            rests.append(rest)
    if 2 * len(rests) <= len(lines):
        return None
    marks = (mark for mark in "\t;|," if 2 * sum(mark in rest for rest in rests) > len(rests))
    mark = next(marks, "\t")
    return mark if mark != "," or any("." in rest for rest in rests) or _are_lists(rests) else "\t"


def _are_lists(rests: list[str]) -> bool:
    """`41,2` may be one number, but `41, 55` and `41,55,7` are not."""
    return all(", " in rest or any(word.count(",") > 1 for word in rest.split()) for rest in rests)


def _restamped(line: str, separator: str) -> str:
    stamp, rest, _ = log_lines.split_stamp(line)
    rest = rest.removeprefix(separator)
    if separator == "\t" and "\t" not in rest:
        rest = "\t".join(rest.split())
    cells = [cell.strip() for cell in rest.split(separator)]
    if len(cells) > 1 and all(kind_of(cell) == "text" and cell.lower() != "nan" for cell in cells):
        named = not stamp and re.search("(?i)time|date|zeit", cells[0])
        if named or not any(map(status_of, cells)):
            return rest if named else f"time{separator}{rest}"
    return f'"{stamp}"{separator}{rest}' if stamp else line
