"""Adds the rows of point lists to a config's tags, and knows where each key came from."""

import logging
import re
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from thermofuse.config.keys import TagKeys
from thermofuse.config.point_lists.cells import CellReader, plain
from thermofuse.config.point_lists.tables import Table, key_of, read_tables
from thermofuse.config.problems import Place, Problems
from thermofuse.errors import UsageError

log = logging.getLogger(__name__)

KEYS = ("name", "group", *(field.alias or key for key, field in TagKeys.model_fields.items()))
_OF_THE_GROUP = ("fusion", "min_good")
_NAMED_BY = {"to": "connection", "history": "connection"}  # and the others by `type`
_CONTROL = re.compile(r"[\0-\x1f]")
# Another code page, read as Windows-1252, shows as runs of accents, odd signs, or ø for °.
_GARBLED = re.compile(r"[^\0-\x7f]{3}|[^\0-\x7f°±µ²³–…‘’“”„\xa0À-ÿŠšŽžŒœ]|^ø[CF]$")


class _Column(NamedTuple):
    at: int
    key: tuple[str, ...]
    parse: Callable[[str], object]


class _Row(NamedTuple):
    origin: str
    number: int
    titles: Mapping[tuple[str, ...], str]  # of its table's columns, by key

    def __str__(self) -> str:
        return f"{self.origin}: row {self.number}"

    def cell(self, *key: str | int) -> str:
        """The place of the column that comes nearest to a key."""
        if key[0] == "range" and key[1:] in ((0,), (1,)):
            key = "range", "high" if key[1] else "low"
        near = [known for known in self.titles if known[0] == key[0]]
        exact = [known for known in near if known == key[: len(known)]]
        column = max(exact, key=len) if exact else next(iter(near), None)
        return f"{self}, column {self.titles[column]}" if column else str(self)


