"""Where a number is in a device, and how its registers hold it."""

from __future__ import annotations

import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from thermofuse import UsageError

TABLES = ("holding", "input", "coil")
LETTERS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}
MAX_REGISTER = 65535
_TYPE_NAMES = {"float": "float32", "real": "float32", "double": "float64", "lreal": "float64"}
# As manuals name them, with A the most significant byte: the word order and the byte order
ORDERS = {
    "ABCD": ("big", "big"),
    "CDAB": ("little", "big"),
    "BADC": ("big", "little"),
    "DCBA": ("little", "little"),
}
_OPTIONS = ("type", "device", "word_order", "byte_order", "scale", "offset")
_FORM = 'should be such as "holding 0 float32", or { holding = 0, type = "float32" }'
_MAX_TEXT = 200


@dataclass(frozen=True)
class Address:
    """What is None is as the connection says."""

    table: str
    start: int
    type: str = "int16"
    device: int | None = None
    word_order: str | None = None
    byte_order: str | None = None
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def parse(cls, given: object) -> Address:
        """From a table, or from the same as a line of text. Raises `ValueError`."""
        if isinstance(given, int | str) and re.fullmatch(r"\d{1,6}", text := str(given).strip()):
            raise ValueError(_mend_bare_number(text))
        if isinstance(given, str):
            given = _keys_of(given)
        if not isinstance(given, Mapping):
            raise ValueError(_FORM)
        for key in given:
            if key not in (*TABLES, *_OPTIONS):
                raise ValueError(UsageError.unknown("key", key, (*TABLES, *_OPTIONS)))
        tables = [table for table in TABLES if table in given]
        if len(tables) != 1:
            raise ValueError(f"needs one of `holding`, `input` and `coil`, and {_FORM}")
        (table,) = tables
        if table == "coil" and (extra := given.keys() - {"coil", "device"}):
            raise ValueError(f"a coil has no `{min(extra)}`")
        options = {key: _option(key, given[key]) for key in _OPTIONS if key in given}
        address = cls(table, _whole(table, given[table], MAX_REGISTER), **options)
        if address.end > MAX_REGISTER + 1:
            raise ValueError(f"a {address.type} there would end beyond register {MAX_REGISTER}")
        return address

    def __str__(self) -> str:
        """The text that parses to it."""
        changed = [f.name for f in fields(self)[3:] if getattr(self, f.name) != f.default]
        kind = [] if self.table == "coil" else [self.type]
        options = (f"{key}={getattr(self, key)}" for key in changed)
        return " ".join([self.table, str(self.start), *kind, *options])

    @property
    def letter(self) -> str:
        """Its type for `struct`."""
        return "?" if self.table == "coil" else LETTERS[self.type]

    @property
    def end(self) -> int:
        """The first register after it."""
        return self.start + (struct.calcsize(">" + self.letter) // 2 or 1)

    def settled(self, settings: Any) -> Address:
        """With the connection's device and orders in place of those that it leaves open."""
        keys = ("device", "word_order", "byte_order")
        return replace(self, **{k: getattr(settings, k) for k in keys if getattr(self, k) is None})

    def decode(self, data: bytes) -> float:
        """The unscaled number in its registers, two bytes each. A coil, too, has two bytes here."""
        if self.table == "coil":
            return any(data)
        number: float = struct.unpack(">" + self.letter, self._reordered(data))[0]
        return number

    def encode(self, number: float) -> bytes:
        if self.table == "coil":
            return b"\xff\0" if number else b"\0\0"
        return self._reordered(struct.pack(">" + self.letter, number))

    def scaled(self, raw: float) -> float:
        if self.scale == 1 and not self.offset:
            return raw
        return float(f"{raw * self.scale + self.offset:.15g}")  # 21.7, not 21.700000000000003

    def _reordered(self, data: bytes) -> bytes:
        """To or from the order ABCD."""
        step = -1 if self.byte_order == "little" else 1
        words = [data[at : at + 2][::step] for at in range(0, len(data), 2)]
        return b"".join(reversed(words) if self.word_order == "little" else words)


def numbered_from_one(number: int) -> tuple[str, int] | None:
    """The table and register that a manual means by 40001, 30001, 400001 or 300001."""
    for base in (10_000, 100_000):
        table, place = {3: "input", 4: "holding"}.get(number // base), number % base
        if table and 1 <= place <= MAX_REGISTER + 1:
            return table, place - 1
    return None


def _mend_bare_number(text: str) -> str:
    if meant := numbered_from_one(int(text)):
        return f'write a manual\'s {text} as "{meant[0]} {meant[1]}", with its type after it'
    return f'needs its kind of register, as in "holding {text} int16" or "input {text} float32"'


def _keys_of(text: str) -> dict[str, object]:
    """`holding 0 float32 CDAB scale=0.1` as a table."""
    if len(text) > _MAX_TEXT:
        raise ValueError(_FORM)
    # A comma between digits is a decimal comma.
    text = re.sub(r"(?<=\d),(?=\d)", ".", text.lower())
    words = iter(re.findall(r"[^\s=:,;]+", text))
    pairs: list[tuple[str, object]] = []
    for word in words:
        if word in LETTERS or word in _TYPE_NAMES:
            pairs.append(("type", word))
        elif word.upper() in ORDERS:
            pairs += zip(("word_order", "byte_order"), ORDERS[word.upper()], strict=True)
        elif word in (*TABLES, *_OPTIONS):
            pairs.append((word, _as_number(next(words, ""))))
        elif word.isdecimal() and not pairs:
            raise ValueError(_mend_bare_number(word))
        else:
            known = (*TABLES, *LETTERS, *ORDERS, *_OPTIONS)
            raise ValueError(f"{UsageError.unknown('word', word, known)}: it {_FORM}")
    keys = dict(pairs)
    if twice := [key for key, value in pairs if keys[key] is not value]:
        raise ValueError(f"gives `{twice[0]}` twice")
    return keys


def _as_number(word: str) -> object:
    try:
        return int(word, 16 if word.startswith("0x") else 10)
    except ValueError:
        try:
            return float(word)
        except ValueError:
            return word


def _whole(key: str, value: object, most: int) -> int:
    if type(value) is not int or not 0 <= value <= most:
        meant = numbered_from_one(value) if type(value) is int and key in TABLES else None
        mend = f": a manual's {value} is {meant[0]} {meant[1]}" if meant else ""
        raise ValueError(f"`{key}` should be a whole number from 0 to {most}{mend}")
    return value


def _option(key: str, value: object) -> Any:
    if key == "device":
        return _whole(key, value, 255)
    if key in ("scale", "offset"):
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
            raise ValueError(f"`{key}` should be a number")
        if key == "scale" and value == 0:
            raise ValueError("`scale` cannot be 0")
        return float(value)
    word = _TYPE_NAMES.get(str(value).lower(), str(value).lower())
    if word not in (choices := LETTERS if key == "type" else ("big", "little")):
        raise ValueError(UsageError.unknown(key.replace("_", " "), str(value), choices))
    return word
