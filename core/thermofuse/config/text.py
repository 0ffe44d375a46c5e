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
_VARIABLE = re.compile(r"\$(\$?)\{([^}]*)\}")
_STRING = r""" "(?:\\.|[^"\\\n])*"|'[^'\n]*' """.strip()
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_document(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise UsageError(f"{path}: larger than {MAX_BYTES >> 20} MiB, the limit for a config")
    text = re.sub(r"\r+\n?", "\n", _decode(data, path)).lstrip("\ufeff").rstrip("\x1a")
    if "\xa0" in text:  # what is pasted from a page has no-break spaces between its words
        text = re.sub(f"({_STRING})|#.*|\xa0", lambda found: found[1] or " ", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = ' (use straight quotes: ")' if re.search("=\\s*[“”„‘’]", text) else ""
        raise UsageError(f"{path}: not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise UsageError(f"{path}: not valid TOML: nested too deeply") from None


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise UsageError(f"{path}: damaged {encoding} text; save it as UTF-8") from error
    # In a legacy code page only the degree sign is certain. In comments the rest does no harm.
    text = data.decode("latin-1")
    for number, line in enumerate(text.split("\n"), 1):
        code = re.match(f"(?:{_STRING}|[^#])*", line)
        if code and re.search(r"[^\x00-\x7f°]", code[0]):
            raise UsageError(f"{path}: line {number} is not UTF-8 text; save the file as UTF-8")
    return text


def expand(value: Any, place: Place, problems: Problems) -> Any:
    """Fill in environment variables. `$${NAME}` stands for the text `${NAME}`."""
    if isinstance(value, dict):
        return {key: expand(item, (*place, key), problems) for key, item in value.items()}
    if isinstance(value, list):
        return [expand(item, (*place, index), problems) for index, item in enumerate(value)]
    if not isinstance(value, str) or "${" not in value:
        return value

    def lookup(match: re.Match[str]) -> str:
        escaped, name = match.groups()
        if escaped:
            return match[0][1:]
        if name not in os.environ:
            problems.add(place, f"the environment variable {name} is not set")
        return os.environ.get(name, "")

    return _VARIABLE.sub(lookup, value)
