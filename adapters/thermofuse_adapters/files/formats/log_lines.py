"""Takes apart a line that names its own values: JSON, `key=value` pairs or line protocol."""

import json
import re
from typing import Any

from thermofuse_adapters.files.columns import labels
from thermofuse_adapters.files.times import spellings

Record = dict[str, str]

SOURCE = "sensor name"  # the key for words before the first pair: `boiler: T=21`

_MAX_DEPTH = 8
_ENVELOPES = ("fields", "tags", "data", "payload", "values", "readings", "metrics")
_CLOCK = (
    r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+|[,:][0-9]{3}(?![0-9.,;]))?)?"
    r"(?: ?[AaPp][Mm]\b)?(?: ?(?:Z\b|UTC\b|[-+][0-9]{2}:?[0-9]{2}\b))?"
)
_DATE = r"(?:[A-Z][a-z]{2},? )?(?:[0-9]{1,4}|[A-Z][a-z]{2})[-./ ]\w{1,4}[-./, ]{1,2}[0-9]{2,4}"
_DAY_AND_MONTH = r"(?:[A-Z][a-z]{2} +)?(?:[A-Z][a-z]{2} +[0-9]{1,2}|[0-9]{1,2} [A-Z][a-z]{2})"
_WRITTEN = (
    rf"{_DAY_AND_MONTH} {_CLOCK}(?:(?: [A-Z]{{3,4}})? [0-9]{{4}}\b)?"
    rf"|(?:{_DATE}(?:, |[ T_,;\t-]))?{_CLOCK}"
)
_STAMP = re.compile(
    rf"\s*(?:\[\s*(?P<bracketed>[^\]]{{1,40}})\]|(?P<written>{_WRITTEN})"
    r"|(?P<count>[0-9]+(?:\.[0-9]+)?)(?=[\s,;|]|: ))(?P<mark>\s*->|\s+-(?=\s)|:(?=\s))?"
)
_NUMBER = r"[-+]?(?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_KEY = re.compile(r"[\s,;|&]*([^=:,;|\t\"{}]{1,100})[=:] *")
_VALUE = re.compile(
    rf'"(?P<quoted>[^"]*)"|(?P<stamp>{_WRITTEN})'
    rf"|(?P<number>{_NUMBER})(?P<unit> ?[^\s0-9,;|&=:.-][^\s,;|&=:]*+(?! ?[=:]))?(?=[\s,;|&]|\.?$)"
    r"|(?P<word>[^\s,;|&=:]*+)(?! ?[=:])"
)
_AGAIN = re.compile(rf"[ /~|]+({_NUMBER}) ?([^\s0-9,;|=:]++)(?! ?[=:])")
_LEVEL = re.compile(r"\b(TRACE|DEBUG|INFO|NOTICE|WARN(ING)?|ERROR)\b")
_ESCAPED = r"(?:\\.|[^\\ ,=])++"
_FIELD = rf'({_ESCAPED})=("(?:\\.|[^\\"])*+"|[^ ,"]++)'
_POINT = re.compile(
    rf"(?P<name>(?![\W0-9]){_ESCAPED})(?P<tags>(?:,{_ESCAPED}={_ESCAPED})*+) "
    rf"(?P<fields>{_FIELD}(?:,{_FIELD})*+) (?P<time>[0-9]{{9,19}})\s*"
)


def split_stamp(line: str) -> tuple[str, str, bool]:
    """The time that a line begins with, the rest, and whether brackets or an arrow set it off."""
    if not (found := _STAMP.match(line)):
        return "", line, False
    stamp = (found["bracketed"] or found["written"] or found["count"]).strip()
    if found["bracketed"] and not (re.fullmatch(_NUMBER, stamp) or spellings.kind_of(stamp)):
        return "", line, False
    stamp = re.sub(r"[;\t]", " ", stamp)
    return stamp, line[found.end() :].strip(), bool(found["bracketed"] or found["mark"])


def records_of(line: str) -> list[Record]:
    """Usually one. Empty if the line is of no such kind, or is damaged."""
    line = line.strip()
    if line[:1] == '"' and re.fullmatch(r'"[^"]*"([,;\t]"[^"]*")+', line):  # saved by a spreadsheet
        line = line.replace('"', "")
    if point := _POINT.fullmatch(line):
        return [_of_point(point)]
    stamp, rest, _ = split_stamp(line)
    start = {"time": stamp} if stamp else {}
    words, brace, body = rest.partition("{")
    if brace and not re.search('["=]', words):
        try:
            records = flattened(parse_json(brace + body.removesuffix(",")))
        except (ValueError, RecursionError):
            return []
        return [_joined(start | _source(words), record) for record in records]
    pairs = _pairs(rest)
    return [_joined(start, pairs)] if pairs else []


def parse_json(text: str) -> Any:
    """Numbers stay as they are written."""
    return json.loads(text, parse_float=str, parse_int=str, parse_constant=str)


def flattened(value: Any, path: tuple[str, ...] = (), depth: int = 0) -> list[Record]:
    """Nested keys are joined with dots. Each object of a list makes a record of its own."""
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        return [record for each in value for record in flattened(each, (), depth + 1)]
    if isinstance(value, list):
        value = {str(place): each for place, each in enumerate(value, 1)}
    if not isinstance(value, dict):
        return [{".".join(path): "null" if value is None else str(value)}]
    own: Record = {}
    several: list[Record] = []
    for key, each in value.items() if depth < _MAX_DEPTH else ():
        if isinstance(each, str):
            own[".".join((*path, key))] = each
            continue
        envelope = isinstance(each, dict) and key.casefold() in _ENVELOPES
        records = flattened(each, path if envelope else (*path, key), depth + 1)
        if len(records) == 1:
            own = _joined(own, records[0])
        else:
            several += records
    return [_joined(own, record) for record in several] or [own]


def _joined(first: Record, second: Record) -> Record:
    if first.keys().isdisjoint(second):
        return first | second
    joined = dict(first)
    for key, value in second.items():
        _add(joined, key, value)
    return joined


def _add(record: Record, key: str, value: str) -> None:
    name, number = key, 1
    while name in record:
        name, number = f"{key} {number + 1}", number + 1
    record[name] = value


def _source(words: str) -> Record:
    words = _LEVEL.sub("", words).strip(" \t[]()<>:,;|-")
    return {SOURCE: words} if words else {}


def _pairs(text: str) -> Record:
    pairs: list[tuple[str, str]] = []
    words, at = [], 0
    while key := _KEY.match(text, at):
        name = key[1].strip()
        value = _VALUE.match(text, key.end())
        heading = (
            not pairs and key[0].rstrip().endswith(":") and not (value and value["word"] is None)
        )
        if value is None or (heading and _KEY.match(text, key.end())):
            if pairs or key[0].rstrip().endswith("="):
                return {}
            words.append(name)
            at = key.end()
            continue
        at, cell = value.end(), value["quoted"] or value[0].strip('"')
        if (unit := value["unit"] or "").startswith(" ") and not labels.unit_of(unit):
            at, cell = value.end("number"), value["number"]  # the next key's first word
        pairs.append((name, cell))
        if value["unit"] and (again := _AGAIN.match(text, at)) and labels.unit_of(again[2]):
            pairs.append((f"{name} ({again[2]})", again[1]))  # `21.0°C 69.8°F`
            at = again.end()
    # A number with no key, as in `ns=2;s=TT1,41.2`, shows a table.
    if not pairs or re.search(r"(?<![\w])[0-9]", text[at:]):
        return {}
    first = _LEVEL.sub("", pairs[0][0]).strip(" -")
    lead, _, last = first.rpartition(" ")
    plain = len(pairs) > 1 and not any(" " in name for name, _ in pairs[1:])
    if lead.endswith("]") or (plain and last[:1].isalpha()):
        words, first = [*words, lead], last
    record = _source(" ".join(words))
    for name, cell in [(first, pairs[0][1]), *pairs[1:]]:
        _add(record, name, cell)
    return record


def _of_point(point: re.Match[str]) -> Record:
    def plain(text: str) -> str:
        return re.sub(r'\\([ ,="\\])', r"\1", text)

    tags = [plain(value) for _, value in re.findall(rf"({_ESCAPED})=({_ESCAPED})", point["tags"])]
    record = {"time": point["time"], SOURCE: ".".join([plain(point["name"]), *tags])}
    for key, value in re.findall(_FIELD, point["fields"]):
        cell = plain(value[1:-1]) if value[0] == '"' else re.sub(r"(?<=[0-9])[iu]$", "", value)
        _add(record, plain(key), cell)
    return record
