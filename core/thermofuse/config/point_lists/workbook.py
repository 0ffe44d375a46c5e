"""The cells of an .xlsx workbook, as text.

The library that reads exports hides merged cells and errors, which would change a list unseen.
"""

import io
import posixpath
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

MAX_UNPACKED = 256 * 2**20
MAX_COLUMNS = 500  # further ones are not read
_TIME_FORMATS = {"18", "19", "20", "21", "45", "46", "47"}  # the built-in ones
_DAMAGE = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, EOFError, RuntimeError)

Rows = list[tuple[int, list[str]]]


def sheets(data: bytes) -> list[tuple[str, Rows]]:
    """Each visible sheet's name and numbered rows. Raise `ValueError`."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) <= MAX_UNPACKED:
                return list(_Workbook(archive).sheets())
    except (*_DAMAGE, LookupError, ValueError, OverflowError, OSError):
        raise ValueError("is damaged, or no .xlsx workbook: save it as .xlsx or CSV") from None
    raise ValueError(f"unpacks to more than {MAX_UNPACKED >> 20} MiB, the limit")


class _Workbook:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._texts = [_text(item) for item in self._elements("xl/sharedStrings.xml", "si")]
        codes = self._elements("xl/styles.xml", "numFmt")
        times = {c.get("numFmtId") for c in codes if re.search("[hm]]?:", c.get("formatCode", ""))}
        self._time_styles = {
            str(number)
            for styles in self._elements("xl/styles.xml", "cellXfs")
            for number, style in enumerate(styles)
            if style.get("numFmtId") in _TIME_FORMATS | times
        }

    def sheets(self) -> Iterator[tuple[str, Rows]]:
        self._archive.getinfo("xl/workbook.xml")
        links = self._elements("xl/_rels/workbook.xml.rels", "Relationship")
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        for sheet in self._elements("xl/workbook.xml", "sheet"):
            if sheet.get("state", "visible") == "visible":
                (link,) = (value for key, value in sheet.items() if key.endswith("}id"))
                path = posixpath.join("/xl", targets[link]).lstrip("/")
                yield sheet.get("name", ""), self._rows(path)

    def _rows(self, path: str) -> Rows:
        rows: dict[int, dict[int, str]] = defaultdict(dict)
        number = 0
        for element in self._elements(path, "row", "mergeCell"):
            if corners := element.get("ref"):
                # Merged downwards, as a group's name often is, a cell counts for each row.
                (column, top), (_, bottom) = _place(corners), _place(corners.rpartition(":")[2])
                if text := rows.get(top, {}).get(column):
                    for below in filter(rows.__contains__, range(top, min(bottom, number) + 1)):
                        rows[below][column] = text
                continue
            number, column = int(element.get("r", number + 1)), -1
            for cell in element:
                column = _place(name)[0] if (name := cell.get("r")) else column + 1
                if column < MAX_COLUMNS and (text := self._value(cell)):
                    rows[number][column] = text
        return [(n, [row.get(c, "") for c in range(max(row) + 1)]) for n, row in rows.items()]

    def _value(self, cell: Element) -> str:
        kind = cell.get("t", "n")
        if kind == "inlineStr":
            return "".join(_text(part) for part in cell if part.tag.endswith("}is"))
        value = cell.findtext(cell.tag[:-1] + "v")
        if not value:
            return ""
        if kind == "s":
            return self._texts[int(value)]
        if kind == "b":
            return "true" if value == "1" else "false"
        if kind != "n":
            return value
        if cell.get("s") in self._time_styles:  # in days
            return f"{float(value) * 86400:.9g}s"
        return f"{float(value):.15g}"

    def _elements(self, path: str, *names: str) -> Iterator[Element]:
        if path in self._archive.NameToInfo:
            with self._archive.open(path) as xml:
                for _, element in ElementTree.iterparse(xml):
                    if element.tag.rpartition("}")[2] in names:
                        yield element
                        element.clear()


def _text(item: Element) -> str:
    parts = (*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t"))
    text = "".join(part.text or "" for part in parts)
    return re.sub("_x(00[0-9A-F]{2})_", lambda code: chr(int(code[1], 16)), text)


def _place(name: str) -> tuple[int, int]:
    """`B7` is column 1 of row 7."""
    found = re.match(r"([A-Z]{1,3})(\d{1,7})", name)
    if not found:
        raise ValueError(name)
    return sum((ord(c) - 64) * 26**at for at, c in enumerate(found[1][::-1])) - 1, int(found[2])
