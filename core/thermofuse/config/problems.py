"""Gathers a config's errors, so that the user sees them all at once."""

import re
from collections.abc import Callable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from thermofuse.config.model import Choice
from thermofuse.errors import UsageError
from thermofuse.settings import Settings

Place: TypeAlias = tuple[str | int, ...]
_Model = TypeVar("_Model", bound=Settings)

_MAX_SHOWN = 50
_PLAIN_WORDS = {
    "missing": "is required",
    "dict_type": "should be a table",
    "model_type": "should be a table",
    "list_type": "should be a list",
    "tuple_type": "should be a list",
    "string_type": "should be text in quotes",
    "path_type": "should be a path in quotes",
    **dict.fromkeys(("float_type", "float_parsing"), "should be a number"),
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "should be a whole number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "should be true or false"),
}


class Problems:
    """At most one message for each place. No message repeats a value, which may be a secret."""

    def __init__(self, origin: str, folder: Path) -> None:
        self._origin = origin
        self._folder = folder
        self._found: dict[Place | str, str] = {}
        self.locate: Callable[[Place, str], str | None] = lambda *_: None  # in another file

    def add(self, place: Place, message: str) -> None:
        self._found.setdefault(place, message)

    def add_outside(self, where: str, message: str) -> None:
        """For a place in another file than the config."""
        self._found.setdefault(where, message)

    def add_unknown(self, place: Place, what: str, name: str, known: Any) -> None:
        if place not in self._found:
            # Looking for near misses is slow among thousands of tags.
            shown = len(self._found) < _MAX_SHOWN
            self.add(place, UsageError.unknown(what, name, known if shown else ()))

    def raise_any(self) -> None:
        prefix = f"{self._origin}: " if self._origin else ""
        lines = []
        for place, text in islice(self._found.items(), _MAX_SHOWN):
            if isinstance(place, str):
                lines.append(f"{place}: {text}")
            elif cell := self.locate(place, text):
                if cell not in self._found:  # or it only follows from that error
                    lines.append(f"{cell}: {spell(place[1:])}: {text}")
            else:
                lines.append(f"{prefix}{spell(place)}: {text}")
        if len(self._found) > _MAX_SHOWN:
            lines.append(f"{prefix}and {len(self._found) - _MAX_SHOWN} more errors")
        if lines:
            raise UsageError("\n".join(lines))

    def validate(self, model: type[_Model], table: object, place: Place) -> _Model | None:
        try:
            return model.model_validate(table, context={"folder": self._folder})
        except ValidationError as error:
            for detail in error.errors():
                self._add_detail(model, table, place, detail)
            return None

    def salvage(self, model: type[_Model], table: object, place: Place) -> _Model:
        """Validate a model whose keys are all optional, and go on without the faulty ones."""
        if (checked := self.validate(model, table, place)) is not None:
            return checked
        keys = table.items() if isinstance(table, dict) else ()
        sound = {k: v for k, v in keys if self.validate(model, {k: v}, place) is not None}
        return model.model_validate(sound, context={"folder": self._folder})

    def choose(
        self, kind: str, plugins: Mapping[str, Any], entry: object, place: Place
    ) -> Choice | None:
        """Read a plugin's name, or a table of its `type` and settings."""
        table = {"type": entry} if isinstance(entry, str) else entry
        if not isinstance(table, dict) or not isinstance(name := table.get("type"), str):
            self.add(place, f"needs a `type`: one of {', '.join(plugins)}")
            return None
        if (plugin := plugins.get(name) or plugins.get(name.strip().lower())) is None:
            self.add_unknown(place if table is not entry else (*place, "type"), kind, name, plugins)
            return None
        keys = {key: value for key, value in table.items() if key != "type"}
        settings = self.validate(plugin.Settings, keys, place)
        return None if settings is None else Choice(plugin, settings)

    def _add_detail(
        self, model: type[Settings], table: object, place: Place, detail: ErrorDetails
    ) -> None:
        within = _written_part(table, detail["loc"], detail["type"] == "missing")
        if detail["type"] == "extra_forbidden":
            self.add_unknown((*place, *within), "key", str(within[-1]), _keys(model, within[:-1]))
            return
        text = re.sub(r"^(Value error, |Input |Assertion failed, )", "", detail["msg"])
        self.add((*place, *within), _PLAIN_WORDS.get(detail["type"], text))


def _keys(kind: Any, within: Place) -> list[str]:
    """The keys that a table may have, at a place within a value of some type."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        fields = {field.alias or key: field for key, field in kind.model_fields.items()}
        if not within:
            return list(fields)
        return _keys(fields[within[0]].annotation, within[1:]) if within[0] in fields else []
    deeper = within[1:] if get_origin(kind) in (dict, list, tuple) else within
    return [key for part in get_args(kind) for key in _keys(part, deeper)]


def _written_part(table: Any, location: Place, missing: bool) -> Place:
    """Drop the names of union branches, which pydantic mixes in with the user's keys."""
    place: list[str | int] = []
    for key in location:
        in_list = isinstance(table, list) and isinstance(key, int) and key < len(table)
        if in_list or (isinstance(table, dict) and key in table):
            place.append(key)
            table = table[key]
        elif missing and key == location[-1]:
            place.append(key)
    return tuple(place)


def spell(place: Place) -> str:
    """`tags."Tank 1".to[2]`"""
    text = ""
    for key in place:
        if isinstance(key, int):
            text += f"[{key}]"
        else:
            text += "." + (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else f'"{key}"')
    return text.removeprefix(".") or "top level"
