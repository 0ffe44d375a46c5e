"""A plugin's help text, made from its docstring and its settings."""

import inspect
import json
import textwrap
from collections.abc import Iterator
from typing import Any

from thermofuse.settings import Settings

_TYPES = {"string": "text", "boolean": "true or false", "array": "list", "object": "table"}
_BOUNDS = {"exclusiveMinimum": ">", "minimum": ">=", "exclusiveMaximum": "<", "maximum": "<="}


def explain(plugin: Any) -> str:
    lines = [f"{plugin.name} ({plugin.kind})", "", inspect.cleandoc(plugin.__doc__ or "")]
    settings = list(_describe(plugin.Settings))
    lines += ["", "Settings:" if settings else "It has no settings.", *settings]
    if target := list(_describe(getattr(plugin, "Target", Settings))):
        lines += ["", "Keys of an entry in `to`:", *target]
    return "\n".join(lines)


def _describe(model: type[Settings]) -> Iterator[str]:
    schema = model.model_json_schema()
    for key, field in schema.get("properties", {}).items():
        facts = [_kind(field, schema.get("$defs", {})), field.get("unit", "")]
        if key in schema.get("required", ()):
            facts.append("required")
        elif field.get("default") is not None:
            facts.append(f"default {json.dumps(field['default'])}")
        yield f"  {key}  ({'; '.join(filter(None, facts))})"
        yield from textwrap.wrap(
            field.get("description", ""), 96, initial_indent=" " * 6, subsequent_indent=" " * 6
        )


def _kind(field: dict[str, Any], definitions: dict[str, Any]) -> str:
    field = definitions.get(field.get("$ref", "").rpartition("/")[2], field)
    if "anyOf" in field:
        kinds = [_kind(each, definitions) for each in field["anyOf"] if each.get("type") != "null"]
        return " or ".join(dict.fromkeys(kinds))
    if "enum" in field:
        return " or ".join(map(json.dumps, field["enum"]))
    bounds = [f"{sign} {field[key]:g}" for key, sign in _BOUNDS.items() if key in field]
    kind = field.get("type", "")
    return " ".join([_TYPES.get(kind, kind), " and ".join(bounds)]).strip()