class PointLists:
    """`tags` begins as the config's own tables."""

    def __init__(self, problems: Problems, tags: Mapping[str, Any], defaults: object) -> None:
        self.tags = dict(tags)
        self._problems, self._written = problems, tags
        self._defaults = defaults if isinstance(defaults, dict) else {}
        self._rows: dict[str, _Row] = {}
        self._groups: dict[str, list[str]] = {}
        self._of_groups: dict[tuple[str, str], tuple[object, _Row]] = {}

    def read(self, path: Path, origin: str) -> bool:
        """Whether it could be read at all."""
        try:
            tables = read_tables(path, origin, KEYS)
        except UsageError as error:
            self._problems.add_outside(origin, str(error).removeprefix(f"{origin}: "))
            return False
        for table in tables:
            self._read_table(table)
        return True

    def fuse_groups(self) -> None:
        spellings: dict[str, str] = {}
        for group, members in self._groups.items():
            place, own = self._rows[members[0]].cell("group"), self.tags.get(group, {})
            if (other := spellings.setdefault(group.casefold(), group)) != group:
                self._problems.add_outside(place, f'"{group}" is also spelt "{other}": choose one')
            if not isinstance(own, dict) or "address" in own or "fuse" in own:
                message = f'"{group}" is a tag with an `address` or a `fuse`: rename the group'
                self._problems.add_outside(place, message)
            else:
                self.tags[group] = own | {"fuse": members}
        for (group, key), (value, row) in self._of_groups.items():
            if isinstance(own := self.tags[group], dict) and own.setdefault(key, value) != value:
                self._problems.add_outside(row.cell(key), f'differs from that of "{group}" itself')

    def locate(self, place: Place, message: str) -> str | None:
        """The cell that a place in the config came from, if any."""
        if len(place) < 2 or place[0] != "tags":
            return None
        name = str(place[1])
        key = place[2:] or ("address" if "`address`" in message else "name",)
        if isinstance(own := self._written.get(name, {}), dict) and key[0] in own:
            return None
        if stated := self._of_groups.get((name, str(key[0]))):
            return stated[1].cell(*key)
        if name in self._groups and (key[0] == "fuse" or name not in self._rows):
            return self._rows[self._groups[name][0]].cell("group")
        return self._rows[name].cell(*key) if name in self._rows else None

    def _read_table(self, table: Table) -> None:
        header = table.header[1]
        columns = self._columns(table)
        titles = {column.key: header[column.at].strip() for column in columns}
        name_at = next((column.at for column in columns if column.key == ("name",)), len(header))
        for number, cells in table.rows:
            if cells == header or _is_comment(cells, name_at):
                continue
            row = _Row(table.origin, number, titles)
            if table.separator and "".join(cells[len(header) :]).strip():
                mend = f"put quotes round a cell that holds {table.separator!r}"
                self._problems.add_outside(str(row), f"has more cells than the header: {mend}")
            elif keys := self._keys(row, cells, columns, table.is_legacy):
                self._add(row, keys)

    def _columns(self, table: Table) -> list[_Column]:
        reader, (number, header) = CellReader(table.separator == ";"), table.header
        columns: dict[tuple[str, ...], _Column] = {}
        others = []
        for at, title in enumerate(title.strip() for title in header):
            key, place = key_of(title), f"{table.origin}: row {number}, column {title}"
            if key in columns:
                self._problems.add_outside(place, "is there twice")
            elif key[0] in KEYS and all(key):
                columns[key] = _Column(at, key, reader.parser(key))
            elif title.startswith("#") or not title:
                continue
            elif close := get_close_matches(key[0], KEYS, n=1, cutoff=0.75):
                mend = f'did you mean "{close[0]}"? To have it passed over, begin it with #'
                self._problems.add_outside(place, f"is no tag key ({mend})")
            else:
                others.append(title)
        if others:
            log.info("%s: no tag keys, and passed over: %s", table.origin, ", ".join(others))
        return sorted(columns.values(), key=lambda column: len(column.key))

    def _keys(
        self, row: _Row, cells: list[str], columns: list[_Column], is_legacy: bool
    ) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for at, key, parse in columns:
            try:
                if at < len(cells) and (cell := plain(cells[at])):
                    if is_legacy and _GARBLED.search(cell):
                        raise ValueError("is in an unknown code page: save as CSV UTF-8, or .xlsx")
                    _put(keys, key, parse(cell))
            except ValueError as error:
                self._problems.add_outside(row.cell(*key), str(error))
        if isinstance(bounds := keys.get("range"), dict):
            keys["range"] = [bounds[end] for end in ("low", "high") if end in bounds]
        return keys

    def _add(self, row: _Row, keys: dict[str, Any]) -> None:
        name, group = keys.pop("name", None), keys.pop("group", None)
        if not isinstance(name, str) or not isinstance(group, str | None):
            self._problems.add_outside(row.cell("name"), "is empty")
            return
        for key, text in (("name", name), ("group", group or "")):
            if _CONTROL.search(text):
                self._problems.add_outside(row.cell(key), "holds a line break, a tab or the like")
                return
        if other := self._rows.get(name):
            self._problems.add_outside(row.cell("name"), f'"{name}" is already in {other}')
            return
        self._rows[name] = row
        if group:
            self._groups.setdefault(group, []).append(name)
        for key in _OF_THE_GROUP if group and "address" in keys else ():
            if key in keys:
                value = keys.pop(key)
                stated, first = self._of_groups.setdefault((str(group), key), (value, row))
                if stated != value:
                    self._problems.add_outside(
                        row.cell(key), f"differs from the group's in {first}"
                    )
        if isinstance(own := self._written.get(name, {}), dict):
            for key in own.keys() & keys.keys():
                message = f'"{name}" has its `{key}` in the config too: keep one'
                self._problems.add_outside(row.cell(key), message)
            if keys.get("accuracy") in ("1", "2"):
                self._settle_accuracy(row, keys, (self._defaults | keys | own).get("convert"))
            self.tags[name] = keys | own

    def _settle_accuracy(self, row: _Row, keys: dict[str, Any], conversions: object) -> None:
        """Only a thermocouple has the classes 1 and 2."""
        digit = keys["accuracy"]
        keys["accuracy"] = int(digit)
        if "thermocouple" in repr(conversions).lower():
            message = f'may be a limit or a class: write "±{digit}" or "class {digit}"'
            self._problems.add_outside(row.cell("accuracy"), message)


def _is_comment(cells: list[str], name_at: int) -> bool:
    """A row with # before its name, or before the only text that it has."""
    cell = cells[name_at] if "".join(cells[1:]).strip() and name_at < len(cells) else "".join(cells)
    try:
        return cell.lstrip().startswith("#") and bool(plain(cell))
    except ValueError:
        return False


def _put(keys: dict[str, Any], key: tuple[str, ...], value: object) -> None:
    """The column `convert.r0` adds to what `convert` has."""
    for part in key[:-1]:
        inner = keys.get(part, {})
        if isinstance(inner, list) and len(inner) == 1:
            (inner,) = inner
        if isinstance(inner, str) and part != "address":
            inner = {_NAMED_BY.get(part, "type"): inner}
        if not isinstance(inner, dict):
            raise ValueError(f"does not go with what the row has under `{part}`")
        keys[part] = inner
        keys = inner
    keys[key[-1]] = value
