"""From a config file's bytes to a table, and from `${NAME}` to its value."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from thermofuse.config.problems import Place, Problems
from thermofuse.errors import UsageError

MAX_BYTES = 64 * 2**20
MAX_DEPTH = 32  # of tables and lists within each other
_VARIABLE = re.compile(r"\$(\$?)\{([^}]*)\}")
_STRING = r""" "(?:\\.|[^"\\\n])*"|'[^'\n]*' """.strip()
_LONG_KEY = rf"(?:\.[ \t]*+(?:[\w-]++|{_STRING})[ \t]*+){{{MAX_DEPTH}}}"
_TEXT_OR_COMMENT = rf""""{{3}}(?s:\\.|[^\\])*?"{{3}}|'{{3}}(?s:.)*?'{{3}}|{_STRING}|#.*"""
_TOO_DEEP = f"nested too deeply: the limit is {MAX_DEPTH} levels"
_ESCAPED = re.compile(r"[\b\t\n\f\r]")  # what \b, \t, \n, \f and \r turn into
_DRIVE = re.compile(r"[A-Za-z]:[\\\b\t\n\f\r]")
_HOLDS_BACKSLASHES = re.compile(r"(.*_)?(dir|folder|file|path|list|certificate|key|username)s?")
_BACKSLASH = (
    "between double quotes a backslash begins an escape: "
    r"use single quotes, as in 'C:\plant\state', or forward slashes in a path"
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, origin: str) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise UsageError(f"{origin}: cannot be read: {cause}") from None
    if len(data) > MAX_BYTES:
        raise UsageError(f"{origin}: larger than {MAX_BYTES >> 20} MiB, the limit for a config")
    return data


def read_document(path: Path) -> dict[str, Any]:
    data = read_bytes(path, str(path))
    text = decode(data, str(path)) or _legacy_text(data, path)
    text = re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    if "\xa0" in text:  # what is pasted from a page has no-break spaces between its words
        text = re.sub(f"({_STRING})|#.*|\xa0", lambda found: found[1] or " ", text)
    if _has_long_key(text):  # parsing one takes the square of its length
        raise UsageError(f"{path}: a key is {_TOO_DEEP}")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise UsageError(f"{path}: not valid TOML: {_TOO_DEEP}") from None
    except ValueError:
        raise UsageError(f"{path}: not valid TOML: a number has too many digits") from None


def parse_value(text: str) -> Any:
    """One value in TOML's spelling. Raise `ValueError`."""
    try:
        if not _has_long_key(text):
            (value,) = tomllib.loads(f"_ = {text}").values()
            return value
    except (ValueError, RecursionError):
        pass
    raise ValueError('is not valid TOML: write it like { type = "rtd", r0 = 100 }, text in quotes')


def _has_long_key(text: str) -> bool:
    if not re.search(_LONG_KEY, text):
        return False
    return any(found[1] for found in re.finditer(f"{_TEXT_OR_COMMENT}|({_LONG_KEY})", text))


def _hint(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    if re.search("=\\s*[“”„‘’]", text):
        return ' (use straight quotes: ")'
    return f" ({_BACKSLASH})" if "\\" in line.partition('"')[2] else ""


def decode(data: bytes, origin: str) -> str | None:
    """None if it is in a legacy code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise UsageError(f"{origin}: damaged {encoding} text; save it as UTF-8") from error
    return None


def _legacy_text(data: bytes, path: Path) -> str:
    """Only the degree sign is certain. In comments the rest does no harm."""
    text = data.decode("latin-1")
    for number, line in enumerate(text.split("\n"), 1):
        code = re.match(f"(?:{_STRING}|[^#])*", line)
        if code and re.search(r"[^\x00-\x7f°]", code[0]):
            raise UsageError(f"{path}: line {number} is not UTF-8 text; save the file as UTF-8")
    return text


def expand(value: Any, place: Place, problems: Problems) -> Any:
    """Fill in environment variables. `$${NAME}` stands for the text `${NAME}`."""
    if len(place) > MAX_DEPTH:
        problems.add(place[:3], _TOO_DEEP)
        return None
    if isinstance(value, dict):
        return {key: expand(item, (*place, key), problems) for key, item in value.items()}
    if isinstance(value, list):
        return [expand(item, (*place, index), problems) for index, item in enumerate(value)]
    if not isinstance(value, str):
        return value
    if _ESCAPED.search(value) and _lost_a_backslash(value, place):
        problems.add(place, f"holds a tab, a line break or the like, since {_BACKSLASH}")
    if "${" not in value:
        return value

    def lookup(match: re.Match[str]) -> str:
        escaped, name = match.groups()
        if escaped:
            return match[0][1:]
        if name not in os.environ:
            problems.add(place, f"the environment variable {name} is not set")
        return os.environ.get(name, "")

    return _VARIABLE.sub(lookup, value)


def _lost_a_backslash(value: str, place: Place) -> bool:
    """Whether text with a control character was meant as a Windows path, or a domain's user."""
    key = next((key for key in reversed(place) if isinstance(key, str)), "")
    return bool(_DRIVE.match(value) or _HOLDS_BACKSLASHES.fullmatch(key))
